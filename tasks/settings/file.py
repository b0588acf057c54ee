"""The settings of `volengine.toml`."""

import json
import os
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import available_timezones

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from data_lake.across.positions import Books, Portfolio
from data_lake.assets import Asset
from data_lake.errors import UserError
from data_lake.sources.redaction import redact
from tasks.settings.models import DEFAULT_MODELS, Mean, ModelEntry, check_labels, check_of_record
from tasks.settings.suggest import unknown
from tasks.settings.text import read_toml
from tasks.settings.windows import Rolling, WindowEntry
from volengine.dynamics.risk import USUAL_LEVELS
from volengine.fitting.ahead import as_levels
from volengine.forecasting.outlook.tails import Levels

_OF_THE_RECORD = ("symbol", "name", "leader", "currency", "sample")
DEFAULT_FILE = Path("volengine.toml")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Compute(_Section):
    workers: int = Field(
        default_factory=_cores,
        ge=1,
        le=512,
        description="Worker processes. By default, one for each core. Results do not depend on it.",
    )
    batch_timeout: float = Field(
        default=1800,
        gt=0,
        le=10**6,
        description="Seconds after which a batch of fits is stopped, and its asset fails.",
    )
    dask: str | None = Field(
        default=None,
        description="The address of a Dask scheduler, or `local` for a cluster that each run starts.",
    )

    @field_validator("dask")
    @classmethod
    def _check_dask(cls, value: str | None) -> str | None:
        if value not in (None, "local") and "://" not in str(value):
            raise ValueError('give "local", or a scheduler\'s address such as "tcp://10.0.0.5:8786"')
        return value


class Schedule(_Section):
    """Prefect checks the two cron schedules, when `volengine serve` starts."""

    cron: str = Field(
        default="30 2 * * *", description="When the nightly run starts. An empty text turns it off."
    )
    intraday_cron: str = Field(
        default="5 * * * 1-5", description="When intraday bars are read. An empty text turns it off."
    )
    timezone: str = Field(default="UTC", description="The zone of both schedules, such as America/New_York.")

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        if name not in available_timezones():
            raise ValueError(f'unknown time zone {name!r}. Give a name such as "America/New_York"')
        return name


class Retention(_Section):
    nights: int = Field(
        default=10, ge=2, description="Nights whose results are kept. A report compares two, so at least 2."
    )
    reports: int = Field(
        default=3,
        ge=1,
        le=30,
        description="Nightly reports kept. An older one can be made again while its results are kept.",
    )
    briefs: int | None = Field(default=None, ge=1, description="Nightly briefs kept. By default, all.")


class Settings(_Section):
    assets: list[Asset] = Field(
        default=[],
        description="What to follow. Without any, a run uses the stored assets, or else the sample.",
    )
    portfolios: list[Portfolio] = Field(
        default=[], description="Books whose positions are written here, and not in files."
    )
    books: Books = Field(default=Books(), description="Position files, limits and scenarios.")
    models: list[ModelEntry] = Field(default=DEFAULT_MODELS, min_length=1, description="The models to fit.")
    mean: Mean = Field(
        default="variance", description="The mean equation, in fixed windows, of models that give none."
    )
    stationary: bool = Field(
        default=False,
        description="Hold the persistence at or below 1, in every model that does not set this itself.",
    )
    windows: list[WindowEntry] = Field(
        default=[WindowEntry(name=name) for name in ("full", "10y", "5y")],
        min_length=1,
        description="The fixed windows. One with under 100 returns is left out.",
    )
    horizons: list[Annotated[int, Field(ge=1, le=2520)]] = Field(
        default=[1, 5, 22],
        max_length=260,
        description="Periods ahead at which the models' forecasts are scored. 1 is always among them. The "
        "outlook has horizons of its own.",
    )
    levels: list[float] = Field(
        default=[],
        max_length=20,
        description="More levels of the outlook's VaR and shortfall, for the view `outlook_levels`. 0.001 "
        "is the 99.9% VaR.",
    )
    side: Literal["long", "short", "both"] = Field(
        default="long",
        description="The position that `outlook_levels` is for. The view `outlook` always has both.",
    )
    bootstrap: int = Field(
        default=0,
        ge=0,
        le=100_000,
        description="Samples for a bootstrap p-value of each likelihood-ratio test in the fixed windows. "
        "Each sample refits both models, so start small.",
    )
    notify: str | None = Field(
        default=None,
        description="A Prefect notification block that gets the alerts, such as slack-webhook/risk.",
    )
    morning_message: bool = Field(
        default=False, description="Also send every night's outlook through `notify`."
    )
    report_url: str | None = Field(
        default=None,
        description="Where your own web server offers the home's `reports` folder. Links to reports then "
        "use it.",
    )
    approved_models: dict[str, ModelEntry] = Field(
        default={},
        description="By symbol, a model that takes the outlook's place. It may read only returns. Its "
        "mean is constant unless it gives one.",
    )
    rolling: Rolling | None = Field(default=Rolling(), description="Moving windows. `false` turns them off.")
    compute: Compute = Field(default_factory=Compute, description="Where the work is done.")
    schedule: Schedule = Field(
        default=Schedule(), description="When `volengine serve` runs the flows. It is read only at its start."
    )
    retention: Retention | Literal[False] | None = Field(
        default=None,
        description="What a night keeps. `true` applies the defaults and `false` keeps all results. If "
        "the key is left out, the home goes on as it was last told.",
    )

    @field_validator("retention", mode="wrap")
    @classmethod
    def _retention_or_off(cls, value: Any, as_a_union: Any) -> Any:
        """Checked as one type, so that a mistake is not reported once for each of the three."""
        if value is None or value is False:
            return value
        return Retention.model_validate({} if value is True else value)

    @field_validator("rolling", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        return {} if value is True else None if value is False else value

    @field_validator("notify")
    @classmethod
    def _check_block(cls, block: str | None) -> str | None:
        if block is not None and not re.fullmatch("[a-z0-9-]+/[a-z0-9-]+", block):
            raise ValueError('give a notification block\'s type and name, such as "slack-webhook/risk"')
        return block

    @field_validator("morning_message")
    @classmethod
    def _check_morning(cls, is_on: bool, info: ValidationInfo) -> bool:
        if is_on and info.data.get("notify", "refused already") is None:
            raise ValueError("it is sent through a notification block, so set `notify` too")
        return is_on

    @field_validator("report_url")
    @classmethod
    def _check_report_url(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[^\s/?#@<>\\]+(/[^\s?#<>\\]*)?", url):
            raise ValueError(
                'give the address of the reports folder, such as "https://risk.example.com/reports", '
                "with no password, query or spaces"
            )
        return url

    @field_validator("horizons")
    @classmethod
    def _with_next_day(cls, horizons: list[int]) -> list[int]:
        """Value at Risk is backtested one period ahead."""
        return sorted({1, *horizons})

    @field_validator("levels")
    @classmethod
    def _check_levels(cls, levels: list[float]) -> list[float]:
        return sorted(as_levels(levels)) if levels else []

    @field_validator("approved_models")
    @classmethod
    def _check_approved(cls, approved: dict[str, ModelEntry], info: ValidationInfo) -> dict[str, ModelEntry]:
        symbols = [asset.symbol for asset in info.data.get("assets", [])]
        for symbol, entry in approved.items():
            if symbols and symbol not in symbols:
                raise ValueError(unknown("asset", symbol, symbols))
            check_of_record(entry)
        return approved

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_labels(self.models)
        check_labels(self.rolling.models or [] if self.rolling else [])
        for kind, names in (
            ("asset", [a.symbol for a in self.assets]),
            ("portfolio", [p.name for p in self.portfolios]),
            ("window", [w.name for w in self.windows]),
        ):
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f"the {kind} {name!r} is listed {count} times: keep one")
        for name in {p.name for p in self.portfolios} & {a.symbol for a in self.assets}:
            raise ValueError(f"{name!r} names both an asset and a portfolio: rename the portfolio")
        return self

    @property
    def rolling_models(self) -> list[ModelEntry]:
        if self.rolling and self.rolling.models:
            return self.rolling.models
        # In a few years of data, the outer slopes of `pnp` rest on a handful of days and forecast wildly.
        is_default = self.models == DEFAULT_MODELS
        return [entry for entry in self.models if not (is_default and entry.model == "pnp")]

    @property
    def other_levels(self) -> Levels:
        """Those for `outlook_levels`. The usual ones of a long position are in the record itself."""
        short = tuple(sorted({*self.levels, *USUAL_LEVELS})) if self.side != "long" else ()
        return Levels(tuple(self.levels) if self.side != "short" else (), short)

    def leader_of(self, symbol: str) -> str | None:
        """An approved model uses none."""
        leaders = (asset.leader for asset in self.assets if asset.symbol == symbol)
        return None if symbol in self.approved_models else next(leaders, None)

    def changed(self, changes: dict[str, Any]) -> "Settings":
        """These settings with a flow's parameters in place of theirs. None changes nothing."""
        content = dict(self) | _given(changes)
        rolling = content["rolling"]
        if isinstance(rolling, dict):
            rolling = dict(self.rolling or {}) | _given(rolling)
        if rolling and changes.get("models"):
            rolling = dict(rolling) | {"models": None}
        return parse_settings(content | {"rolling": rolling}, "the run's parameters")

    def without_keys(self) -> str:
        """As JSON, safe to store."""
        content = self.model_dump(mode="json", exclude={"assets"}, exclude_none=True)
        return json.dumps(
            {"assets": [asset.redacted() for asset in self.assets], **content}, ensure_ascii=False
        )


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def settings_file(path: str | Path | None) -> Path | None:
    path = path or os.environ.get("VOLENGINE_CONFIG")
    if not path:
        return DEFAULT_FILE.resolve() if DEFAULT_FILE.exists() else None
    return Path(path).expanduser().resolve()


def load_settings(path: str | Path | None = None) -> Settings:
    """Read the file, or ./volengine.toml if there is one. Paths in it are relative to its folder."""
    file = settings_file(path)
    if file is None:
        return Settings()
    return parse_settings(read_toml(file), str(file), file.parent)


def stored_settings(config: str) -> Settings:
    """From a run's `config`, the settings that bear on the record."""
    content = json.loads(config)
    assets = [{key: asset[key] for key in _OF_THE_RECORD if key in asset} for asset in content["assets"]]
    named = {asset["symbol"] for asset in assets}
    approved = {
        symbol: entry for symbol, entry in content.get("approved_models", {}).items() if symbol in named
    }
    kept = {"assets": assets, "approved_models": approved, "portfolios": content.get("portfolios", [])}
    kept |= {key: content[key] for key in ("books", "levels", "side") if key in content}
    return parse_settings(kept, "the run's stored settings")


def parse_settings(content: dict[str, Any], origin: str, folder: Path | None = None) -> Settings:
    try:
        return Settings.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        problems = "\n".join(f"  {_explain(problem)}" for problem in error.errors(include_input=False))
        raise UserError(redact(f"Please correct {origin}:\n{problems}")) from None


def _explain(problem: ErrorDetails) -> str:
    location, message = problem["loc"], problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        *section, key = location
        location, message = tuple(section), unknown("key", str(key), _section_at(section).model_fields)
        if section and key in Settings.model_fields:
            message = f"{key!r} is a top-level key: move it above the first [section] of the file"
    elif problem["type"] == "missing":
        message = "this key is required"
    where = "".join(f" no. {step + 1}" if isinstance(step, int) else f", {step}" for step in location)
    return f"{where.removeprefix(', ')}: {message}" if where else message


def _section_at(location: list[str | int]) -> type[BaseModel]:
    section: type[BaseModel] = Settings
    for step in location:
        if step in section.model_fields:
            annotation = section.model_fields[str(step)].annotation
            options = (annotation, *get_args(annotation))
            section = next((o for o in options if isinstance(o, type) and issubclass(o, BaseModel)), section)
    return section
