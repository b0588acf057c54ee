"""The tasks that read the day's bars: the nowcast with its page, and each asset's daily pattern."""

from collections.abc import Iterator
from contextlib import contextmanager

from prefect.artifacts import create_markdown_artifact

import reports
from data_lake.errors import DiskError
from tasks.compute.nowcasts import store_nowcasts, store_patterns, with_bars
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.links import report_link
from tasks.run.step import step
from tasks.run.summary import escaped


@step(name="daily patterns", task_run_name="measure the daily patterns")
def measure_patterns(run: RunContext) -> None:
    with _optional(run, "The daily patterns"):
        store_patterns(run.store, [asset.symbol for asset in run.settings.assets], run.as_of)


@step(name="nowcast", task_run_name="nowcast the day")
def nowcast_assets(run: RunContext) -> None:
    """A run for a past date has no day in progress."""
    symbols = with_bars(run.store.snapshot(), [asset.symbol for asset in run.settings.assets])
    if not symbols:
        return
    with _optional(run, "The nowcast"):
        is_past = run.as_of is not None and run.as_of < run.row.started_at.date()
        lines = [] if is_past else store_nowcasts(run.store, symbols, run.run_id, run.settings.notify)
        page = reports.render_today(run.store.home)
        if lines:
            progress.say("\n".join([*lines, f"Today: {page}"]))
            link = report_link(run.store.home, page.parent.name, run.settings.report_url)
            text = "\n".join([f"[Open the page](<{link}>)\n", *(f"- {escaped(line)}" for line in lines)])
            create_markdown_artifact(text, "volengine-today", "The day so far")


@contextmanager
def _optional(run: RunContext, what: str) -> Iterator[None]:
    """A failure only makes the run partial."""
    try:
        with run.timed("nowcast"):
            yield
    except DiskError:
        raise
    except Exception as error:
        run.problems.append(f"{what} failed: {run.explain(error)}")
