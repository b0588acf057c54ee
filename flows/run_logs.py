"""Keeps a run's log in Prefect's UI to what a person can use."""

import logging

from prefect.exceptions import FailedRun

from data_lake.errors import UserError


def tidy_run_logs() -> None:
    logging.getLogger("prefect.task_runs").addFilter(_task_line)
    logging.getLogger("prefect.flow_runs").addFilter(_flow_line)


def _task_line(record: logging.LogRecord) -> bool:
    """The run's graph shows which tasks have completed. Any other ending says which task it is of."""
    if str(record.msg).startswith("Finished in state"):
        if record.levelno <= logging.INFO:
            return False
        name = str(getattr(record, "task_run_name", "A task"))
        record.msg, record.args = f"{name}: {record.getMessage()}", ()
    return _flow_line(record)


def _flow_line(record: logging.LogRecord) -> bool:
    """A user's mistake, and a run that ends as Failed, have explained themselves, and need no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], FailedRun | UserError))
