"""Computes a book's outlook from those of its assets, what is published beside it, and what came of it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.tables.books import SCENARIO_LOSSES
from data_lake.tables.portfolios import PORTFOLIO_STRESS, RISK_CONTRIBUTIONS
from data_lake.tables.record import DEFAULT_METHOD, HORIZONS, OUTLOOK_ROWS
from data_lake.tables.schema import Table
from data_lake.tables.term_structure import OUTLOOK_LEVELS
from tasks.compute.record import by_level
from tasks.planning.books import REPLAYED, BookJob
from tasks.planning.jobs import VERSION, require_version
from volengine.forecasting.outlook.history import annual_volatility
from volengine.forecasting.outlook.tails import Levels
from volengine.portfolio.book import BookModel
from volengine.portfolio.members import COLUMNS
from volengine.portfolio.stress import most_stressed, stressed_var, worst_stretches
from volengine.restoring import PERIODS_PER_YEAR

_WORST_SHOWN = 5
_STRESSED_LEVEL = 0.025  # Basel's, for expected shortfall
# Sums of products differ in their last digits with the size of the arrays, and each difference would be stored.
_DECIMALS = 13


@dataclass(frozen=True)
class BookRisk:
    """The record's rows that were due, the rows that go with the newest, and its columns of `portfolios`."""

    outlook: pl.DataFrame
    attachments: dict[Table, pl.DataFrame]
    summary: dict[str, Any]
    proxies: dict[str, str | None]


class Book:
    """A job's model, asked in terms of holdings and amounts."""

    def __init__(self, job: BookJob) -> None:
        require_version(VERSION, job.version)
        assert job.figures is not None
        self.job, self.horizons, self.loadings = job, HORIZONS[job.frequency].recorded, job.loadings
        self.at, self.periods_per_year = int(job.days[-1]), PERIODS_PER_YEAR[job.frequency]
        figures = {}
        for place, name in enumerate(COLUMNS):
            # Only the variances of the earlier dates are read, and zeros that are never touched take no memory.
            figures[name] = np.zeros((*job.variances.shape, len(self.horizons)))
            figures[name][-len(job.figures) :] = job.figures[..., place]
        figures["cumulative_variance"][:, :, 0] = job.variances
        self.model = BookModel(job.returns, figures, self.horizons, job.proxies)

    def exposure(self, amounts: np.ndarray, day: int = -1) -> float | None:
        return float(np.abs(amounts).sum()) if self.job.is_money[day] else None

    def weights(self, amounts: np.ndarray, day: int = -1) -> np.ndarray:
        return amounts / (self.exposure(amounts, day) or 1)

    def rows(self, amounts: np.ndarray, first: int, stop: int, levels: Levels | None = None) -> pl.DataFrame:
        """The outlooks of the record's days from `first` to `stop`, for these amounts on all of them."""
        days, more = self.job.days[first:stop], levels or Levels()
        weights = self.weights(amounts, first) @ self.loadings
        figures = self.model.rows(weights, days[0], days[-1] + 1, more.long, more.short)
        columns = {name: values[days - days[0]].ravel().round(_DECIMALS) for name, values in figures.items()}
        dates = self.job.dates[np.repeat(days, len(self.horizons))]
        rows = pl.DataFrame(
            {"date": dates, "horizon": np.tile(self.horizons, len(days)), **columns}, nan_to_null=True
        )
        exposure = pl.lit(self.exposure(amounts, first), pl.Float64)
        return rows.with_columns(
            exposure=exposure, annual_volatility=annual_volatility(self.periods_per_year)
        )

    def newest(self, amounts: np.ndarray, levels: Levels | None = None) -> pl.DataFrame:
        return self.rows(amounts, len(self.job.days) - 1, len(self.job.days), levels)

    def moves(self, shocks: Mapping[str, float]) -> np.ndarray:
        """Each member's simple return under these shocks."""
        return self.model.shocked(
            {self.job.members.index(symbol): move for symbol, move in shocks.items()}, self.at
        )

    def gains(self, returns: np.ndarray) -> np.ndarray:
        """Each holding's simple return, from the members'."""
        return np.expm1(np.log1p(returns) @ self.loadings.T)


def run_book(job: BookJob, levels: Levels, scenarios: Mapping[str, Mapping[str, float]]) -> BookRisk:
    book, amounts = Book(job), job.amounts[-1]
    newest = book.newest(amounts, levels)
    if newest["var_1pct"].has_nulls():
        raise UserError(f"Its assets give no usable forecast from {job.record_dates[-1]}.")
    proxied = {job.members[member]: proxy for member, proxy in book.model.proxied(book.at).items()}
    held = {symbol for place in np.flatnonzero(amounts) for symbol, _ in job.holdings[place].legs}
    proxies = {
        symbol: None if proxy is None else job.members[proxy]
        for symbol, proxy in proxied.items()
        if symbol in held
    }
    contributions = _contributions(book, newest, proxies)
    attachments = {
        RISK_CONTRIBUTIONS: contributions.drop("is_proxied"),
        PORTFOLIO_STRESS: pl.DataFrame(list(_stress(book)), PORTFOLIO_STRESS.schema),
        SCENARIO_LOSSES: pl.DataFrame(list(_scenarios(book, scenarios)), SCENARIO_LOSSES.schema),
    }
    if levels.columns:
        attachments[OUTLOOK_LEVELS] = by_level(newest, levels).with_columns(
            exposure=newest["exposure"].first()
        )
    alone = contributions.filter(horizon=1)
    share = sum(alone.filter("is_proxied")["standalone_es"]) / (sum(alone["standalone_es"]) or 1)
    return BookRisk(_due_rows(book), attachments, {"proxy_share": share, **_replay(book)}, proxies)


def _due_rows(book: Book) -> pl.DataFrame:
    """One call serves each stretch of days with the same amounts."""
    job = book.job
    if job.first == len(job.days):
        return OUTLOOK_ROWS.empty()
    starts = job.first + 1 + np.flatnonzero((np.diff(job.amounts[job.first :], axis=0) != 0).any(axis=1))
    stretches = pairwise([job.first, *starts.tolist(), len(job.days)])
    rows = pl.concat(book.rows(job.amounts[first], first, stop) for first, stop in stretches)
    traded = job.first + np.flatnonzero((job.untraded != job.amounts)[job.first :].any(axis=1))
    untraded = [book.rows(np.nan_to_num(job.untraded[day]), day, day + 1) for day in traded.tolist()]
    untraded_rows = (
        pl.concat([*untraded, rows])
        .unique(["date", "horizon"], keep="first")
        .select(
            "date",
            "horizon",
            untraded_var=pl.col("var_1pct") * pl.col("exposure").fill_null(1),
            untraded_volatility="annual_volatility",
        )
    )
    rows = rows.join(untraded_rows, on=["date", "horizon"]).join(
        job.record_dates.to_frame().with_columns(job.basis), "date"
    )
    about = {"symbol": job.name, "frequency": job.frequency, "method": DEFAULT_METHOD, "run_id": job.run_id}
    return OUTLOOK_ROWS.conform(
        rows.with_columns(published=False, **{name: pl.lit(x) for name, x in about.items()})
    )


def _contributions(book: Book, outlook: pl.DataFrame, proxies: Mapping[str, str | None]) -> pl.DataFrame:
    """The model's shares, applied to its outlook, so that they sum to the figures of record."""
    job, amounts = book.job, book.job.amounts[-1]
    places, exposure = np.flatnonzero(amounts), book.exposure(amounts)
    held, weights = [job.holdings[place] for place in places], book.weights(amounts)[places]
    if not held:
        return RISK_CONTRIBUTIONS.empty().with_columns(is_proxied=False)
    assets = [holding.asset for holding in held]
    names = [
        asset
        if asset and (assets.count(asset) == 1 or not rates)
        else f"{asset or 'Cash'} ({' '.join(dict(rates))})"
        for asset, rates in held
    ]
    positions = pl.DataFrame(
        {
            "position": names,
            "holding": [json.dumps(holding, ensure_ascii=False) for holding in held],
            "weight": weights,
            "amount": amounts[places] if exposure else None,
            "fx": [rates[0][0] if rates else None for _, rates in held],
            "invert_fx": [bool(rates) and rates[0][1] < 0 for _, rates in held],
            "proxy": [proxies.get(holding.legs[0][0]) for holding in held],
            "is_proxied": [holding.legs[0][0] in proxies for holding in held],
        }
    )
    shares = book.model.contributions(weights[:, None] * book.loadings[places], book.at)
    tables = []
    for horizon in HORIZONS[job.frequency].backtested:
        whole = outlook.row(by_predicate=pl.col("horizon") == horizon, named=True)
        own = {
            name: values[:, book.horizons.index(horizon)].round(_DECIMALS) for name, values in shares.items()
        }
        rows = positions.with_columns(horizon=horizon, **own).rename(
            {"standalone_variance": "cumulative_variance"}
        )
        rows = rows.with_columns(
            volatility_contribution=pl.col("volatility_share") * whole["annual_volatility"],
            standalone_volatility=annual_volatility(book.periods_per_year),
            es_contribution=pl.col("es_share") * whole["es_1pct"],
        ).with_columns(
            es_contribution_amount=pl.col("es_contribution") * exposure,
            volatility_diversification=1 - whole["annual_volatility"] / pl.col("standalone_volatility").sum(),
            es_diversification=1 - whole["es_1pct"] / pl.col("standalone_es").sum(),
        )
        tables.append(rows.drop("cumulative_variance"))
    return pl.concat(tables)


def _past_returns(book: Book) -> np.ndarray:
    """What today's positions would have made on each date, with young assets' early history borrowed."""
    return book.gains(book.model.past_returns(book.at)) @ book.weights(book.job.amounts[-1])


def _stress(book: Book) -> Iterator[dict[str, Any]]:
    job, returns = book.job, _past_returns(book)
    if not returns.any():
        return
    exposure, start = book.exposure(job.amounts[-1]), int(np.flatnonzero(returns)[0])
    dates, returns = job.dates[start:], returns[start:]
    year, fortnight = min(round(book.periods_per_year), len(returns)), HORIZONS[job.frequency].ten_days
    found = {("day", 1): worst_stretches(returns, 1, _WORST_SHOWN)}
    found["year", year] = [most_stressed(returns, year, _STRESSED_LEVEL)]
    if fortnight and len(returns) >= fortnight:
        found["fortnight", fortnight] = worst_stretches(returns, fortnight, _WORST_SHOWN)
        found["stressed_var", year] = [stressed_var(returns, fortnight, year)]
    for (kind, length), stretches in found.items():
        for rank, (first, loss) in enumerate(stretches, start=1):
            span, loss = (
                {"first_date": dates[first], "last_date": dates[first + length - 1]},
                round(loss, _DECIMALS),
            )
            yield {
                "kind": kind,
                "rank": rank,
                **span,
                "loss": loss,
                "loss_amount": exposure and loss * exposure,
            }


def _scenarios(book: Book, scenarios: Mapping[str, Mapping[str, float]]) -> Iterator[dict[str, Any]]:
    amounts = book.job.amounts[-1]
    for name, shocks in scenarios.items():
        if set(shocks) <= set(book.job.members):
            loss = round(-float(book.gains(book.moves(shocks)) @ book.weights(amounts)), _DECIMALS)
            words, exposure = (
                ", ".join(f"{symbol} {move:+.1%}" for symbol, move in shocks.items()),
                book.exposure(amounts),
            )
            yield {
                "scenario": name,
                "shocks": words,
                "loss": loss,
                "loss_amount": exposure and loss * exposure,
            }


def _replay(book: Book) -> dict[str, int]:
    """The breaches that today's positions would have had, had they been held all along."""
    first = max(book.at - REPLAYED, REPLAYED - 1)
    if first >= book.at:
        return {}
    weights = book.weights(book.job.amounts[-1]) @ book.loadings
    var = book.model.rows(weights, first, book.at)["var_1pct"][:, 0]
    losses = -_past_returns(book)[first + 1 :]
    return {"replay_breaches": int((losses > var).sum()), "replay_nobs": int(np.isfinite(var).sum())}


def outcomes(job: BookJob, published: pl.DataFrame, actual: pl.DataFrame) -> pl.DataFrame:
    """Rows of `portfolio_outcomes`. Each date is judged by what was held on it, or by what was published for it."""
    dates = job.record_dates
    scale = np.where(job.is_money, np.abs(job.amounts).sum(axis=1), 1)
    weights = np.column_stack([job.amounts / np.where(scale, scale, 1)[:, None], np.zeros(len(dates))])
    published = published.join(dates.to_frame().with_row_index("day"), on="date")
    weights[published["day"].to_numpy()] = 0
    # An asset that is gone has the last column, and its outcomes are unknown.
    np.add.at(
        weights, (published["day"].to_numpy(), published["place"].to_numpy()), published["weight"].to_numpy()
    )
    logs = np.add.reduceat(job.returns[: job.days[-1] + 1], np.append(0, job.days[:-1] + 1))[1:]
    is_unknown = np.isnan(logs) @ np.abs(job.loadings).T > 0
    gains = np.where(is_unknown, np.nan, np.expm1(np.nan_to_num(logs) @ job.loadings.T))
    gains, total, tables = np.column_stack([gains, np.full(len(gains), np.nan)]), np.zeros(len(gains)), []
    for step in range(1, min(max(horizons := HORIZONS[job.frequency].recorded), len(gains)) + 1):
        held = weights[: len(gains) - step + 1]
        total = total[: len(held)] + np.where(held != 0, held * gains[step - 1 :], 0).sum(axis=1)
        if step in horizons:
            columns = {
                "date": dates[: len(held)],
                "outcome_date": dates[step:],
                "outcome_return": total.round(_DECIMALS),
            }
            tables.append(pl.DataFrame(columns).drop_nans().with_columns(horizon=step))
    if not tables:
        return pl.DataFrame(schema={"date": pl.Date, "horizon": pl.Int32, "frequency": pl.String})
    # What a desk made on a day that is no date of the book joins the next one.
    actual = actual.filter(pl.col("date") > dates[0]).join_asof(
        dates.to_frame("outcome_date"), left_on="date", right_on="outcome_date", strategy="forward"
    )
    actual = actual.group_by("outcome_date").agg(actual_pnl=pl.col("pnl").sum()).with_columns(horizon=1)
    rows = pl.concat(tables).join(actual, on=["outcome_date", "horizon"], how="left")
    return rows.with_columns(frequency=pl.lit(job.frequency))
