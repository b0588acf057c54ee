"""The stretches of an asset's returns that models are fitted to."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, Self

import polars as pl
from pydantic import BaseModel, ConfigDict, Field, model_validator

from tasks.settings.models import Mean, ModelEntry

SHORTEST_WINDOW = 100


@dataclass(frozen=True)
class LocatedWindow:
    """Rows `start` up to, but not including, `stop`."""

    name: str
    kind: str
    start: int
    stop: int
    full_search: "LocatedWindow | None" = None  # the earlier window whose local optima are a warm start


class WindowEntry(BaseModel):
    """`full`, the last so many years (`10y`), or a table with a `name` and a `start` or an `end`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = Field(
        min_length=1, description="`full`, a number of years such as `10y`, or the name of a range."
    )
    start: date | None = Field(default=None, description="The range's first day.")
    end: date | None = Field(default=None, description="The range's last day.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, entry: Any) -> Any:
        return {"name": entry} if isinstance(entry, str) else entry

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_built_in = self.name == "full" or self.years is not None
        if not (is_built_in or self.start or self.end):
            raise ValueError(
                f'unknown window {self.name!r}. Use "full", years such as "10y", or a range such as '
                '{ name = "crisis", start = 2007-07-01, end = 2009-06-30 }'
            )
        if (self.start or self.end) and (
            is_built_in or self.name.startswith(("fixed", "rolling", "expanding"))
        ):
            raise ValueError(
                f"the name {self.name!r} has a meaning of its own: call this range something else"
            )
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"window {self.name!r} must start before it ends")
        return self

    @property
    def years(self) -> int | None:
        return int(self.name[:-1]) if re.fullmatch(r"[1-9][0-9]{0,2}y", self.name) else None

    def locate(self, dates: pl.Series) -> LocatedWindow:
        start = int((dates < self.start).sum()) if self.start else 0
        stop = int((dates <= self.end).sum()) if self.end else len(dates)
        if self.years:
            start = int((dates <= dates.tail(1).dt.offset_by(f"-{self.years}y").item()).sum())
        return LocatedWindow(self.name, "fixed", start, max(start, stop))


class Rolling(BaseModel):
    """Moving windows, whose forecasts are scored out of sample."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["rolling", "expanding"] = Field(
        default="rolling", description="An expanding window keeps its start and grows."
    )
    window: int = Field(
        default=1000, ge=SHORTEST_WINDOW, description="Returns in a window, or in the first expanding one."
    )
    step: int = Field(
        default=63, ge=1, description="Returns between refits. In between, the parameters stay as they are."
    )
    mean: Mean = Field(
        default="constant",
        description="Takes the place of the top-level `mean`. With `variance`, some models explode when "
        "they meet a crash that they were not fitted to.",
    )
    models: list[ModelEntry] | None = Field(
        default=None,
        min_length=1,
        description="By default the top-level ones. The default list rolls without `pnp`, which needs a "
        "longer sample. A short list saves most of a first run's time.",
    )

    def windows(self, dates: pl.Series) -> Iterator[LocatedWindow]:
        """Counted from the first return, so that a new day leaves the old windows as they were."""
        for stop in range(self.window, len(dates) + 1, self.step):
            start = stop - self.window if self.kind == "rolling" else 0
            yield LocatedWindow(f"{self.kind}:{dates[stop - 1]}", self.kind, start, stop)
