"""The risk of a book of positions, from its members' own outlooks and the way their shocks have gone together.

With v the positions' volatilities and R a weighted correlation of past shocks z, the variance is v′Rv. That is a
weighted mean of (v′z)², the book's squared gain in each past scenario, so R is never formed.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volengine.dynamics.risk import RISK_COLUMNS, USUAL_LEVELS, risk_columns
from volengine.portfolio.members import COLUMNS, REFIT_EVERY, Members, last_refit
from volengine.portfolio.pareto import fitted_tail, with_levels
from volengine.portfolio.spillover import spillover

_RECENT, _LASTING = 40.0, 500.0  # half-lives of the two averages that make a correlation
_LONGEST_SUM = 10  # periods in a scenario: enough for news to reach every market
_CONCENTRATION = 16  # the power of the book's volatility over the sum of its members'
# The worst 1% are too few scenarios to share out. Under a normal or t law, shares do not depend on the level.
_SHARED_TAIL = 0.05


class _Scenarios(NamedTuple):
    """Sums of `length` consecutive shocks, as seen from each of a few dates that share a refit."""

    length: int
    shocks: np.ndarray  # [member, scenario]
    weights: np.ndarray  # [date, scenario]; 0 for those after the date
    lasting: np.ndarray  # the same, of the long average alone
    scales: np.ndarray  # [date, member], which give the shocks a variance of 1; 0 if there were none
    mean_squares: (
        np.ndarray
    )  # [date, member], of single shocks: below 1 with holidays, or an outlook that runs high
    today: np.ndarray  # [date, 1] its own scenario
    settled: int  # how many of them the refit knew


class BookModel:
    """One model for any number of books on the same members.

    returns  [date, member] log returns as fractions; 0 on a holiday, NaN before the member's history
    figures  each member's outlook on each date, as [date, member, horizon] under each of the `COLUMNS`, or NaN
    horizons in rising order, from 1
    proxies  for a member, the one that it borrows from where it has no outlook or no history
    """

    def __init__(
        self,
        returns: np.ndarray,
        figures: Mapping[str, np.ndarray],
        horizons: Sequence[int],
        proxies: Mapping[int, int] | None = None,
    ) -> None:
        self._horizons = np.array(horizons)
        self._members = Members(returns, figures, self._horizons, proxies or {})

    def rows(
        self,
        weights: np.ndarray,
        first: int,
        stop: int,
        levels: Sequence[float] = (),
        short_levels: Sequence[float] = (),
    ) -> dict[str, np.ndarray]:
        """An outlook's columns as [date, horizon], in simple returns of the capital.

        NaN while a member that is held has neither a return nor a named proxy.
        """
        weights = np.asarray(weights, float)
        extra = [[x for x in dict.fromkeys(each) if x not in USUAL_LEVELS] for each in (levels, short_levels)]
        long, short = (risk_columns([*USUAL_LEVELS, *each]) for each in extra)
        names = [COLUMNS[0], *long, *(f"short_{name}" for name in short)]
        figures = np.zeros((len(names), stop - first, len(self._horizons)))
        for refit in range(last_refit(first), stop, REFIT_EVERY) if weights.any() and stop > first else ():
            start, end = max(refit, first), min(refit + REFIT_EVERY, stop)
            figures[:, start - first : end - first] = self._figures(weights[None], start, end, extra)
        return dict(zip(names, figures, strict=True))

    def contributions(self, exposures: np.ndarray, at: int) -> dict[str, np.ndarray]:
        """As [position, horizon], for `exposures` as [position, member]. A book without risk has shares of 0.

        Shares follow Euler's rule, so a hedge's is negative. The shortfall is at 1%.
        """
        exposures = np.asarray(exposures, float)
        variance, es, standalone_variance, standalone_es = np.zeros((4, len(exposures), len(self._horizons)))
        # Positions whose scenarios begin together can be computed together.
        starts = np.array([self._members.first_shock(np.flatnonzero(row), at) for row in exposures])
        for start in np.unique(starts[exposures.any(axis=1)]):
            group = (starts == start) & exposures.any(axis=1)
            alone = self._figures(exposures[group], at, at + 1, [[]])
            standalone_variance[group], standalone_es[group] = alone[0], alone[COLUMNS.index("es_1pct")]
        if exposures.sum(axis=0).any():
            held = np.flatnonzero(exposures.any(axis=0))
            volatilities = np.sqrt(self._members.outlooks(held, at, at + 1)[0, :, :, 0])
            begin = self._members.first_shock(np.flatnonzero(exposures.sum(axis=0)), at)
            for i, past in enumerate(self._scenarios(held, begin, at, at + 1, self._horizons)):
                sizes = exposures[:, held] * volatilities[:, i]
                loads, whole = sizes * past.scales, sizes.sum(axis=0)
                gains, unseen = loads.sum(axis=0) @ past.shocks, sizes @ (whole * (past.scales[0] == 0))
                variance[:, i] = loads @ (past.shocks @ (past.weights[0] * gains)) + unseen
                worst = np.argsort(gains)[: max(1, int(_SHARED_TAIL * len(gains)))]
                losses = -loads @ past.shocks[:, worst].mean(axis=1)
                es[:, i] = losses if losses.sum() > 0 else variance[:, i]
            whole_es = self.rows(exposures.sum(axis=0), at, at + 1)["es_1pct"]
            es = _held_below(_shares(es) * whole_es, standalone_es)
        return {
            "volatility_share": _shares(variance),
            "es_share": _shares(es),
            "standalone_variance": standalone_variance,
            "standalone_es": standalone_es,
        }

    def proxied(self, at: int) -> dict[int, int | None]:
        """The members without an outlook, and the proxy of each; None if it rests on its own returns."""
        lacking = np.flatnonzero(~self._members.has_outlook[at]).tolist()
        proxies = {member: self._members.proxy(member, last_refit(at)) for member in lacking}
        return {member: proxy.member if proxy else None for member, proxy in proxies.items()}

    def shocked(self, shocks: Mapping[int, float], at: int) -> np.ndarray:
        """Every member's expected simple return, given those of a few, once the news has reached every market."""
        everyone, given = np.arange(len(self._members.starts)), list(shocks)
        moves = np.array(list(shocks.values()), float)
        if not (moves > -1).all():
            raise ValueError("A shock must be a return above -100%")
        begin = self._members.first_shock(given, at)
        past = next(self._scenarios(everyone, begin, at, at + 1, np.array([_LONGEST_SUM])))
        volatilities = np.nan_to_num(np.sqrt(self._members.outlooks(everyone, at, at + 1)[0, :, 0, 0]))
        unit = past.shocks * past.scales.T * np.sqrt(past.weights)
        sizes = np.log1p(moves) * _inverse(volatilities[given])
        # Members that are nearly alike and shocked apart would otherwise throw the rest about.
        slopes = np.linalg.pinv(unit[given] @ unit[given].T, 1e-3) @ sizes
        returns = np.expm1(volatilities * (unit @ (slopes @ unit[given])))
        returns[given] = moves
        return returns

    def past_returns(self, at: int) -> np.ndarray:
        """Simple returns as [date, member], up to and with `at`. Before a history: from the proxy, or else 0."""
        return np.column_stack([self._members.history(m, at) for m in range(len(self._members.starts))])

    def _figures(self, books: np.ndarray, first: int, stop: int, extra: Sequence[list[float]]) -> np.ndarray:
        """As [column, row, horizon]. A row is a date of one book, or a book on one date.

        `extra` has the further levels of the long side, and of the short one if that is wanted.
        """
        held = np.flatnonzero(books.any(axis=0))
        books, outlooks, figures = books[:, held], self._members.outlooks(held, first, stop), []
        is_unknown = (np.isnan(outlooks[:, :, 0, 0]) & (books != 0)).any(axis=1)
        outlooks, begin = np.nan_to_num(outlooks), self._members.first_shock(held, first)
        for i, past in enumerate(self._scenarios(held, begin, first, stop, self._horizons)):
            figures.append(_risk(books, outlooks[:, :, i], past, extra))
        # Spillover is only in the first period's figures, and a longer horizon is no safer.
        return np.where(is_unknown[:, None], np.nan, np.maximum(figures, figures[0])).T

    def _scenarios(
        self, members: np.ndarray, begin: int, first: int, stop: int, horizons: np.ndarray
    ) -> Iterator[_Scenarios]:
        """For each horizon."""
        shocks, past = self._members.shocks(members, begin, stop - 1), None
        ages = np.arange(first, stop)[:, None] - np.arange(begin, stop)
        lasting, settled = _fading(ages, _LASTING), last_refit(first) + 1 - begin
        mean_squares = (lasting @ (shocks * shocks).T).clip(0.8, 1.2)
        for length in np.minimum(horizons, _LONGEST_SUM).tolist():
            if past is None or past.length != length:
                sums = shocks.cumsum(axis=1) if length > 1 else shocks
                if length > 1:
                    sums[:, length:] = sums[:, length:] - sums[:, :-length]
                # Sums that overlap say less, so it takes more of them.
                weights = (_fading(ages, _RECENT * length**0.5) + lasting) / 2
                scales = _inverse(np.sqrt(weights @ (sums * sums).T))
                past = _Scenarios(length, sums, weights, lasting, scales, mean_squares, ages[:, :1], settled)
            yield past


def _risk(
    books: np.ndarray, outlooks: np.ndarray, past: _Scenarios, extra: Sequence[list[float]]
) -> np.ndarray:
    """At one horizon, as [row, column]."""
    sizes = books * np.sqrt(outlooks[:, :, 0])
    gains, per_gross = (sizes * past.scales) @ past.shocks, _inverse(np.abs(sizes).sum(axis=1, keepdims=True))
    variance = (gains * gains * past.weights).sum(axis=1) + (sizes**2 * (past.scales == 0)).sum(axis=1)
    volatility, mean = np.sqrt(variance)[:, None], 0.0
    # What the book's own scenarios teach counts for nothing if it is in effect one asset.
    pooled = 1 - np.minimum(volatility * per_gross, 1) ** _CONCENTRATION
    if past.length == 1:
        news = spillover(gains, np.abs(sizes) * per_gross @ past.shocks**2, past.lasting, past.today)
        gains, mean = news.surprises, pooled * volatility * news.mean
        volatility = volatility * np.sqrt(1 + pooled * (news.factor - 1))
    else:
        factor = (np.abs(sizes) * per_gross * past.mean_squares).sum(axis=1, keepdims=True)
        volatility = volatility * np.sqrt(1 + pooled * (factor - 1))
    ordered, net = np.sort(gains[:, : past.settled]), sizes.sum(axis=1, keepdims=True) * per_gross
    columns = [np.minimum(volatility**2 + mean**2, _inverse(per_gross) ** 2)]
    falls, rises = np.split(outlooks[:, :, 1:], [len(RISK_COLUMNS)], axis=-1)
    for sign, losses, levels in zip((1, -1), (-ordered[:, ::-1], ordered), extra, strict=False):
        long, short = (sign * books).clip(0)[:, None], (-sign * books).clip(0)[:, None]
        summed = (
            short @ np.expm1(with_levels(rises, levels)) - long @ np.expm1(-with_levels(falls, levels))
        )[:, 0]
        tail = fitted_tail(losses, past.length, [*USUAL_LEVELS, *levels], sign * net)
        risk = volatility * (pooled * tail + (1 - pooled) * summed * per_gross) - sign * mean
        columns.append(risk.clip(0, summed))
    return np.hstack(columns)


def _fading(ages: np.ndarray, half_life: float) -> np.ndarray:
    weights = np.exp2(-ages / half_life) * (ages >= 0)
    return weights / weights.sum(axis=1, keepdims=True)


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)


def _held_below(parts: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """A position brings no more than it would lose alone. What it has too much goes to those with room."""
    excess, room = np.maximum(parts - bounds, 0), np.maximum(bounds - parts, 0)
    moved = np.minimum(excess.sum(axis=0), room.sum(axis=0))
    return parts + moved * (_shares(room) - _shares(excess))


def _shares(parts: np.ndarray) -> np.ndarray:
    return parts * _inverse(parts.sum(axis=0))
