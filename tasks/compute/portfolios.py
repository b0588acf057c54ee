"""Computes a portfolio's outlook, contributions and stress losses, and the correlations of the assets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIO_STRESS, RISK_CONTRIBUTIONS
from data_lake.tables.record import HORIZONS, OUTLOOK_ROWS
from tasks.compute.record import run_outlook
from tasks.planning.jobs import VERSION, require_version
from tasks.planning.portfolios import CorrelationJob, PortfolioJob
from volengine.portfolio.contributions import shortfall_shares, volatility_shares
from volengine.portfolio.scenarios import Scenarios
from volengine.portfolio.stress import most_stressed, worst_stretches
from volengine.restoring import PERIODS_PER_YEAR

_WORST_SHOWN = 5
_STRESSED_LEVEL = 0.025  # Basel's, for expected shortfall


@dataclass(frozen=True)
class PortfolioRisk:
    """The record's rows that were due, and what is published with the newest, if that is among them."""

    outlook: pl.DataFrame
    contributions: pl.DataFrame
    stress: pl.DataFrame


def run_portfolio(job: PortfolioJob) -> PortfolioRisk:
    rows = run_outlook(job.outlook) if job.outlook.is_due else OUTLOOK_ROWS.empty()
    if isinstance(rows, str):
        raise UserError(rows)
    newest = rows.filter(date=job.gains.dates[-1])
    if newest.is_empty():
        return PortfolioRisk(rows, RISK_CONTRIBUTIONS.empty(), PORTFOLIO_STRESS.empty())
    shared = newest.select("symbol", "date", "run_id").head(1)
    contributions = pl.concat(_contributions(job, newest)).join(shared, how="cross")
    stress = pl.DataFrame(list(_stress(job))).join(shared, how="cross")
    return PortfolioRisk(rows, RISK_CONTRIBUTIONS.conform(contributions), PORTFOLIO_STRESS.conform(stress))


def _contributions(job: PortfolioJob, outlook: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The scenarios give only shares. They are applied to the outlook, so that they sum to the figures of record."""
    portfolio, horizons = job.portfolio, HORIZONS[job.outlook.frequency].backtested
    scenarios = Scenarios(job.gains.returns, max(horizons))
    positions = pl.DataFrame([held.model_dump() for held in portfolio.positions], infer_schema_length=None)
    for horizon in horizons:
        gains = scenarios.returns(horizon) * portfolio.weights
        volatility, shortfall = volatility_shares(gains), shortfall_shares(gains)
        whole = outlook.row(by_predicate=pl.col("horizon") == horizon, named=True)
        yield positions.rename({"symbol": "position"}).with_columns(
            horizon=horizon,
            weight=np.array(portfolio.weights),
            volatility_share=volatility.part,
            volatility_contribution=volatility.part * whole["annual_volatility"],
            standalone_volatility=volatility.alone * whole["annual_volatility"],
            es_share=shortfall.part,
            es_contribution=shortfall.part * whole["es_1pct"],
            es_contribution_amount=pl.lit(shortfall.part * whole["es_1pct"]) * portfolio.exposure,
            standalone_es=shortfall.alone * whole["es_1pct"],
            volatility_diversification=volatility.diversification,
            es_diversification=shortfall.diversification,
        )


def _stress(job: PortfolioJob) -> Iterator[dict[str, Any]]:
    frequency, dates, exposure = job.outlook.frequency, job.gains.dates, job.portfolio.exposure
    returns = job.outlook.series["return"].to_numpy()
    year = min(round(PERIODS_PER_YEAR[frequency]), len(returns))
    found = {("day", 1): worst_stretches(returns, 1, _WORST_SHOWN)}
    if fortnight := HORIZONS[frequency].ten_days:
        found["fortnight", fortnight] = worst_stretches(returns, fortnight, _WORST_SHOWN)
    found["year", year] = [most_stressed(returns, year, _STRESSED_LEVEL)]
    for (kind, length), stretches in found.items():
        for rank, (start, loss) in enumerate(stretches, start=1):
            span = {"first_date": dates[start], "last_date": dates[start + length - 1]}
            yield {
                "kind": kind,
                "rank": rank,
                **span,
                "loss": loss,
                "loss_amount": exposure and loss * exposure,
            }


def run_correlations(job: CorrelationJob) -> pl.DataFrame:
    require_version(VERSION, job.version)
    horizons, pairs = HORIZONS["daily"].backtested, np.triu_indices(len(job.symbols), 1)
    scenarios, symbols, tables = Scenarios(job.returns.returns, max(horizons)), pl.Series(job.symbols), []
    for horizon in horizons:
        figures = {
            name: matrix[pairs] for name, matrix in scenarios.correlations_with_changes(horizon).items()
        }
        names = {"symbol": symbols[pairs[0]], "other": symbols[pairs[1]]}
        tables.append(pl.DataFrame(names | figures).drop_nans().with_columns(horizon=horizon))
    rows = pl.concat(tables).with_columns(run_id=pl.lit(job.run_id), date=job.returns.dates[-1])
    return CORRELATIONS.conform(rows)
