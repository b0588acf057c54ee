"""From a book's lines to what it holds: each line mapped to an asset, and valued in the book's currency."""

import json
import re
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from data_lake.across.positions import Books
from data_lake.assets import Asset
from data_lake.errors import UserError
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.books import SETTINGS
from data_lake.tables.market import DAILY_PRICES, RETURNS

# Assets whose returns make up an exchange rate, each with 1, or -1 if it is quoted the other way round.
Rates = tuple[tuple[str, int], ...]
_PENCE = "GBX"
_DESCRIBING = ("identifier", "isin", "description", "is_cash", "currency", "fx", "invert_fx", "problem")


class Holding(NamedTuple):
    """An asset, or with None a cash balance, and the rates that bring it into the book's currency."""

    asset: str | None
    rates: Rates = ()

    @property
    def legs(self) -> Rates:
        return ((self.asset, 1), *self.rates) if self.asset else self.rates

    @staticmethod
    def from_json(text: str) -> "Holding":
        asset, rates = json.loads(text)
        return Holding(asset, tuple((symbol, sign) for symbol, sign in rates))


class Directory:
    """Finds assets and exchange rates among those that have returns."""

    def __init__(self, snapshot: Snapshot, books: Books, assets: Sequence[Asset]) -> None:
        self.snapshot, self.books, self.symbols = snapshot, books, set(snapshot.symbols(RETURNS))
        self.currencies = {asset.symbol: asset.currency for asset in assets}
        self._folded = {symbol.casefold(): symbol for symbol in sorted(self.symbols)}
        self._pairs: dict[tuple[str, str], tuple[str, int]] = {}
        names = {asset.symbol: asset.name or "" for asset in assets}
        for symbol in sorted(self.symbols):
            for text in (symbol, names.get(symbol, "")):
                if pair := re.fullmatch(r"([A-Z]{3})[/_ .-]?([A-Z]{3})(=X)?", text.upper()):
                    self._pairs.setdefault((pair[1], pair[2]), (symbol, 1))
                    self._pairs.setdefault((pair[2], pair[1]), (symbol, -1))

    def asset(self, line: dict[str, Any]) -> str | None:
        names = [line[key] for key in ("identifier", "isin", "description") if line[key]]
        for name in names:
            if name in self.books.symbols:
                return self.books.symbols[name] if self.books.symbols[name] in self.symbols else None
        # A description is no symbol if the line has a ticker: a fund may be called after its index.
        return next((n if n in self.symbols else self._folded.get(n.casefold()) for n in names[:1]), None)

    def rates(self, currency: str | None) -> Rates:
        """From this currency into the books' own: directly, or else through a third."""
        home = self.books.currency
        currency = "GBP" if currency == _PENCE else currency
        if currency in (None, home):
            return ()
        if direct := self._pairs.get((str(currency), home)):
            return (direct,)
        for (base, third), first in sorted(self._pairs.items()):
            if base == currency and (second := self._pairs.get((third, home))):
                return first, second
        raise UserError(
            f"It has positions in {currency}, and no asset is the rate {currency}/{home}. Add one with the symbol "
            f"{currency}{home} or {home}{currency}, whichever way its prices are quoted."
        )

    def closes(self, symbols: Sequence[str]) -> dict[str, pl.DataFrame]:
        query = f"SELECT symbol, date, close FROM stored.{DAILY_PRICES.name} ORDER BY date"
        rows = self.snapshot.sql(query, symbols).partition_by("symbol", as_dict=True) if symbols else {}
        return {symbol: own for (symbol,), own in rows.items()}


class _Kind(NamedTuple):
    """Lines that are valued alike: their size times the closes of `priced_by`, each to the power of its sign."""

    holding: Holding | None
    priced_by: Rates
    left_out: str | None
    scale: float = 1.0


class Holdings:
    """`lines` are rows of `position_lines`, of one book or of several desks."""

    def __init__(self, lines: pl.DataFrame, directory: Directory) -> None:
        self._directory = directory
        lines = lines.with_columns(
            size=pl.coalesce("amount", "weight", "quantity"),
            is_quantity=pl.col("amount").is_null() & pl.col("weight").is_null(),
            is_set=pl.col("source") == SETTINGS,
        )
        keys = [*_DESCRIBING, "is_quantity", "is_set"]
        distinct = lines.filter((pl.col("size") != 0) | pl.col("problem").is_not_null())[keys].unique(
            maintain_order=True
        )
        self._kinds = [self._kind(line) for line in distinct.to_dicts()]
        numbered = distinct.with_row_index("kind")
        self.lines = lines.join(numbered, on=keys, how="left", nulls_equal=True).sort(
            "symbol", "date", "instrument"
        )
        self.held = sorted({kind.holding for kind in self._kinds if kind.holding}, key=repr)

    def _kind(self, line: dict[str, Any]) -> _Kind:
        directory = self._directory
        asset = None if line["is_cash"] else directory.asset(line)
        if line["problem"] or not (asset or line["is_cash"]):
            return _Kind(
                None, self._known_rates(line["currency"]), line["problem"] or "no asset has this name"
            )
        if line["is_set"]:
            return _Kind(
                Holding(asset, ((line["fx"], -1 if line["invert_fx"] else 1),) if line["fx"] else ()),
                (),
                None,
            )
        quoted_in = directory.currencies.get(str(asset)) or line["currency"]
        holding = Holding(asset, directory.rates(quoted_in))
        scale = 0.01 if (quoted_in if line["is_quantity"] else line["currency"]) == _PENCE else 1.0
        priced_by = holding.legs if line["is_quantity"] else directory.rates(line["currency"])
        return _Kind(holding if holding.legs else None, priced_by, None, scale)  # cash at home has no risk

    def _known_rates(self, currency: str | None) -> Rates:
        """A line that is left out need not fail the book for want of a rate. Its amount is then unknown."""
        try:
            return self._directory.rates(currency)
        except UserError:
            return ((str(currency), 1),)

    @cached_property
    def _closes(self) -> dict[str, pl.DataFrame]:
        return self._directory.closes(
            sorted({symbol for kind in self._kinds for symbol, _ in kind.priced_by})
        )

    def _prices(self, dates: np.ndarray) -> np.ndarray:
        """[date, kind]: what one unit of a line's size is worth, at the last closes; NaN before there are any."""
        prices = np.tile([kind.scale for kind in self._kinds], (len(dates), 1))
        for column, kind in enumerate(self._kinds):
            for symbol, sign in kind.priced_by:
                rows = self._closes.get(symbol, DAILY_PRICES.empty())
                closes = np.append(np.nan, rows["close"].to_numpy())
                prices[:, column] *= closes[rows["date"].to_numpy().searchsorted(dates, "right")] ** sign
        return prices

    def amounts(self, held_on: np.ndarray, valued_on: np.ndarray) -> np.ndarray:
        """[date, holding]: the positions in force on each of some dates, at the prices of as many others."""
        sizes = np.zeros((len(held_on), len(self._kinds)))
        for own in self.lines.partition_by("symbol"):
            days, used = own["date"].unique().sort().to_numpy(), own.drop_nulls(["kind", "size"])
            by_day = np.zeros((len(days) + 1, len(self._kinds)))
            np.add.at(
                by_day,
                (days.searchsorted(used["date"].to_numpy()) + 1, used["kind"].to_numpy()),
                used["size"].to_numpy(),
            )
            sizes += by_day[days.searchsorted(held_on, "right")]
        values, amounts = (
            np.where(sizes != 0, sizes * self._prices(valued_on), 0),
            np.zeros((len(held_on), len(self.held))),
        )
        places = {holding: place for place, holding in enumerate(self.held)}
        for column, kind in enumerate(self._kinds):
            if kind.holding:
                amounts[:, places[kind.holding]] += values[:, column]
        return amounts

    @cached_property
    def valued(self) -> pl.DataFrame:
        """The lines with the columns of `positions`."""
        days = self.lines["date"].unique().sort()
        kinds = self.lines["kind"].fill_null(len(self._kinds)).to_numpy()
        prices = np.column_stack([self._prices(days.to_numpy()), np.ones(len(days))])
        value = pl.Series(
            prices[days.search_sorted(self.lines["date"]).to_numpy(), kinds] * self.lines["size"].to_numpy()
        )
        assets = pl.Series(
            [*(kind.holding and kind.holding.asset for kind in self._kinds), None], dtype=pl.String
        )
        reasons = pl.Series([*(kind.left_out for kind in self._kinds), None], dtype=pl.String)
        rows = self.lines.with_columns(
            asset=assets[kinds], left_out=reasons[kinds], value=value.fill_nan(None)
        )
        is_unvalued = pl.col("weight").is_not_null() | (
            pl.col("left_out").is_not_null() & pl.col("is_quantity")
        )
        return rows.select(
            *(
                "symbol",
                "date",
                "instrument",
                "asset",
                "quantity",
                "weight",
                "currency",
                "left_out",
                "source",
            ),
            amount=pl.when(~is_unvalued).then("value"),
            identifier=pl.coalesce("identifier", "isin", "description"),
        )

    def in_force(self, day: date) -> pl.DataFrame:
        rows = self.valued.filter(pl.col("date") <= day)
        return rows.filter(pl.col("date") == pl.col("date").max().over("symbol"))
