"""Joins a mean, a variance model and a distribution into one step, for symbols and arrays alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from volengine.model.distributions import DISTRIBUTIONS
from volengine.model.parameters import Point, first_lag_alias
from volengine.model.spec import Spec
from volengine.model.variance.base import Shock, State, Volatility
from volengine.numerics.compiler.functions import log, maximum
from volengine.numerics.compiler.graph import Value

# A regressor's law of motion: it is `base`, plus these weights on its last value, the level and the shock's size.
MOTION = ("base", "decay", "level", "news")


@dataclass(frozen=True)
class Step:
    """One period: what was expected, what happened, and the state it leaves."""

    mean: Value
    outcome: Value
    shock: Shock
    state: list[Value]


class Process:
    """The state is: what the variance model carries, the mean's lags, the regressors.

    A row of data is the return, the realized measure and the driver's lags if the model has them, the mean's
    regressors and the variance's.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.model, self.mean, self.dist = spec.variance_model(), spec.mean_model(), DISTRIBUTIONS[spec.dist]
        self.parameters = spec.parameters()
        self.names = [parameter.name for parameter in self.parameters]
        self.carried = len(self.model.carries)
        self.queue = self.carried - 1 if self.model.delay else None  # where in the state it is
        self.state_size = self.carried + self.mean.ar + spec.ma + len(spec.exog)
        self.driver = slice(first := 1 + self.model.needs_measure, first + self.model.driver_lags)
        self.columns = self.driver.stop + len(spec.mean_exog) + len(spec.exog)
        self.smoothing = self.model.smoothing if spec.smoothing is None else spec.smoothing
        regressors = [f"x{i}_{part}" for i in range(len(spec.exog)) for part in ("scale", "mean", *MOTION)]
        self.constants = ["scale", "sample_mean", "first_variance", "smoothing", "rho", *regressors]
        self.constants += [
            f"mean{i}_{part}" for i in range(len(spec.mean_exog)) for part in ("scale", "base")
        ]
        self.known = (
            *(f"mean{i}" for i in range(len(spec.mean_exog))),
            *(f"x{i}" for i in range(len(spec.exog))),
        )
        if spec.exog:
            self.constants.append("lowest_level")
        if self.model.delay:
            self.constants.append("delay")
        if lags := self.model.driver_lags:
            self.constants += ["driver_scale", "driver_mean", *(f"first_driver{k}" for k in range(lags))]

        # A transform may use any plain parameter, and those earlier in the model's list; ω's may use all.
        late = [parameter.name for parameter in self.model.parameters() if parameter.name != "omega"]
        late.append("omega")
        self._in_order = sorted(
            self.parameters,
            key=lambda q: (not q.transform.plain, late.index(q.name) if q.name in late else 0),
        )
        # A limit that a user sets is a box only in the reported value, so that becomes the coordinate.
        limited = dict(spec.fixed) | dict(spec.bounds)
        self.pinned = [q for q in self._in_order if q.name in limited and not q.transform.plain]

    # Coordinates.

    def column_scales(self, constants: Mapping[str, Value]) -> np.ndarray:
        """What each column of the data is divided by, as [window, column]."""
        measure = [constants["scale"] ** 2] if self.model.needs_measure else []
        regressors = [constants[f"{name}_scale"] for name in self.known]
        driver = [constants["driver_scale"] for _ in range(self.model.driver_lags)]
        return np.array([constants["scale"], *measure, *driver, *regressors]).T.copy()

    def point(self, x: Sequence[Value], constants: Mapping[str, Value]) -> Point:
        """The search coordinates by name, from the optimiser's vector."""
        p = {**constants, **dict(zip(self.names, x, strict=True))}
        for parameter in self.pinned:
            p[parameter.name] = parameter.transform.search(p[parameter.name], p)
        return p

    def vector(self, p: Point) -> list[Value]:
        return [q.transform.report(p[q.name], p) if q in self.pinned else p[q.name] for q in self.parameters]

    def report(self, p: Point) -> dict[str, Value]:
        """The estimated parameters as users see them, then the implied ones."""
        estimated = {q.name: q.transform.report(p[q.name], p) for q in self.parameters}
        implied = self.model.implied(self.model.derive(p))
        return estimated | {name: value for name, value in implied.items() if name not in estimated}

    def locate(self, values: Mapping[str, Value], constants: Mapping[str, Value]) -> Point:
        """The inverse of `report`, also from a smaller model: what it lacks is 0, or its default."""
        p = dict(constants)
        for q in self._in_order:
            value = values.get(q.name, values.get(first_lag_alias(q.name)))
            p[q.name] = (
                q.start
                if value is None and q.start
                else q.transform.search(0.0 if value is None else value, p)
            )
        return p

    # The step. From here on, p has been through the model's `derive`.

    def initial_state(self, p: Point, level: Value) -> list[Value]:
        """The state when the past was all at this level."""
        means = [p[f"x{i}_mean"] for i in range(len(self.spec.exog))]
        return [*self.model.initial_state(p, level), *self.mean.initial(p), *means]

    def first_state(self, p: Point, level: Value) -> list[Value]:
        return [*self.model.first_state(p, level), *self.initial_state(p, level)[self.carried :]]

    def weighted(self, p: Point, regressors: State) -> Value:
        return sum(p[f"x_{name}"] * x for name, x in zip(self.spec.exog, regressors, strict=True))

    def regressors(self, state: State) -> State:
        return state[len(state) - len(self.spec.exog) :]

    def _mean_state(self, state: State) -> State:
        return state[self.carried : self.carried + self.mean.ar + self.spec.ma]

    def _expect(self, p: Point, state: State, regressors: State) -> tuple[Volatility, Value]:
        volatility = self.model.volatility(p, state[0])
        return volatility, self.mean.expect(p, self._mean_state(state), volatility, regressors)

    def _advance(self, p: Point, state: State, shock: Shock, exog: State, floored: bool) -> list[Value]:
        own, weighted = state[: self.carried], self.weighted(p, exog)
        if floored and self.spec.exog and not self.model.level_is_log:
            # A negative regressor may lower the level as far as it has been in the sample, and no further.
            room = maximum(self.model.advance(p, own, shock, 0.0)[0] - p["lowest_level"], 0.0)
            weighted = maximum(weighted, -room)
        return self.model.advance(p, own, shock, weighted)

    def observe(
        self, p: Point, state: State, row: Sequence[Value], floored: bool = False
    ) -> tuple[Step, Value]:
        """The step that a row of data implies, and its log-likelihood."""
        volatility, mean = self._expect(p, state, row[self.driver.stop :][: len(self.spec.mean_exog)])
        e, log_slope = self.model.residual(p, row[0] - mean, volatility)
        shock = Shock(
            e, state[0], volatility, log(row[1]) if self.model.needs_measure else 0.0, row[self.driver]
        )
        density = self.dist.log_density(p, shock.z, shock.z_squared) - 0.5 * volatility.log_variance
        loglik = density + log_slope + self.model.measure_loglik(p, shock)
        exog, lags = self.regressors(row), self.mean.advance(self._mean_state(state), row[0], e)
        return Step(
            mean, row[0], shock, [*self._advance(p, state, shock, exog, floored), *lags, *exog]
        ), loglik

    def motion_terms(self, p: Point, last: Value, shock: Shock) -> list[Value]:
        """What the weights of `MOTION` multiply."""
        return [1.0, last, shock.level, self.model.news_size(p, shock)]

    def generate(self, p: Point, state: State, z: Value, noise: Value = 0.0, known: State = ()) -> Step:
        """The step that a standardised shock causes. Regressors follow their laws of motion, plus what is `known`."""
        known, count = list(known) or [0.0] * len(self.known), len(self.spec.mean_exog)
        volatility, mean = self._expect(p, state, [p[f"mean{i}_base"] + known[i] for i in range(count)])
        shock = self.model.measured(p, Shock(z * volatility.sigma, state[0], volatility), noise)
        exog = [
            sum(
                p[f"x{i}_{part}"] * term
                for part, term in zip(MOTION, self.motion_terms(p, x, shock), strict=True)
            )
            + known[count + i]
            for i, x in enumerate(self.regressors(state))
        ]
        outcome = mean + self.model.surprise(p, shock.e, volatility)
        lags = self.mean.advance(self._mean_state(state), outcome, shock.e)
        return Step(mean, outcome, shock, [*self._advance(p, state, shock, exog, floored=True), *lags, *exog])


@lru_cache(maxsize=512)
def process_for(spec: Spec) -> Process:
    return Process(spec)
