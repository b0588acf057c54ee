"""The `volengine` command. Commands import heavy libraries inside their functions, to keep help instant."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from cyclopts import App, Parameter

from data_lake.errors import UserError
from tasks.workers import OBJECTS_BETWEEN_COLLECTIONS

COMMANDS = {
    "pipeline": ("run", "report", "serve", "prune"),
    "fit": ("fit",),
    "sql": ("sql",),
    "data": ("inspect", "ingest", "init"),
    "corrections": ("correct",),
    "books": ("what_if",),
    "audit": ("audit", "comment", "evidence"),
    "copy": ("copy",),
    "replicate": ("replicate",),
}


def build_app(command: str = "") -> App:
    """With only the module of `command`, if that is one, since the others would be imported for nothing."""
    app = App(
        name="volengine",
        help="Fit, test and compare GARCH-family volatility models, every night.",
        version=lambda: version("volengine"),
        default_parameter=Parameter(negative=()),
        suppress_keyboard_interrupt=False,
        result_action="return_value",
    )
    own = {module: names for module, names in COMMANDS.items() if command.replace("-", "_") in names}
    for module, names in (own or COMMANDS).items():
        for name in names:
            app.command(getattr(import_module(f"{__name__}.{module}"), name))
    return app


def _allow_any_character() -> None:
    """Files and pipes get UTF-8, where Windows would choose a code page. A terminal keeps its own encoding."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return the exit status: what the command returns, or 0."""
    # For the processes that we start: a user's own tasks.py or random.py must not stand in for a module.
    os.environ["PYTHONSAFEPATH"] = "1"
    _allow_any_character()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python would search all that was imported for garbage as it ends
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        return build_app(*arguments[:1])(arguments) or 0
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough; Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
