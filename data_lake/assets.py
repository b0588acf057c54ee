"""An asset and where its data comes from: one `[[assets]]` entry of `volengine.toml`."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from data_lake.errors import UserError
from data_lake.reading.options import Frequency, ReadOptions
from data_lake.sources.locations import DATA_ENDINGS, is_live, local_files, resolve
from data_lake.sources.redaction import redact

ATTACHMENTS = ("intraday", "realized", "implied", "risk_free", "driver")


def _resolve(source: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder")
    if re.search(r"[\x00-\x1f]", source):
        raise ValueError(
            f"{redact(source)!r} holds a control character. Write a path with / or in single quotes"
        )
    # A path written on Windows means the same folders anywhere.
    if "\\" in source and not is_live(source) and not os.path.lexists(Path(folder or "", source)):
        source = source.replace("\\", "/")
    return resolve(source, folder)


def check_symbol(symbol: str) -> str:
    if symbol != symbol.strip() or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", symbol):
        raise ValueError("a symbol cannot hold control characters, or begin or end with a space")
    return symbol


Source = Annotated[str, Field(min_length=1), AfterValidator(_resolve)]


def _check_currency(code: str) -> str:
    if not re.fullmatch("[A-Z]{3}", code):
        raise ValueError(f'{code!r} is no currency. Give three capital letters, such as "USD"')
    return code


Currency = Annotated[str, AfterValidator(_check_currency)]


class Expectation(BaseModel):
    """An expectation in Great Expectations' words. Its other keys are arguments, such as `column`.

    It sees the store's columns and units, whatever the file calls them: `date`, and then `open`, `high`, `low`,
    `close`, `adj_close` and `volume` for prices, `log_return` for returns, `rv` for realized variance, `close` for
    implied volatility, `rate` for a bill rate and `value` for a driver. Bars have `timestamp` in place of `date`.
    """

    model_config = ConfigDict(extra="allow", frozen=True)

    type: str = Field(description="An expectation that comes with Great Expectations.")
    severity: Literal["critical", "warning", "info"] = Field(
        default="critical",
        description="A critical one that is not met holds the whole batch back. The others only warn.",
    )


# An empty list becomes None, which leaves no trace in a file's fingerprint.
Expectations = Annotated[tuple[Expectation, ...] | None, AfterValidator(lambda given: given or None)]


class Input(ReadOptions):
    """A source with its reading options. A plain string is a source with none."""

    source: Source = Field(description="A file, a folder, a glob or a live source.")
    expectations: Expectations = Field(default=None, description="Your own checks of its rows.")

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"source": value} if isinstance(value, str) else value


class DriverInput(Input):
    """It also takes the keys of any attached input."""

    delay_days: int = Field(
        ge=0, le=730, description="Calendar days from a value's date until it is published."
    )
    growth: bool = Field(default=False, description="Use the percent change from one value to the next.")


class Asset(ReadOptions):
    """The reading options and `expectations` apply to `source`; an attached input has its own."""

    symbol: str = Field(min_length=1, max_length=200, description="The asset's name in tables and reports.")
    name: str | None = Field(default=None, description="A longer name, for the report.")
    source: Source | None = Field(
        default=None,
        description="Its prices, returns or bars: a file, folder, glob or live source. Without it, what is stored.",
    )
    calendar: str | None = Field(default=None, description="The exchange's code, such as XNYS.")
    frequency: Frequency | None = Field(
        default=None, description="Period of the returns. Default: the data's own."
    )
    intraday: Input | None = Field(
        default=None, description="Bars from which to measure realized variance. They may be of a proxy."
    )
    realized: Input | None = Field(default=None, description="Ready-made daily realized variance.")
    implied: Input | None = Field(
        default=None, description="Implied volatility in percent a year, such as the VIX."
    )
    implied_calendar: str | None = Field(
        default=None, description="The exchange of `implied`. Default: Cboe's for `cboe:`, else the asset's."
    )
    leader: str | None = Field(
        default=None, description="An asset that closes later, whose prices the outlook is to use."
    )
    risk_free: Input | None = Field(
        default=None, description="A bill rate. With it, models fit excess returns."
    )
    driver: DriverInput | None = Field(
        default=None, description="A slow series, such as financial conditions, for the model `midas`."
    )
    currency: Currency | None = Field(default=None, description="The currency in which it is quoted.")
    expectations: Expectations = Field(default=None, description="Your own checks of the rows of `source`.")
    sample: bool = Field(default=False, description="Marks the sample data that comes with the install.")

    _check_symbol = field_validator("symbol")(check_symbol)

    @field_validator("calendar", "implied_calendar")
    @classmethod
    def _check_calendar(cls, code: str | None) -> str | None:
        if code is None:
            return None
        from data_lake.calendars import calendar_code

        return calendar_code(code)

    @model_validator(mode="after")
    def _check_expectations(self) -> Self:
        if self.expectations and not self.source:
            raise ValueError("`expectations` apply to the rows of `source`: give one, or remove them")
        return self

    def inputs(self) -> dict[str, Input]:
        """The inputs by their key, with `source` first."""
        own = self.model_dump(include={"source", "expectations", *ReadOptions.model_fields})
        main = {"source": Input(**own)} if self.source else {}
        return main | {key: getattr(self, key) for key in ATTACHMENTS if getattr(self, key)}

    def redacted(self) -> dict[str, Any]:
        """The settings that were given, safe to log and store."""
        content = self.model_dump(mode="json", exclude_defaults=True)
        for entry in (content, *(content[key] for key in ATTACHMENTS if key in content)):
            if "source" in entry:
                entry["source"] = redact(entry["source"])
        return content


def shipped_file(name: str) -> Path:
    """One of the real market files that the `arch` package ships."""
    package = find_spec("arch")  # importing it would take seconds
    if package is None or package.origin is None:
        raise UserError("The sample data comes with the `arch` package, which is missing. Install it.")
    return Path(package.origin).parent / "data" / name / f"{name}.csv.gz"


def sample_assets() -> list[Asset]:
    sp500, nasdaq, vix = (str(shipped_file(name)) for name in ("sp500", "nasdaq", "vix"))
    entries = [
        {"symbol": "SP500", "name": "S&P 500", "source": sp500, "implied": vix},
        {"symbol": "NASDAQ", "name": "NASDAQ Composite", "source": nasdaq},
    ]
    return [
        Asset.model_validate({**entry, "calendar": "XNYS", "leader": "SP500", "sample": True})
        for entry in entries
    ]


def assets_from_files(paths: Iterable[str | Path], options: ReadOptions | None = None) -> list[Asset]:
    """An asset per file, named after it; a file of several symbols gives an asset for each."""
    from data_lake.reading.reader import symbols_in

    given = options.model_dump(exclude_none=True) if options else {}
    found: dict[tuple[str, str | None], str] = {}
    try:
        sources = [resolve(str(path)) for path in paths]
    except ValueError as error:
        raise UserError(f"{str(error).capitalize()}.") from None
    for source in sources:
        if is_live(source):
            found[source, None] = _stem(re.split("[/:]", redact(source).partition("?")[0].rstrip("/"))[-1])
            continue
        for file in local_files(source):
            several = [] if "select" in given else symbols_in(file, options or ReadOptions())
            for select in list[str | None](several) or [None]:
                found[str(file), select] = select or _stem(file.name)
    counts = Counter(found.values())
    assets = []
    for (source, select), symbol in found.items():
        if counts[symbol] > 1:
            place = "/".join(Path(redact(source)).parts[-2:])
            symbol = f"{symbol} ({place})" if select else place
        assets.append(Asset.model_validate({"select": select, **given, "symbol": symbol, "source": source}))
    if len({asset.symbol for asset in assets}) < len(assets):
        raise UserError("Two of these files have the same name. Give each a symbol in volengine.toml.")
    return assets


def _stem(name: str) -> str:
    return DATA_ENDINGS.sub("", name).strip() or name
