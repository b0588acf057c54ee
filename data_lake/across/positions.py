"""Where positions come from: `[books]` and the `[[portfolios]]` entries of `volengine.toml`."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from data_lake.assets import Currency, Source, check_symbol
from data_lake.sources.locations import is_live

_LARGEST_WEIGHT = 10


class Position(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    symbol: str = Field(min_length=1, description="An asset.")
    weight: float | None = Field(
        default=None,
        strict=True,
        description="In place of amounts, a fraction of the capital. Weights need not sum to 1: the rest "
        "is cash that earns nothing.",
    )
    amount: float | None = Field(
        default=None,
        strict=True,
        gt=-1e18,
        lt=1e18,
        description="Its value in the portfolio's currency, negative if it is short.",
    )
    fx: str | None = Field(
        default=None,
        min_length=1,
        description="An asset that is the price of the position's currency in the portfolio's. Without "
        "it, the position counts as hedged.",
    )
    invert_fx: bool = Field(default=False, description="Whether that asset is quoted the other way round.")

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if (self.weight is None) == (self.amount is None):
            raise ValueError(f"give {self.symbol} either a `weight` or an `amount`")
        if abs(self.weight or 0) > _LARGEST_WEIGHT:
            raise ValueError("a weight is a fraction, such as 0.25 for 25%. For money, give an `amount`")
        if self.invert_fx and not self.fx:
            raise ValueError("`invert_fx` needs an `fx`: name the asset that is the exchange rate")
        return self


class Portfolio(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = Field(min_length=1, max_length=200, description="Its symbol in the results.")
    positions: list[Position] = Field(
        min_length=1,
        max_length=500,
        description="The first ones count as held throughout the assets' history. A change counts from "
        "the newest return.",
    )

    _check_name = field_validator("name")(check_symbol)

    @field_validator("positions")
    @classmethod
    def _check_positions(cls, positions: list[Position]) -> list[Position]:
        if len({position.amount is None for position in positions}) > 1:
            raise ValueError("give every position a `weight`, or every position an `amount`")
        for symbol, count in Counter(position.symbol for position in positions).items():
            if count > 1:
                raise ValueError(f"{symbol!r} is listed {count} times: give it once, with the net size")
        if not any(position.weight or position.amount for position in positions):
            raise ValueError("every position is 0: give at least one a size")
        # The order in which they are written changes nothing.
        return sorted(positions, key=lambda position: position.symbol)

    @property
    def members(self) -> list[str]:
        """The assets whose returns it needs, exchange rates last."""
        rates = (position.fx for position in self.positions if position.fx)
        return list(dict.fromkeys([*(position.symbol for position in self.positions), *rates]))


def as_shock(given: object) -> float:
    """A price's move, from "-10%" or -0.1."""
    text = str(given).strip().replace("−", "-")
    try:
        shock = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        shock = math.nan
    if not -1 < shock < (100 if text.endswith("%") else 1):
        raise ValueError(f'{given!r} is no move of a price. Give one such as "-10%" or -0.1, above -100%')
    return shock


class Books(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    positions: Source | None = Field(
        default=None, description="A file, a folder or a glob. Only new and changed files are read."
    )
    pnl: Source | None = Field(default=None, description="Likewise, for what each book really made.")
    currency: Currency = Field(default="USD", description="The currency of all results and limits.")
    name: Annotated[str, Field(min_length=1, max_length=200)] = Field(
        default="Book", description="The book of lines that name none."
    )
    symbols: dict[str, str] = Field(default={}, description="Your assets, by the files' tickers or ISINs.")
    proxies: dict[str, str] = Field(
        default={},
        description="For a young asset, the one whose history it borrows. By default that is fitted.",
    )
    limits: dict[str, Annotated[float, Field(gt=0, strict=True)]] = Field(
        default={}, description="By book, the most that its one-day 1% VaR may be."
    )
    near_limit: float = Field(
        default=0.9, gt=0, le=1, description="The share of a limit at which a warning is raised."
    )
    scenarios: dict[
        str, Annotated[dict[str, Annotated[float, BeforeValidator(as_shock)]], Field(min_length=1)]
    ] = Field(
        default={},
        description='Shocks whose losses are computed every night, as in `{ Crash = { SPX = "-10%" } }`.',
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="For files that leave the order of day and month in doubt."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="For files that leave the decimal mark in doubt."
    )
    sample: bool = Field(default=False, description="Marks the made-up positions that come with the install.")

    _check_name = field_validator("name")(check_symbol)

    @field_validator("positions", "pnl")
    @classmethod
    def _check_local(cls, source: str | None) -> str | None:
        if source and is_live(source):
            raise ValueError("give a file, a folder or a glob, and not an address")
        return source


def sample_books() -> Books:
    """A made-up firm of two desks."""
    folder = Path(__file__).with_name("sample")
    return Books(
        positions=str(folder / "positions.csv"),
        pnl=str(folder / "pnl.csv"),
        limits={"Firm": 1_000_000, "Firm/Equities": 800_000, "Firm/Spread": 250_000},
        scenarios={
            "S&P 500 falls 10%": {"SP500": -0.1},
            "Technology sells off": {"NASDAQ": -0.15, "SP500": -0.07},
        },
        sample=True,
    )


def sample_portfolio() -> Portfolio:
    held = [Position(symbol="SP500", amount=600_000), Position(symbol="NASDAQ", amount=400_000)]
    return Portfolio(name="US-MIX", positions=held)
