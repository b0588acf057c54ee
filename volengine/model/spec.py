"""A model and its options, checked: everything about a fit except the data."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from volengine.model.distributions import DISTRIBUTIONS
from volengine.model.means import MEANS, Mean
from volengine.model.parameters import Parameter, times
from volengine.model.variance import ALIASES, MODELS, OTHER_NAMES
from volengine.model.variance.base import Choices, VarianceModel
from volengine.numerics.checks import check_count

_MOST_LAGS = 12
_LONGEST_CHOSEN_LAG = 260


@dataclass(frozen=True)
class Spec:
    """`fixed`, `bounds` and `initial` take mappings by parameter name; `exog` and `mean_exog` name regressors.

    Options that only one model has, such as MF2's `m`, are kept in `own`. `Spec.of` takes them like any other.
    """

    model: str = "garch"
    mean: str | None = None
    dist: str = "normal"
    ar: int | tuple[int, ...] = 0
    ma: int = 0
    p: int = 1
    q: int = 1
    start: str | float = "sample"
    smoothing: float | None = None
    fixed: Any = ()
    bounds: Any = ()
    initial: Any = ()
    prefilter: bool = False
    rho: float | None = None
    knots: tuple[float, ...] | None = None
    exog: tuple[str, ...] = ()
    stationary: bool = False
    target: bool = False
    mean_exog: tuple[str, ...] = ()
    own: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, model: str, **options: Any) -> "Spec":
        own = tuple(sorted((name, options.pop(name)) for name in OWN_OPTIONS if name in options))
        return cls(model, own=own, **options)

    def __getattr__(self, name: str) -> Any:
        if name in OWN_OPTIONS and name in (defaults := MODELS[self.canonical_model].defaults):
            return dict(self.own).get(name, defaults[name])
        raise AttributeError(name)

    def __post_init__(self) -> None:
        self._set("model", _model_name(self.model))
        model = MODELS[self.canonical_model]
        self._set("mean", _choice("mean", self.mean or model.means[0], MEANS))
        self._set("dist", _choice("dist", self.dist, DISTRIBUTIONS))
        if self.mean not in model.means:
            raise ValueError(f"{self.model} is a model of the risk premium: it needs mean={model.means[0]!r}")
        self._set("ar", _ar_lags(self.ar))
        for name, least in (("ma", 0), ("p", 1), ("q", 0)):
            check_count(name, getattr(self, name), least, _MOST_LAGS)
            self._set(name, int(getattr(self, name)))
        for option in dict(self.own).keys() - model.defaults.keys():
            raise ValueError(f"{self.model} has no use for {option}: leave it out")
        for option in ("smoothing", "rho", "knots"):
            if getattr(self, option) is not None and option not in model.options:
                raise ValueError(f"{self.model} has no use for {option}: leave it out")
        for option in ("stationary", "target"):
            if getattr(self, option) not in (True, False):
                raise ValueError(f"{option} must be True or False, not {getattr(self, option)!r}")
        self._check_numbers()
        self._set("exog", tuple(self.exog))
        self._set("mean_exog", tuple(self.mean_exog))
        self._check_constraints()
        if self.target:
            self._check_target(model)

    def _check_target(self, model: type[VarianceModel]) -> None:
        dist = DISTRIBUTIONS[self.dist]
        if model.no_long_run:
            raise ValueError(f"{self.model} cannot target a variance: {model.no_long_run}")
        if model.level_is_log and dist.tail_exponent({q.name: q.start for q in dist.parameters}) == 0:
            raise ValueError(
                f"With {self.dist} errors the variance of {self.model} has no mean to target: use normal or ged errors"
            )
        if model.intercept_name in dict(self.fixed + self.bounds):
            raise ValueError(f"target=True sets {model.intercept_name}, so it cannot be fixed or bounded too")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_numbers(self) -> None:
        if self.start not in ("sample", "presample") and not (
            _is_number(self.start) and float(self.start) > 0
        ):
            raise ValueError(
                f"start must be 'sample', 'presample' or a positive variance, not {self.start!r}"
            )
        if self.smoothing is not None and not (_is_number(self.smoothing) and 0 <= self.smoothing <= 1):
            raise ValueError(f"smoothing must be a number from 0 to 1, not {self.smoothing!r}")
        if self.rho is not None and not (_is_number(self.rho) and 0 < self.rho < 1):
            raise ValueError(f"rho is a discount factor between 0 and 1, not {self.rho!r}")
        if self.knots is not None:
            knots = list(self.knots) if isinstance(self.knots, Collection) else []
            if not knots or not all(_is_number(k) and k > 0 for k in knots):
                raise ValueError(
                    "knots must list positive distances in standard deviations, such as [1, 2, 3]"
                )
            self._set("knots", tuple(sorted(set(map(float, knots)))))

    def _check_constraints(self) -> None:
        for option in ("fixed", "bounds", "initial"):
            given = getattr(self, option)
            if given and not isinstance(given, Mapping | tuple):
                raise ValueError(f"{option} must map parameter names to values, such as {{'beta': ...}}")
            check = _interval if option == "bounds" else _number
            checked = (self._as_estimated(n, check(option, n, v)) for n, v in dict(given or ()).items())
            self._set(option, tuple(sorted(dict(checked).items())))
        known = [parameter.name for parameter in self.parameters()]
        for name, _ in (*self.fixed, *self.bounds, *self.initial):
            if name not in known:
                raise ValueError(f"{self.model} does not estimate {name!r}; it estimates {', '.join(known)}")
        for name in dict(self.fixed).keys() & dict(self.bounds).keys():
            raise ValueError(f"{name} is both fixed and bounded: choose one")

    def _as_estimated(self, name: str, value: Any) -> tuple[str, Any]:
        """A limit on EWMA's decay, for one, is a limit on its α."""
        other = MODELS[self.canonical_model].complements.get(name)
        if other is None:
            return name, value
        if isinstance(value, tuple):
            return other, tuple(None if end is None else 1 - end for end in reversed(value))
        return other, 1 - value

    @property
    def ar_lags(self) -> tuple[int, ...]:
        return self.ar if isinstance(self.ar, tuple) else tuple(range(1, self.ar + 1))

    def alternatives(self, rows: int) -> list["Spec"]:
        """What an option set to "auto" stands for. Candidates are spans, up to a quarter of the sample."""
        for name, value in self.own:
            if value == "auto":
                shortest, *longer = MODELS[self.canonical_model].candidates[name]
                values = [shortest, *(length for length in longer if 4 * length <= rows)]
                chosen = [replace(self, own=tuple((dict(self.own) | {name: v}).items())) for v in values]
                return [spec for each in chosen for spec in each.alternatives(rows)]
        return [self]

    @property
    def canonical_model(self) -> str:
        return ALIASES.get(self.model, self.model)

    def variance_model(self) -> VarianceModel:
        name = self.canonical_model
        return MODELS[name](
            Choices(name, self.dist, self.p, self.q, self.smoothing, self.knots, bool(self.exog), self.own)
        )

    def mean_model(self) -> Mean:
        return Mean(str(self.mean), self.ar_lags, self.ma, self.mean_exog)

    def parameters(self) -> list[Parameter]:
        """In the order they are reported. A variance model may redefine a parameter of the mean."""
        model = self.variance_model()
        # A negative weight could make σ^λ negative on new data; a logarithm is safe.
        lower = -math.inf if model.level_is_log else 0.0

        def regressor(index: int, name: str) -> Parameter:
            return Parameter(
                f"x_{name}", lower, transform=times(lambda p: model.level_unit(p) / p[f"x{index}_scale"])
            )

        regressors = [regressor(index, name) for index, name in enumerate(self.exog)]
        parts = [*self.mean_model().parameters(), *model.parameters(), *regressors]
        return list({p.name: p for p in (*parts, *DISTRIBUTIONS[self.dist].parameters)}.values())

    def with_model(self, model: str, **changes: Any) -> "Spec":
        """The same options for a related model, less those that it does not have."""
        other = MODELS[ALIASES.get(model, model)]
        dropped: dict[str, Any] = {o: None for o in ("smoothing", "rho", "knots") if o not in other.options}
        dropped["own"] = tuple(item for item in self.own if item[0] in other.defaults)
        bare = replace(self, model=model, fixed=(), bounds=(), initial=(), **dropped, **changes)
        known = {parameter.name for parameter in bare.parameters()}
        kept: dict[str, Any] = {
            option: tuple(item for item in getattr(self, option) if item[0] in known)
            for option in ("fixed", "bounds", "initial")
        }
        return replace(bare, **kept)

    def options(self) -> dict[str, Any]:
        """The keyword arguments that differ from the defaults."""
        changed = [f.name for f in fields(self)[1:-1] if getattr(self, f.name) != f.default]
        return {
            n: dict(getattr(self, n)) if n in ("fixed", "bounds", "initial") else getattr(self, n)
            for n in changed
        } | dict(self.own)

    def __str__(self) -> str:
        return f"{self.model} ({', '.join(f'{name}={value}' for name, value in self.options().items())})"


OWN_OPTIONS = tuple(sorted({name for model in MODELS.values() for name in model.defaults}))
OPTIONS = (
    *(f.name for f in fields(Spec) if f.name not in ("model", "exog", "mean_exog", "own")),
    *OWN_OPTIONS,
)


def _ar_lags(given: Any) -> int | tuple[int, ...]:
    """An order, or chosen lags; [1, 2, 3] is the order 3."""
    if isinstance(given, str) or not isinstance(given, Collection):
        check_count("ar", given, 0, _MOST_LAGS)
        return int(given)
    for lag in given:
        check_count("each lag in ar", lag, 1, _LONGEST_CHOSEN_LAG)
    lags = tuple(sorted(set(map(int, given))))
    if len(lags) > _MOST_LAGS:
        raise ValueError(f"ar lists {len(lags)} lags: choose at most {_MOST_LAGS}")
    return len(lags) if lags == tuple(range(1, len(lags) + 1)) else lags


def _model_name(name: str) -> str:
    if str(name).lower() == "agarch":
        raise ValueError(
            "AGARCH names two different models: use 'avgarch' for Hentschel's absolute value GARCH, "
            "or 'qgarch' for Engle and Ng's asymmetric GARCH"
        )
    if str(name).lower() == "ngarch":
        raise ValueError(
            "NGARCH names two different models: arch's is 'nagarch' here, and rugarch's is 'narch'"
        )
    if str(name).lower() == "arch":
        raise ValueError("ARCH(p) is 'garch' without variance lags: use model='garch', q=0")
    if ours := OTHER_NAMES.get("".join(filter(str.isalnum, str(name).lower()))):
        raise ValueError(f"What others call {name} is {ours!r} here: use that name")
    return _choice("model", name, [*ALIASES, *MODELS])


def _choice(option: str, given: str, known: Collection[str]) -> str:
    name = str(given).lower()
    if name in known:
        return name
    close = difflib.get_close_matches(name, known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"Unknown {option} {given!r}.{hint} Choose from: {', '.join(known)}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _number(option: str, name: str, value: Any) -> float:
    if not _is_number(value):
        raise ValueError(f"{option}[{name!r}] must be a finite number, not {value!r}")
    return float(value)


def _interval(option: str, name: str, value: Any) -> tuple[float | None, float | None]:
    """None keeps the default bound on that side."""
    try:
        lower, upper = (None if end is None else float(end) for end in value)
    except (TypeError, ValueError):
        raise ValueError(f"{option}[{name!r}] must be a pair (lower, upper), not {value!r}") from None
    if not (-math.inf if lower is None else lower) < (math.inf if upper is None else upper):
        raise ValueError(f"{option}[{name!r}] needs lower < upper; to hold it at one value, use fixed")
    return lower, upper
