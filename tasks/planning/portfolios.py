"""Gathers the returns for a portfolio's risk, and for the correlations of the assets."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from statistics import median_low

from data_lake.across.aligning import Aligned, Member, Members, aligned, portfolio_series
from data_lake.across.positions import Portfolio
from data_lake.errors import UserError
from data_lake.runs.record import read_record
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import RETURNS
from tasks.planning.jobs import VERSION
from tasks.planning.record import OutlookJob, plan_outlook, with_new_edition
from tasks.settings.suggest import unknown
from volengine.forecasting.outlook.walk import FIRST_RETURNS

_MOST_CORRELATED = 100
_LATEST_END, _ENOUGH_RETURNS = timedelta(10), 750


@dataclass(frozen=True)
class PortfolioJob:
    portfolio: Portfolio
    gains: Aligned
    outlook: OutlookJob


@dataclass(frozen=True)
class CorrelationJob:
    run_id: str
    symbols: list[str]
    returns: Aligned
    version: str = VERSION


def plan_portfolio(
    run_id: str, portfolio: Portfolio, snapshot: Snapshot, members: Members, configured: Sequence[str]
) -> PortfolioJob:
    stored = snapshot.symbols(RETURNS)
    if portfolio.name in (known := list(dict.fromkeys([*configured, *stored]))):
        raise UserError("An asset has the same name. Rename the portfolio.")
    for symbol in portfolio.members:
        if symbol not in known:
            raise UserError(f"It holds an {unknown('asset', symbol, known)}")
    held, gains = members.of(portfolio), members.gains(portfolio)
    if len(gains.dates) < FIRST_RETURNS:
        last_to_begin = max(held, key=lambda member: member.rows["date"][0])
        first_to_end = min(held, key=lambda member: member.last_date)
        raise UserError(
            f"Its assets have {len(gains.dates):,} returns in common, and an outlook needs {FIRST_RETURNS}: "
            f"{last_to_begin.symbol} begins on {last_to_begin.rows['date'][0]}, and {first_to_end.symbol} ends on "
            f"{first_to_end.last_date}. Add history, or leave one out."
        )
    series = portfolio_series(portfolio, gains)
    record = read_record(snapshot, portfolio.name, held[0].frequency)
    outlook = plan_outlook(run_id, portfolio.name, series, held[0].frequency, None, record, portfolio)
    outlook = with_new_edition(
        outlook, record, snapshot, lambda at: portfolio_series(portfolio, Members(at, None).gains(portfolio))
    )
    return PortfolioJob(portfolio, gains, outlook)


def plan_correlations(run_id: str, symbols: Sequence[str], members: Members) -> CorrelationJob | None:
    """Of the first hundred daily assets. One that is late or new is left out, or it would cut the others short."""
    daily: list[Member] = []
    for symbol in symbols:
        member = members.get(symbol) if len(daily) < _MOST_CORRELATED else None
        daily += [member] if member and member.frequency == "daily" else []
    if len(daily) < 2:
        return None
    usual_end = median_low(member.last_date for member in daily)
    lengths = {member.symbol: int((member.rows["date"] <= usual_end).sum()) for member in daily}
    enough = max(FIRST_RETURNS, min(_ENOUGH_RETURNS, median_low(lengths.values())))
    kept = [m for m in daily if m.last_date >= usual_end - _LATEST_END and lengths[m.symbol] >= enough]
    if len(kept) < 2:
        return None
    kept.sort(key=lambda member: member.symbol)
    common = aligned(kept, len(kept))
    is_long_enough = len(common.dates) >= FIRST_RETURNS
    return CorrelationJob(run_id, [member.symbol for member in kept], common) if is_long_enough else None
