"""Writes docs/reference from the source: python -m docs.scripts.reference"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

import data_lake
import volengine as ve
from data_lake.across.positions import Books, Portfolio, Position
from data_lake.assets import Asset, DriverInput, Expectation, Input
from data_lake.reading.options import ReadOptions
from data_lake.tables import all_tables
from data_lake.tables.runs import RUN, WINDOW_COLUMNS
from data_lake.tables.schema import SYMBOL, Column
from data_lake.validation import checks
from flows import corrections, pipeline
from flows.cli import build_app
from tasks.settings.file import Compute, Retention, Schedule, Settings
from tasks.settings.models import ModelEntry
from tasks.settings.windows import Rolling, WindowEntry
from volengine.intraday.garch import IntradayFit
from volengine.portfolio.dcc import DCCFit

FOLDER = Path(__file__).parents[1] / "reference"
_SECTIONS: dict[str, type[BaseModel]] = {
    "Top-level keys": Settings,
    "`[[assets]]`": Asset,
    "Reading options": ReadOptions,
    "An attached input": Input,
    "A driver": DriverInput,
    "An expectation": Expectation,
    "A model": ModelEntry,
    "A window": WindowEntry,
    "`[rolling]`": Rolling,
    "`[books]`": Books,
    "`[[portfolios]]`": Portfolio,
    "A position": Position,
    "`[compute]`": Compute,
    "`[schedule]`": Schedule,
    "`[retention]`": Retention,
}
_FLOWS = (
    *(pipeline.nightly, pipeline.ingest, pipeline.fit, pipeline.backfill, pipeline.report),
    *(corrections.correct, corrections.comment, corrections.evidence, corrections.what_if),
)


def table(heading: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    heading = list(heading)
    lines = (heading, ["---"] * len(heading), *([cell.replace("|", r"\|") for cell in row] for row in rows))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "Settings come from `--config FILE`, else `$VOLENGINE_CONFIG`, else `./volengine.toml`. `volengine init` "
        "writes a commented file. Paths are relative to the file, and may be written as on Windows. Top-level keys "
        "must stand above the first `[section]`. A mistyped key is refused, with a suggestion."
    )
    for title, section in _SECTIONS.items():
        yield f"## {title}"
        yield from [inspect.cleandoc(section.__doc__)] if section.__doc__ else []
        own = {name: field for name, field in section.model_fields.items() if name in section.__annotations__}
        yield table(("key", "default", "meaning"), (_key(name, field) for name, field in own.items()))


def _key(name: str, field: FieldInfo) -> tuple[str, str, str]:
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [each for kind in kinds if get_origin(kind) is Literal for each in get_args(kind) if each]
    meaning = str(field.description) + (f" One of {', '.join(f'`{c}`' for c in choices)}." if choices else "")
    if field.is_required():
        return f"`{name}`", "required", meaning
    is_shown = not (
        field.default_factory or field.default in (None, [], {}) or isinstance(field.default, BaseModel)
    )
    return f"`{name}`", f"`{_toml(field.default)}`" if is_shown else "", meaning


def _toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        given = value.model_dump(exclude_none=True)
        pairs = ", ".join(f"{key} = {_toml(each)}" for key, each in given.items())
        return _toml(*given.values()) if len(given) == 1 else f"{{ {pairs} }}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def commands() -> Iterator[str]:
    listed = build_app().generate_docs().partition("**Commands**:")[2].strip()
    yield "# Commands and flows"
    yield re.sub(r" -m \S+", "", listed)  # Cyclopts adds the module that is running to each usage line
    yield "## Flows"
    yield (
        "`volengine serve` makes each flow a deployment in Prefect's UI. `intraday` is `ingest` with `intraday_only`. "
        "In Python they are functions of `flows.pipeline` and `flows.corrections`."
    )
    for flow in _FLOWS:
        yield f"### {flow.name.removeprefix('volengine-')}\n\n{inspect.cleandoc(flow.description or '')}"
        parameters = flow.parameters.properties.items()
        yield table(
            ("parameter", "meaning"), ((f"`{name}`", about["description"]) for name, about in parameters)
        )


def views() -> Iterator[str]:
    shared = (RUN, SYMBOL, *WINDOW_COLUMNS)
    yield "# Views"
    yield "[Query the results](../how-to/query-the-results.md) tells how they are arranged."
    yield f"Every result view begins with these columns.\n\n{_columns(shared)}"
    for view in (view for view in all_tables() if view.public):
        is_result = view.shown_columns[: len(shared)] == shared
        yield f"## `{view.name}`\n\n{'A result view. ' if is_result else ''}{view.description}"
        yield _columns(view.shown_columns[len(shared) if is_result else 0 :])


def _columns(columns: Iterable[Column]) -> str:
    return table(("column", "type", "meaning"), ((f"`{c.name}`", c.sql_type, c.description) for c in columns))


def data_checks() -> Iterator[str]:
    values = (
        each
        for value in vars(checks).values()
        for each in (value.values() if type(value) is dict else [value])
    )
    found = [each for each in values if isinstance(each, checks.Check)]
    yield "# Checks of the data"
    yield "[Validation](../explanation/data.md#validation) tells how they are used."
    for title, is_blocking in (("Blocking checks", True), ("Warnings", False)):
        rows = ((f"`{c.name}`", f"{c.expectation}.") for c in found if c.is_blocking == is_blocking)
        yield f"## {title}\n\n{table(('check', 'expects'), rows)}"


def python() -> Iterator[str]:
    yield "# The Python API"
    yield (
        "`import volengine as ve` gives the engine alone: it reads no files and loads no Prefect or DuckDB. These "
        "names keep working in later releases, and anything else may change. [The notebook](../research.ipynb) shows "
        "them in use. A model is compiled when it is first used, and then cached on disk."
    )
    yield (
        "Fits release the GIL, so threads run them in parallel. Start processes with "
        '`multiprocessing.get_context("spawn")`, since Polars cannot run after a fork.'
    )
    functions = [name for name in ve.__all__ if not inspect.isclass(getattr(ve, name))]
    yield from (_documented(f"## ve.{name}", name, getattr(ve, name)) for name in functions)
    yield _documented("## data_lake.connect", "connect", data_lake.connect)
    for kind in (ve.Fit, DCCFit, IntradayFit):
        yield f"## {kind.__name__}\n\n{_prose(kind)}"
        for name, member in vars(kind).items():
            if not name.startswith("_") and member is not None:
                yield _documented(f"### {kind.__name__}.{name}", name, member)


def _documented(heading: str, name: str, member: Any) -> str:
    if not inspect.isfunction(member):
        return f"{heading}\n\n{_prose(member)}"
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(member).parameters.values()
        if p.name != "self"
    ]
    return f"{heading}\n\n`{name}{inspect.Signature(parameters)}`\n\n{_prose(member)}"


def _prose(member: Any) -> str:
    """A docstring's lists of arguments are laid out in columns, which Markdown would run together."""
    paragraphs = str(inspect.getdoc(member)).split("\n\n")
    return "\n\n".join(f"```text\n{text}\n```" if re.search(r"\S  ", text) else text for text in paragraphs)


def pages() -> dict[Path, str]:
    written = {
        "settings": settings,
        "commands": commands,
        "views": views,
        "checks": data_checks,
        "python": python,
    }
    notice = "<!-- Made from the source by `python -m docs.scripts.reference`. -->"
    return {FOLDER / f"{name}.md": "\n\n".join([notice, *parts()]) + "\n" for name, parts in written.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
