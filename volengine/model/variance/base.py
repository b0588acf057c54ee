"""What a variance model must say: its parameters, what it carries from one period to the next, and its step.

The first thing carried is the level: h, σ^λ, ln h or the like, from which the period's volatility follows.
Fitting, filtering, simulation, forecasts, stationarity and the news impact curve all follow from the methods
below, which must work on symbols and on arrays alike: use the functions of `numerics.compiler.functions`, and
`where` instead of `if`. Returns have unit variance here. Most models are a `lagged.LaggedModel`, which says less.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from volengine.model.parameters import Parameter, Point, in_units
from volengine.numerics.compiler.functions import exp, log, maximum, power, sqrt
from volengine.numerics.compiler.graph import Value
from volengine.numerics.quadrature import Rule

SMALLEST_INTERCEPT = 1e-9
LARGEST_BETA = 0.9999

State = Sequence[Value]


@dataclass(frozen=True)
class Choices:
    """The part of a specification that a variance model sees."""

    name: str
    dist: str
    p: int
    q: int
    smoothing: float | None
    knots: tuple[float, ...] | None
    has_regressors: bool
    own: tuple[tuple[str, Any], ...]  # the options that only this model has


@dataclass(frozen=True)
class Volatility:
    """One conditional variance in all its forms. A kernel computes only those that its model uses."""

    variance: Value
    sigma: Value
    log_variance: Value
    inverse_sigma: Value
    inverse_variance: Value

    @classmethod
    def from_variance(cls, h: Value) -> Volatility:
        return cls(h, sqrt(h), log(h), 1 / sqrt(h), 1 / h)

    @classmethod
    def from_sigma(cls, sigma: Value) -> Volatility:
        return cls(sigma * sigma, sigma, 2 * log(sigma), 1 / sigma, power(1 / sigma, 2))

    @classmethod
    def from_log_sigma(cls, log_sigma: Value) -> Volatility:
        inverse = exp(-log_sigma)
        return cls(power(1 / inverse, 2), 1 / inverse, 2 * log_sigma, inverse, inverse * inverse)


@dataclass(frozen=True)
class Shock:
    """A period's residual e, the level and volatility it was drawn with, and its realized measure."""

    e: Value
    level: Value
    volatility: Volatility
    log_measure: Value = 0.0
    driver: State = ()  # its values known before the next period, newest first; none in a forecast

    @property
    def z(self) -> Value:
        return self.e * self.volatility.inverse_sigma

    @property
    def z_squared(self) -> Value:
        return self.e * self.e * self.volatility.inverse_variance


class Guess(NamedTuple):
    """A starting point in terms that every model can translate."""

    news: float  # the weight of yesterday's shock, as GARCH's α
    memory: float  # as GARCH's β
    shift: float  # in standard deviations
    tilt: float  # between −1 and 1; positive where bad news counts more
    level_power: float
    news_power: float

    @property
    def decay(self) -> float:
        return 1 - self.news - self.memory


class VarianceModel(ABC):
    """The defaults are those of a model whose level is the variance."""

    # Stored results are keyed on this: raise it with any change that moves this model's numbers.
    version = 1
    options: tuple[str, ...] = ()  # which of smoothing, rho and knots it takes
    defaults: ClassVar[dict[str, Any]] = {}  # options of its own
    candidates: ClassVar[dict[str, tuple[Any, ...]]] = {}  # the values among which "auto" chooses, by BIC
    complements: ClassVar[dict[str, str]] = {}  # implied parameters that are 1 less an estimated one
    means: tuple[str, ...] = ("constant", "zero", "variance", "volatility")  # allowed; the default first
    nests: tuple[str, ...] = ()  # models that are special cases, with parameters of the same names
    smoothing = 0.0
    kinked = False  # the likelihood has kinks, and so many small local maxima
    multimodal = False  # it often has distant local maxima too
    has_narrow_maxima = False  # some have the shift beyond all but a few shocks, and few starts lead there
    # "variance", "sigma" or "log" if the level is that and the expected next state is linear in this one.
    # Forecasts are then exact, as they are for "moments" (see below); otherwise they are simulated.
    linear_in: str | None = None
    level_is_log = False
    intercept_name = "omega"  # what variance targeting sets
    no_long_run = ""  # why the variance has no long-run mean, whatever the parameters
    needs_kurtosis = False  # the expected variance is finite only if the shocks' fourth moment is
    has_orders = False  # it takes p and q other than 1
    needs_measure = False
    driver_lags = 0  # how many past values of a driver it reads
    has_feedback = False  # the unexpected return is not simply the residual

    carries: tuple[str, ...] = ("level",)  # the names of the state's parts
    # With a delay, the last part of the state is a queue: `advance` puts a value in, and reads there the one
    # that it put in `delay` periods before. That is how a moving sum drops its oldest term.
    delay = 0

    def __init__(self, choices: Choices) -> None:
        if not self.has_orders and (choices.p, choices.q) != (1, 1):
            raise ValueError(f"{choices.name} has one lag of each kind: leave p and q at 1")
        self.choices = choices
        given = {name: value for name, value in choices.own if value != "auto" or name not in self.candidates}
        self.own = self.defaults | given

    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def initial_state(self, p: Point, level: Value) -> list[Value]:
        """The state when the past was all at this level."""

    @abstractmethod
    def advance(self, p: Point, state: State, shock: Shock, regressors: Value) -> list[Value]:
        """The state after a shock. `regressors` is their weighted sum, in the unit of the level."""

    @abstractmethod
    def guess(self, guess: Guess) -> dict[str, float]:
        """Starting values, as reported for returns of unit variance; `alpha` also stands for `alpha1`."""

    def first_state(self, p: Point, level: Value) -> list[Value]:
        """The state that a sample begins in."""
        return self.initial_state(p, level)

    def kernel_variant(self) -> str:
        """Whatever of its own options changes the step, and so needs kernels of its own."""
        return repr(self.own)

    def own_persistence(self, p: Point) -> tuple[float, float | None] | None:
        """The persistence and half-life, where they are not those of a lasting rise in the level."""
        return (1.0, None) if self.no_long_run else None

    def derive(self, p: Point) -> Point:
        """Adds the values that the step uses but the search does not move."""
        return p

    def implied(self, p: Point) -> dict[str, Value]:
        """Values that are reported although they are not estimated."""
        return {}

    # The level.

    def level(self, p: Point, variance: Value) -> Value:
        return variance

    def volatility(self, p: Point, level: Value) -> Volatility:
        return Volatility.from_variance(level)

    def level_power(self, p: Point) -> Value:
        """λ: the level moves as σ^λ, or as ln σ if it is 0."""
        return 2.0

    def news_power(self, p: Point) -> Value:
        """ν: the impact grows as |z|^ν."""
        return 2.0

    def level_unit(self, p: Point) -> Value:
        """What one unit of the level is in the reported equation."""
        return power(p["scale"], self.level_power(p))

    def news_size(self, p: Point, shock: Shock) -> Value:
        """The size of a shock in the unit of the level, for regressors that move with it."""
        return shock.e * shock.e

    def kink(self, p: Point) -> float:
        """The z at which the impact is not smooth."""
        return 0.0

    def shock(self, p: Point, level: Value, e: Value, noise: Value = 0.0) -> Shock:
        """A given residual at a given level, with the realized measure that the model expects of it."""
        return self.measured(p, Shock(e, level, self.volatility(p, level)), noise)

    def measured(self, p: Point, shock: Shock, noise: Value) -> Shock:
        return replace(shock, log_measure=self.measure(p, shock, noise)) if self.needs_measure else shock

    # For `start="presample"`, which puts the level at the mean squared residual.

    def presample_terms(self, p: Point, shock: Shock) -> list[Value]:
        """What `presample_state` needs the sample means of."""
        return []

    def presample_state(self, p: Point, level: Value, means: State, regressors: Value) -> list[Value]:
        return self.first_state(p, level)

    # For `linear_in = "moments"`: products of the state's parts whose expectations follow a linear recursion.

    def moments(self, origins: np.ndarray) -> np.ndarray:
        """As [origin, moment], the variance first. An origin begins with the model's state and ends with its queue."""
        raise NotImplementedError

    def expected_moments(self, p: Point, moments: np.ndarray, rule: Rule) -> np.ndarray:
        """Those of the next period, given the rule for expectations over z."""
        raise NotImplementedError

    # For models in which a return is more than mean plus residual.

    def surprise(self, p: Point, e: Value, volatility: Volatility) -> Value:
        """The unexpected return that a residual causes. It must be at most quadratic in e."""
        return e

    def residual(self, p: Point, surprise: Value, volatility: Volatility) -> tuple[Value, Value]:
        """The inverse of `surprise`, and the log of its slope."""
        return surprise, 0.0

    def measure(self, p: Point, shock: Shock, noise: Value) -> Value:
        """The log of the realized measure that comes with a shock, given standard normal noise."""
        return 0.0

    def measure_loglik(self, p: Point, shock: Shock) -> Value:
        return 0.0

    def series(self, p: Point, state: State, shock: Shock) -> dict[str, np.ndarray]:
        """Further series for `Fit.series`, in the units of the returns."""
        return {}

    # For limits that are no box.

    barrier_meaning = ""

    def barrier(self, p: Point, shock: Shock) -> Value:
        """A penalty that keeps the search from where the likelihood is unbounded, and is zero elsewhere."""
        return 0.0

    def vanishing(self, p: Point) -> dict[str, Value]:
        """Whether each named parameter has reached a bound that its search coordinate only approaches."""
        return {}

    def unsupported(self, standardised: np.ndarray) -> dict[str, np.ndarray]:
        """Whether each window (a row of standardised returns) has too few observations for a parameter."""
        return {}


def penalty_below(value: Value, floor: float) -> Value:
    shortfall = maximum(1 - value / floor, 0.0)
    return 1e4 * shortfall * shortfall * shortfall


VARIANCE_INTERCEPT = Parameter("omega", SMALLEST_INTERCEPT, transform=in_units(2), lower_meaning="omega = 0")
