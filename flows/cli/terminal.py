"""Shows a run's progress and summary in the terminal, and nothing of the libraries' own logs."""

import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

_SECONDS_BETWEEN_TICKS = 15
_WIDTH = 100


class _Display(logging.Handler):
    """Progress goes to standard error, and the summary to standard output."""

    def __init__(self) -> None:
        super().__init__()
        self.errors = Console(stderr=True, soft_wrap=True)
        self.status = self.errors.status("Starting", refresh_per_second=4)
        self._last_tick = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        text = Text(record.getMessage(), "yellow" if record.levelno >= logging.WARNING else "")
        if hasattr(record, "rows"):
            self.status.stop()
            print_table(record.rows)
            print(text.plain, flush=True)
        elif record.levelno == logging.DEBUG and self.errors.is_terminal:
            self.status.update(_with_bar(text, getattr(record, "share_done", None)))
            self.status.start()
        elif record.levelno > logging.DEBUG:
            self.errors.print(text)
        elif time.monotonic() - self._last_tick > _SECONDS_BETWEEN_TICKS:
            self.errors.print(text)
            self._last_tick = time.monotonic()


def _with_bar(text: Text, share_done: float | None) -> Text | Table:
    if share_done is None:
        return text
    line = Table.grid(padding=(0, 1))
    line.add_row(ProgressBar(total=1, completed=share_done, width=30), text)
    return line


def print_table(rows: list[dict[str, str]]) -> None:
    if rows:
        widths = [max(map(len, [*name.splitlines(), *(row[name] for row in rows)])) for name in rows[0]]
        gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= _WIDTH else 1
        table = Table(*rows[0], box=None, padding=(0, gap, 0, 0), pad_edge=False)
        for column, name in zip(table.columns, rows[0], strict=True):
            column.overflow = "fold"
            if name not in ("asset", "book") and any(
                re.fullmatch(r"[-+]?[\d,.]+%?", row[name]) for row in rows
            ):
                column.justify = "right"
        for row in rows:
            table.add_row(*map(Text, row.values()))
        console = Console()
        (console if console.is_terminal else Console(width=10_000)).print("", table, "")


def quieten_prefect() -> None:
    """Call before Prefect is imported. Its UI still gets the logs."""
    for handler in ("CONSOLE", "DEBUG"):
        os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")


@contextmanager
def showing_progress() -> Iterator[None]:
    logger, display = logging.getLogger("volengine.progress"), _Display()
    logger.addHandler(display)
    try:
        with display.status:
            yield
    finally:
        logger.removeHandler(display)
