"""What a book needs of each member: its outlook and its past shocks, its own or else borrowed from a proxy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volengine.dynamics.risk import RISK_COLUMNS
from volengine.numerics.averages import fading_mean
from volengine.portfolio.pareto import usual_tail

COLUMNS = ["cumulative_variance", *RISK_COLUMNS, *(f"short_{name}" for name in RISK_COLUMNS)]
WINDOW = 2000  # periods of past shocks
REFIT_EVERY = 21
_LARGEST_SHOCK = 5.0
_HALF_LIFE = 30.0  # of the variance of a member without an outlook
_MOST_COMPARED, _FEWEST_COMPARED = 250, 20
_CHANCE = 3.5  # standard errors that a fitted proxy's correlation must reach, since it is the best of many


class Proxy(NamedTuple):
    member: int
    slope: float  # of shocks on the proxy's shocks
    scale: float  # volatility over the proxy's


def last_refit(at: int) -> int:
    return at - at % REFIT_EVERY


class Members:
    """The arguments are those of `BookModel`. A shock is a simple return over the volatility that was forecast."""

    def __init__(
        self,
        returns: np.ndarray,
        figures: Mapping[str, np.ndarray],
        horizons: np.ndarray,
        named: Mapping[int, int],
    ) -> None:
        self.figures, self.horizons, self.named = figures, horizons, named
        self.starts = np.logical_and.accumulate(np.isnan(returns)).sum(axis=0)
        self.returns = np.expm1(np.nan_to_num(returns))
        self._averages = np.full(returns.shape, np.nan)
        for member, start in enumerate(self.starts):
            self._averages[start:, member] = fading_mean(self.returns[start:, member] ** 2, _HALF_LIFE)
        forecast = figures["cumulative_variance"][:, :, 0] / horizons[0]
        self.has_outlook = np.isfinite(forecast)
        variance = self._averages.copy()
        np.copyto(variance[1:], forecast[:-1], where=self.has_outlook[:-1])
        shocks = np.divide(self.returns, np.sqrt(variance), out=np.zeros(returns.shape), where=variance > 0)
        self._shocks = np.asfortranarray(shocks.clip(-_LARGEST_SHOCK, _LARGEST_SHOCK))
        self._proxies: dict[tuple[int, int], Proxy | None] = {}

    def outlooks(self, members: np.ndarray, first: int, stop: int) -> np.ndarray:
        """The `COLUMNS` as [date, member, horizon, column], for dates that share a refit."""
        figures = self._own(members, first, stop)
        for i in np.flatnonzero(~self.has_outlook[first:stop, members].all(axis=0)):
            if proxy := self.proxy(members[i], last_refit(first)):
                borrowed = self._own(np.array([proxy.member]), first, stop)[:, 0] * proxy.scale
                borrowed[..., 0] *= proxy.scale
                if proxy.slope < 0:
                    borrowed[..., 1:] = np.roll(borrowed[..., 1:], len(RISK_COLUMNS), axis=-1)
                is_lacking = ~self.has_outlook[first:stop, members[i]] & np.isfinite(borrowed[:, 0, 0])
                figures[is_lacking, i] = borrowed[is_lacking]
        return figures

    def _own(self, members: np.ndarray, first: int, stop: int) -> np.ndarray:
        """Without an outlook, an average of squared returns with the usual tail. Without a short side, the long."""
        figures = np.stack([self.figures[name][first:stop, members] for name in COLUMNS], axis=-1)
        variance, long, short = np.split(figures, [1, 1 + len(RISK_COLUMNS)], axis=-1)
        average = self._averages[first:stop, members, None] * self.horizons
        np.copyto(variance, average[..., None], where=np.isnan(variance))
        np.copyto(long, np.sqrt(variance) * usual_tail(), where=np.isnan(long))
        np.copyto(short, long, where=np.isnan(short))
        return figures

    def first_shock(self, members: Sequence[int] | np.ndarray, at: int) -> int:
        """The start of the window, or of the oldest history among these members and their named proxies."""
        refit, sources = last_refit(at), [*members, *(self.named[m] for m in members if m in self.named)]
        return int(max(refit - WINDOW, self.starts[sources].min(initial=refit)))

    def shocks(self, members: np.ndarray, first: int, at: int) -> np.ndarray:
        """As [member, date], from `first` up to and with `at`."""
        return np.array([self._backfilled(member, first, last_refit(at), at + 1) for member in members])

    def _backfilled(self, member: int, first: int, refit: int, stop: int) -> np.ndarray:
        """Before its history: what its proxy explains, plus its recent residuals over and over."""
        shocks, start = self._shocks[first:stop, member], self.starts[member]
        if start <= first:
            return shocks
        explained, proxy = np.zeros(len(shocks)), self.proxy(member, refit)
        if proxy and self.starts[proxy.member] < min(start, stop):
            explained = proxy.slope * self._backfilled(proxy.member, first, refit, stop)
        if (count := min(refit + 1 - start, _MOST_COMPARED)) < _FEWEST_COMPARED:
            return explained if explained.any() else shocks
        # Counted back from the refit, so that members' residuals keep their correlation with each other.
        repeated = refit - first - (refit - np.arange(first, start)) % count
        return np.append(explained[: start - first] + (shocks - explained)[repeated], shocks[start - first :])

    def history(self, member: int, at: int) -> np.ndarray:
        """Simple returns up to `at`. Before its history: what its proxy explains, or 0."""
        returns, start = self.returns[: at + 1, member].copy(), self.starts[member]
        if start and (proxy := self.proxy(member, last_refit(at))) and self.starts[proxy.member] < start:
            borrowed = np.log1p(self.history(proxy.member, at)[:start])
            returns[:start] = np.expm1(proxy.slope * proxy.scale * borrowed)
        return returns

    def proxy(self, member: int, refit: int) -> Proxy | None:
        if (member, refit) not in self._proxies:
            self._proxies[member, refit] = self._fitted(member, refit)
        return self._proxies[member, refit]

    def _fitted(self, member: int, refit: int) -> Proxy | None:
        other = self.named.get(member)
        first = max(
            refit + 1 - _MOST_COMPARED, self.starts[member], self.starts[self.named.get(member, member)]
        )
        shocks, returns = self._shocks[first : refit + 1], self.returns[first : refit + 1]
        if len(shocks) < _FEWEST_COMPARED:
            return None if other is None else Proxy(other, 1.0, 1.0)
        products, squares = shocks[:, member] @ shocks, np.einsum("tm,tm->m", shocks, shocks)
        if other is None:
            # A member with an outlook lacks only history, which an older one must give.
            start = self.starts[member]
            is_older = self.starts <= (
                start - 1 if self.has_outlook[refit, member] else max(start, refit - WINDOW)
            )
            may_serve = self.has_outlook[refit] & is_older & (products != 0)
            fits = np.divide(
                products**2, squares * squares[member], out=np.zeros(len(squares)), where=may_serve
            )
            if fits[other := int(fits.argmax())] * len(shocks) < _CHANCE**2:
                return None
        if not squares[other]:
            return None
        scale = np.linalg.norm(returns[:, member]) / np.linalg.norm(returns[:, other])
        return Proxy(other, products[other] / squares[other], float(scale))
