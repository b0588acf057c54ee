"""The tasks that look across assets: one for each portfolio, and one for the correlations."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from data_lake.across.aligning import Member, Members
from data_lake.across.positions import Portfolio
from data_lake.market.review.verdict import DataVerdict, judge_data
from data_lake.runs.portfolios import published_positions
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.portfolios import CORRELATIONS
from tasks.compute.portfolios import run_correlations, run_portfolio
from tasks.planning.keys import SeriesDigests
from tasks.planning.portfolios import plan_correlations, plan_portfolio
from tasks.run.context import RunContext
from tasks.run.step import on_a_worker
from tasks.run.values import AssetResult, OutlookResult, PortfolioResult, SeriesFacts
from tasks.workers import Workers

_TROUBLES = {
    "rejected": "has new data that was held back",
    "held": "has its newest price held back",
    "stale": "is stale",
    "suspect": "has a price that is worth a look",
}


@on_a_worker(name="portfolio", task_run_name="portfolio {portfolio.name}")
def compute_portfolio(
    run: RunContext,
    workers: Workers,
    snapshot: Snapshot,
    portfolio: Portfolio,
    assets: Mapping[str, AssetResult],
) -> PortfolioResult:
    """`assets` is how this run's assets have fared."""
    members = Members(snapshot, run.as_of)
    job = plan_portfolio(run.run_id, portfolio, snapshot, members, list(assets))
    risk = workers.call(run_portfolio, job, run.settings.compute.batch_timeout)
    held, series = members.of(portfolio), job.outlook.series
    facts = SeriesFacts(
        is_sample=any(member.is_sample for member in held),
        frequency=job.outlook.frequency,
        first_date=series["date"][0],
        last_date=series["date"][-1],
        nobs=series.height,
        data_fingerprint=SeriesDigests(series).of(0, series.height),
    )
    result = PortfolioResult(
        portfolio.name,
        facts=facts,
        outlook=OutlookResult(
            series["date"], job.outlook.kept_until, is_new_edition=job.outlook.is_new_edition
        ),
    )
    verdict = DataVerdict()
    for member in held:
        known = assets.get(member.symbol)
        own = known.verdict if known else judge_data(snapshot, member.symbol, run.as_of, member.last_date)
        if own.word != "ok":
            trouble = f"{member.symbol} {_TROUBLES[own.word]}, and its returns end on {member.last_date}."
            verdict = verdict.adding(own.word, trouble)
    notes = tuple(_notes(snapshot, portfolio, held, series, assets))
    return replace(result, stored_verdict=verdict, notes=notes, portfolio=portfolio, risk=risk)


def _notes(
    snapshot: Snapshot,
    portfolio: Portfolio,
    held: list[Member],
    series: pl.DataFrame,
    assets: Mapping[str, AssetResult],
) -> Iterator[str]:
    last = series["date"][-1]
    if failed := [m.symbol for m in held if m.symbol in assets and assets[m.symbol].failure]:
        yield f"The run failed for {', '.join(failed)}. The portfolio needs only returns, and uses those stored."
    traded = held[: len(portfolio.positions)]
    if any(
        member.rows.filter(pl.col("date") > last, pl.col("date").dt.weekday() < 6).height for member in traded
    ):
        first = min(held, key=lambda member: member.last_date)
        hint = (
            "" if first.calendar else " With a `calendar` for it, a holiday would not hold the portfolio up."
        )
        yield f"Its returns end on {last}, since those of {first.symbol} go no further.{hint}"
    for positions, days in published_positions(snapshot, portfolio.name):
        if positions != portfolio and max(days) >= last:
            yield (
                f"The outlook of {max(days)} was published for other positions, and stands. "
                "These count from the first return after it."
            )


@on_a_worker(name="correlations", task_run_name="correlate the assets")
def correlate_assets(run: RunContext, workers: Workers, snapshot: Snapshot) -> pl.DataFrame:
    symbols = [asset.symbol for asset in run.settings.assets]
    job = plan_correlations(run.run_id, symbols, Members(snapshot, run.as_of))
    return (
        workers.call(run_correlations, job, run.settings.compute.batch_timeout)
        if job
        else CORRELATIONS.empty()
    )
