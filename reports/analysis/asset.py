"""One asset's stored results, each table read once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.runs.reader import Run
from data_lake.tables.forecasts import SCORED
from data_lake.tables.market import ASSETS
from data_lake.tables.results import NEWS_IMPACT, VOLATILITY
from reports.analysis.family import Row
from reports.analysis.recorded import RecordedResults
from reports.analysis.window import WindowResults
from reports.model.plain_names import plain_name, plain_names
from volengine.restoring import PERIODS_PER_YEAR

LONG_HORIZON = 22
_FEWEST_FEATURED = 4
# The same in thousands of rows, and slow to turn into Python's objects. `WindowResults` has them.
_ABOUT_THE_WINDOW = (
    "symbol",
    "run_id",
    "window_name",
    "window_kind",
    "window_start",
    "window_end",
)


class AssetResults(RecordedResults):
    def __init__(self, run: Run, symbol: str) -> None:
        super().__init__(run, symbol)
        self.market, self.periods_per_year = run.market(symbol), PERIODS_PER_YEAR[self.frequency]
        self._tables: dict[tuple[str, str | None], pl.DataFrame] = {}
        self._keyed: dict[tuple[str, tuple[str, ...]], dict[tuple, Row]] = {}

    def table(self, name: str, window: str | None = None) -> pl.DataFrame:
        if (name, window) not in self._tables:
            if window in (None, "fixed"):
                rows = self.run.table(name, self.symbol, window)
            else:  # assets are read together, and their main windows need not share a name
                rows = self.table(name, "fixed").filter(window_name=window)
            self._tables[name, window] = rows
        return self._tables[name, window]

    def rows(self, name: str, *keys: str) -> dict[tuple, Row]:
        """The main window's rows of a table, by the values of some columns."""
        if (name, keys) not in self._keyed:
            rows = self.table(name, self.main.name).drop(_ABOUT_THE_WINDOW, strict=False)
            self._keyed[name, keys] = rows.rows_by_key(keys, named=True, include_key=True, unique=True)
        return self._keyed[name, keys]

    @cached_property
    def description(self) -> Row:
        return next(self.run.market_table(ASSETS, self.symbol).iter_rows(named=True), {})

    @cached_property
    def series(self) -> pl.DataFrame:
        return self.run.series(self.symbol)

    def annual(self, variance: float | np.ndarray | pl.Series | None) -> np.ndarray:
        """The volatility over a year, as a fraction, of a variance per period."""
        return np.sqrt(np.asarray(variance, dtype=float) * self.periods_per_year)

    # In sample.

    @cached_property
    def windows(self) -> list[WindowResults]:
        """The fixed windows: first the main one, which is the longest of those that end last."""
        fits = self.table("fits").filter(window_kind="fixed")
        tests, parameters = (self.table(name, "fixed") for name in ("lr_tests", "parameters"))
        windows = [
            WindowResults(*(rows.filter(window_name=name).to_dicts() for rows in (fits, tests, parameters)))
            for name in fits["window_name"].unique()
        ]
        return sorted(
            windows,
            key=lambda window: (-window.end.toordinal(), window.start, window.name != "full", window.name),
        )

    @property
    def main(self) -> WindowResults:
        if not self.windows:
            raise UserError(f"The stored fits of {self.symbol} were lost. `volengine run` fits them again.")
        return self.windows[0]

    @cached_property
    def forecasts(self) -> dict[tuple, Row]:
        """From the main window's last day, by model and horizon."""
        rows = self.run.fixed_forecasts(self.symbol, self.main.name).filter(date=self.main.end)
        rows = rows.select("model", "horizon", "variance", "reason", scored_variance=pl.sql_expr(SCORED))
        return {(row["model"], row["horizon"]): row for row in rows.iter_rows(named=True)}

    def why_no_forecast(self, model: str | None, horizon: int) -> str | None:
        reason = self.forecasts.get((model, horizon), {}).get("reason")
        return str(reason) if reason else None

    @cached_property
    def _paths(self) -> dict[tuple, pl.DataFrame]:
        wanted = [*self.featured, *self.feedback_models, *self.long_run_models]
        rows = self.run.series_table(VOLATILITY, self.symbol, self.main.name, pl.col("model").is_in(wanted))
        return rows.partition_by("model", as_dict=True)

    @cached_property
    def long_run_models(self) -> list[str]:
        """One whose long-run component follows the returns, and one whose component follows a driver."""
        return [*filter(None, [self.main.find("mf2", "component-gjr", "component"), self.main.find("midas")])]

    def path(self, model: str) -> pl.DataFrame:
        """A featured, feedback or long-run model's rows of `volatility`."""
        return self._paths[model,]

    def side_by_side(self, models: list[str], column: str) -> pl.DataFrame:
        """`date`, and a column of `volatility` for each model, named by the model's position."""
        paths = [
            self.path(model).select("date", pl.col(column).alias(f"{i}")) for i, model in enumerate(models)
        ]
        return pl.concat(paths, how="align")

    def curve(self, model: str) -> pl.DataFrame:
        return self._curves.get((model,), NEWS_IMPACT.empty())

    def volatility_after(self, model: str, shocks: Sequence[float]) -> list[float]:
        """Points of the news impact curve, annualised. The shocks are in standard deviations."""
        curve = self.curve(model)
        return list(np.interp(shocks, curve["z"], self.annual(curve["variance"])).tolist())

    @cached_property
    def _curves(self) -> dict[tuple, pl.DataFrame]:
        return self.run.series_table(NEWS_IMPACT, self.symbol, self.main.name).partition_by(
            "model", as_dict=True
        )

    # Out of sample.

    @cached_property
    def moving_fits(self) -> pl.DataFrame:
        return self.table("fits").filter(pl.col("window_kind") != "fixed")

    def league(self, horizon: int = 1) -> list[Row]:
        return [row for row in self._ranked_scores if row["horizon"] == horizon]

    @cached_property
    def _ranked_scores(self) -> list[Row]:
        return self.table("forecast_scores").drop_nulls("rank").sort("rank", maintain_order=True).to_dicts()

    def name(self, model: str) -> str:
        """The plain name of a fit, in whatever window, or of a baseline."""
        return self.main.names.get(model) or self._moving_names.get(model) or plain_name(model)

    @cached_property
    def _moving_names(self) -> dict[str, str]:
        return plain_names(dict(self.moving_fits.select("model", "spec").unique("model").iter_rows()))

    # The models whose evidence is shown. None of them gives a risk figure: those come from the outlook.

    @property
    def model(self) -> str | None:
        """The variance equation that fits the main window best."""
        return next(iter(self.main.ranked), None)

    @cached_property
    def featured(self) -> list[str]:
        """The few models that charts show: the standard ones, the most general, and the best."""
        main = self.main
        standard = (("square-sym",), ("square-rot", "gjr"), ("egarch", "log-rot"), ("free-both",))
        best = main.ranked[:1]
        # Of two models that are nearly the same, show only the one that is there anyway.
        usual = [
            main.find(*names) for names in standard if not any(main.find(name) in best for name in names[1:])
        ]
        chosen = dict.fromkeys([*filter(None, usual), *best])
        others = [model for model in dict.fromkeys([*main.ranked, *main.parameters]) if model not in chosen]
        return [*chosen, *others[: max(0, _FEWEST_FEATURED - len(chosen))]]

    @property
    def feedback_models(self) -> list[str]:
        return [model for model in self.main.fits if "feedback" in self.main.parameters.get(model, ())]
