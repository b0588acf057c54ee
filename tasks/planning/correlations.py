"""Gathers the returns for the correlations of the assets."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from statistics import median_low

from data_lake.across.aligning import Aligned, Member, Members, aligned
from tasks.planning.jobs import VERSION
from volengine.forecasting.outlook.walk import FIRST_RETURNS

_MOST_CORRELATED = 100
_LATEST_END, _ENOUGH_RETURNS = timedelta(10), 750


@dataclass(frozen=True)
class CorrelationJob:
    run_id: str
    symbols: list[str]
    returns: Aligned
    version: str = VERSION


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
    common = aligned(kept)
    is_long_enough = len(common.dates) >= FIRST_RETURNS
    return CorrelationJob(run_id, [member.symbol for member in kept], common) if is_long_enough else None
