"""The `inspect`, `ingest` and `init` commands."""

import sys
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from cyclopts import Parameter
from pydantic import BaseModel, ValidationError, create_model

from data_lake.errors import UserError
from data_lake.reading.options import Frequency, ReadOptions
from flows.cli.options import Home

if TYPE_CHECKING:
    import polars as pl

    from data_lake.reading.interpreting import Reading as FileReading

if TYPE_CHECKING:
    from data_lake.storage.store import Store

Model = TypeVar("Model", bound=BaseModel)

# The reading options as plain flags. They are validated afterwards, so that errors read like all others.
_flags: dict[str, Any] = {
    name: (str | None if name == "columns" else field.annotation, field)
    for name, field in ReadOptions.model_fields.items()
}
_Flags = create_model("Flags", **_flags)
Reading = Annotated[_Flags | None, Parameter(name="*", group="How to read the file")]  # type: ignore[valid-type]


def read_options(flags: Reading) -> ReadOptions:
    return _validated(ReadOptions, dict(flags or {}))


def inspect(file: Path, /, *, csv: bool = False, options: Reading = None) -> None:
    """Show how a file is read, and the option that overrides each decision. Stores nothing.

    Parameters
    ----------
    file
        CSV or other delimited text, JSON, Parquet or a workbook, compressed or not.
    csv
        Print the rows that have a close, oldest first.
    """
    from data_lake.reading.reader import read_file

    reading = read_file(file, read_options(options))
    if csv:
        _print_csv(reading.rows)
    else:
        if "timestamp" in reading.rows.columns:
            from data_lake.market.bars import describe_bars

            reading.decisions += describe_bars(reading.rows, read_options(options))
        _print_summary(file, reading)
    for note in reading.notes:
        print(f"Warning: {note}", file=sys.stderr)
    for line, content in reading.unreadable.head(5).iter_rows():
        print(f"Warning: line {line} cannot be read: {content!r}", file=sys.stderr)
    if (others := reading.unreadable.height - 5) > 0:
        print(f"Warning: {others:,} more lines cannot be read.", file=sys.stderr)


def ingest(
    file: str,
    /,
    *,
    symbol: str,
    calendar: str | None = None,
    role: Literal["intraday", "realized", "implied", "risk-free"] | None = None,
    frequency: Frequency | None = None,
    replace: bool = False,
    home: Home = None,
    options: Reading = None,
) -> int:
    """Validate one file and store it, with its returns and realized measures.

    Parameters
    ----------
    file
        A file, a folder, a quoted glob, a URL, or a live source such as yahoo:^GSPC.
    symbol
        The asset to store it under.
    calendar
        The exchange's code, such as XNYS. It gives regular hours and trading days.
    role
        Attach the file to the asset as this, instead of taking it for the asset's own prices.
    frequency
        The period of the asset's returns. Default: the data's own.
    replace
        Discard the asset's stored history of this kind of data, and accept a change of scale.
    """
    from data_lake.assets import Asset
    from data_lake.market import ingest_asset
    from data_lake.storage import catalog
    from data_lake.storage.store import Store
    from data_lake.validation.data_docs import build_data_docs

    entry = {"source": file, **read_options(options).model_dump(exclude_none=True)}
    settings = {"symbol": symbol, "calendar": calendar, "frequency": frequency}
    asset = _validated(Asset, settings | ({role.replace("-", "_"): entry} if role else entry))
    store = Store(home)
    outcome = ingest_asset(store, asset, keep_settings=True, replace=replace)
    today = _nowcast(store, symbol) if outcome.status == "stored" else []
    if warning := build_data_docs(store.home):
        print(f"Warning: {warning}")
    if store.exists() and (warning := catalog.refresh(store)):
        print(f"Warning: {warning}")
    if outcome.status in ("rejected", "stale"):
        raise UserError(outcome.message)
    print(
        f"{symbol}: {outcome.message}", *(f"Warning: {text}" for text in outcome.warnings), *today, sep="\n"
    )
    return 0


def _nowcast(store: "Store", symbol: str) -> list[str]:
    """Its alerts wait for the next run, which sends them as the newest run's settings say."""
    import reports
    from data_lake.tables.market import INTRADAY_BARS
    from data_lake.tables.runs import RUNS

    snapshot = store.snapshot()
    if not snapshot.parts(INTRADAY_BARS, symbol):
        return []
    from tasks.compute.nowcasts import store_nowcasts

    configs = snapshot.read(RUNS).sort("started_at")["config"].drop_nulls()
    lines = store_nowcasts(store, [symbol], None, configs.str.json_path_match("$.notify").last())  # type: ignore[arg-type]
    return [*lines, f"Today: {reports.render_today(store.home)}"] if lines else []


def init(file: Path = Path("volengine.toml"), /) -> None:
    """Write a commented settings file for the main world indices.

    Parameters
    ----------
    file
        Where to write it. An existing file is never overwritten.
    """
    target = file / "volengine.toml" if file.is_dir() else file
    try:
        with target.open("xb") as output:
            output.write(files("flows.cli").joinpath("world_indices.toml").read_bytes())
    except FileExistsError:
        raise UserError(f"{target} already exists. Move it away, or name another file.") from None
    except OSError as error:
        raise UserError(f"Cannot write {target}: {error.strerror}.") from None
    print(f"Wrote {target}. Edit it, then start `volengine run --config {target}`.")


def _validated(model: type[Model], content: dict[str, Any]) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][-1] if problem["loc"][-1] == "source" else problem["loc"][0])
        flag = "FILE" if name == "source" else f"--{name.replace('_', '-')}"
        raise UserError(f"{flag}: {problem['msg'].removeprefix('Value error, ')}.") from None


def _print_csv(rows: "pl.DataFrame") -> None:
    import polars as pl

    names = [name for name in ("date", "timestamp") if name in rows.columns]
    values = ("open", "high", "low", "close", "volume")
    rows = rows.select(
        *names, *(name if name in rows.columns else pl.lit(None).alias(name) for name in values)
    )
    offset = "%:z" if getattr(rows.dtypes[0], "time_zone", None) else ""
    rows = rows.drop_nulls("close")
    for start in range(0, max(rows.height, 1), 100_000):
        text = rows.slice(start, 100_000).write_csv(
            include_header=not start, datetime_format=f"%Y-%m-%dT%H:%M:%S%.f{offset}", float_scientific=False
        )
        sys.stdout.write(text)


def _print_summary(file: Path, reading: "FileReading") -> None:
    import polars as pl

    rows = reading.rows
    span = f", {rows[0, 1]} to {rows[-1, 1]}" if rows.dtypes[1].is_temporal() else ""
    print(f"{file}: {rows.height:,} rows{span}\n")
    for subject, choice, option in reading.decisions:
        print(f"  {subject:<13} {choice:<34} {option and f' [{option}]'}".rstrip())
    with pl.Config(
        tbl_rows=6, tbl_cols=-1, tbl_width_chars=160, tbl_formatting="NOTHING", fmt_float="full"
    ) as style:
        style.set_tbl_hide_dataframe_shape().set_tbl_hide_column_data_types()
        print(f"\n{rows}")
