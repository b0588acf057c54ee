"""A portfolio and what it holds: one `[[portfolios]]` entry of `volengine.toml`."""

from collections import Counter
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from data_lake.assets import check_symbol

_LARGEST_WEIGHT = 10


class Position(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    symbol: str = Field(min_length=1)
    weight: float | None = Field(default=None, strict=True)
    amount: float | None = Field(default=None, strict=True, gt=-1e18, lt=1e18)
    fx: str | None = Field(default=None, min_length=1)  # an asset: the price of the position's currency
    invert_fx: bool = False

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

    name: str = Field(min_length=1, max_length=200)
    positions: list[Position] = Field(min_length=1, max_length=500)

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
    def exposure(self) -> float | None:
        """The long and the short amounts added up, if it has amounts. Its returns are fractions of this."""
        return sum(abs(position.amount or 0) for position in self.positions) or None

    @property
    def weights(self) -> list[float]:
        gross = self.exposure or 1
        return [position.weight or (position.amount or 0) / gross for position in self.positions]

    @property
    def members(self) -> list[str]:
        """The assets whose returns it needs, exchange rates last."""
        rates = (position.fx for position in self.positions if position.fx)
        return list(dict.fromkeys([*(position.symbol for position in self.positions), *rates]))


def sample_portfolio() -> Portfolio:
    held = [Position(symbol="SP500", amount=600_000), Position(symbol="NASDAQ", amount=400_000)]
    return Portfolio(name="US-MIX", positions=held)
