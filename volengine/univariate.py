"""Fits to one series: one model, the whole family, or any list of specifications."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from volengine.fitting.optimum import optimum_of
from volengine.fitting.samples.inputs import FEWEST_RETURNS, as_sample, check_usable, with_mean_regressors
from volengine.fitting.samples.prefilter import LAGS
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.fitting.samples.sample import Sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.problem import Problem
from volengine.fitting.search.solution import Solution
from volengine.fitting.search.strategy import LocalOptima, Search
from volengine.model.process import process_for
from volengine.model.spec import OPTIONS, Spec
from volengine.model.variance import CELLS
from volengine.results import Fit


def fit(
    returns: Any,
    model: str = "garch",
    *,
    mean: str | None = None,
    dist: str = "normal",
    ar: int | Sequence[int] = 0,
    ma: int = 0,
    p: int = 1,
    q: int = 1,
    start: str | float = "sample",
    smoothing: float | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    initial: Mapping[str, float] | None = None,
    prefilter: bool = False,
    rho: float | None = None,
    knots: Sequence[float] | None = None,
    stationary: bool = False,
    target: bool = False,
    dates: Any = None,
    exog: Any = None,
    realized: Any = None,
    mean_exog: Any = None,
    driver: Any = None,
    **own: Any,
) -> Fit:
    """Fits one model by maximum likelihood to returns in any unit: NumPy, pandas, Polars or a list.

    Missing values at either end are dropped. Prices, constant returns, gaps, and fewer than 50 returns or five for each
    parameter raise a ValueError. To fit a rate that wanders as prices do, such as inflation, give ar=1.

    dates      optional, oldest first; by default those of a pandas index, or of a table's column of dates. Series that
               have dates are matched to the returns by date, two pandas objects by label, and others by position
    mean       "zero", "constant" (the default), or "variance" or "volatility" for a risk premium
    dist       of the shocks, such as "normal", "t" or "skewt"; docs/explanation/models.md lists them all
    ar, ma     lags of returns and of residuals in the mean; ar may list chosen lags, such as [1, 5, 22]
    p, q       lags of shocks and of variances; q=0 is ARCH
    start      the first variance: "sample", "presample" or a number
    smoothing  how much the kink of |z| is rounded
    fixed, bounds, initial   values, (lower, upper) pairs and starting values, by parameter name
    prefilter  first remove weekday means and six lags, as Engle and Ng do; needs dates
    rho        the discount factor of the feedback models
    knots      the knots of `pnp`, in standard deviations
    stationary hold the persistence at or below 1
    target     set the intercept so that the long-run variance is the sample's
    m          the window of `mf2`, or "auto" to choose it by BIC
    mean_exog  regressors for the mean, by name; a period's value explains that period's return
    exog       regressors for the variance, by name; a period's value moves the next period's variance
    realized   each period's realized variance, for `realized-garch`
    driver     for `midas`, a table of date (when the value became known) and value; by default, monthly variance
    lags       how many of the driver's past values `midas` reads
    """
    sample = with_mean_regressors(
        as_sample(returns, dates, exog, realized, driver=driver), returns, dates, mean_exog
    )
    orders = {"ar": ar, "ma": ma, "p": p, "q": q}
    limits = {
        "fixed": fixed,
        "bounds": bounds,
        "initial": initial,
        "stationary": stationary,
        "target": target,
    }
    others = {"start": start, "smoothing": smoothing, "prefilter": prefilter, "rho": rho, "knots": knots}
    spec = make_spec(model, sample, {"mean": mean, "dist": dist, **orders, **limits, **others, **own})
    return _fit_all(sample, [spec], nested=False)[0]


def fit_family(
    returns: Any,
    *,
    dates: Any = None,
    exog: Any = None,
    realized: Any = None,
    mean_exog: Any = None,
    **options: Any,
) -> dict[str, Fit]:
    """Fits all 20 cells of Hentschel's family, none below a cell it nests. Takes the options of `fit`."""
    sample = with_mean_regressors(as_sample(returns, dates, exog, realized), returns, dates, mean_exog)
    specs = _family_specs(make_spec("free-both", sample, options))
    return dict(zip(CELLS, _fit_all(sample, specs, nested=True), strict=True))


def fit_many(
    returns: Any,
    specs: Sequence[Spec],
    *,
    dates: Any = None,
    exog: Any = None,
    realized: Any = None,
    driver: Any = None,
    local_optima: LocalOptima | None = None,
) -> list[Fit]:
    """Fits each specification, searching the models that they nest only once.

    An empty `local_optima` is filled with those found. They spare a fit of nearly the same returns most of its search.
    """
    return _fit_all(
        as_sample(returns, dates, exog, realized, driver=driver),
        specs,
        nested=True,
        local_optima=local_optima,
    )


def filter(
    returns: Any,
    model: str,
    params: Mapping[str, float],
    *,
    dates: Any = None,
    exog: Any = None,
    realized: Any = None,
    mean_exog: Any = None,
    driver: Any = None,
    **options: Any,
) -> Fit:
    """The model with the given parameters on these returns; nothing is estimated.

    Like any fit it starts from the variance of these returns. To go on to new days without looking ahead, use
    `Fit.filter`.
    """
    sample = with_mean_regressors(
        as_sample(returns, dates, exog, realized, driver=driver), returns, dates, mean_exog
    )
    free = make_spec(model, sample, options)
    names = process_for(free).names
    complements = process_for(free).model.complements
    params = {other: 1 - params[name] for name, other in complements.items() if name in params} | dict(params)
    if missing := [name for name in names if name not in params]:
        raise ValueError(f"params lacks {', '.join(missing)}: {model} needs {', '.join(names)}")
    spec = replace(free, fixed={name: params[name] for name in names}, bounds=(), initial=(), target=False)
    check_usable(sample.returns, 2 + 3 * LAGS * spec.prefilter, bool(spec.ar))
    sample = sample.driven(process_for(spec).model.driver_lags).traded()
    sample, prefilter = sample.prefiltered() if spec.prefilter else (sample, None)
    windows, results = Windows.whole(sample.columns(spec)), []
    for each in spec.alternatives(len(sample)):
        problem = Problem(process_for(each), windows)
        given = problem.evaluate(problem.box[:, 0].copy())
        results.append(Fit(each, sample, optimum_of(Solution(problem, given)), prefilter))
    result = max(results, key=lambda candidate: candidate.loglik)
    for name, value in params.items() if result.status != "failed" else ():
        if not np.isclose(result.params.get(name, np.nan), value, rtol=1e-3, atol=1e-12):
            implied = (
                f"implies {name} = {result.params[name]:.4g}" if name in result.params else f"has no {name!r}"
            )
            raise ValueError(f"{spec} {implied}: correct params, or the model and its options")
    return result


def make_spec(model: str, sample: Sample, options: Mapping[str, Any]) -> Spec:
    if unknown := [name for name in options if name not in OPTIONS]:
        raise ValueError(f"Unknown option {unknown[0]!r}. Choose from: {', '.join(OPTIONS)}")
    given = tuple((name, value) for name, value in options.items() if value is not None)
    plain = isinstance(model, str) and all(type(value) in (str, int, bool) for _, value in given)
    spec = (_remembered_spec if plain else _new_spec)(
        model, tuple(sample.exog), tuple(sample.mean_exog or ()), given
    )
    if sample.realized is not None and not process_for(spec).model.needs_measure:
        raise ValueError(f"{model} does not use realized=: choose 'realized-garch', or pass it in exog=")
    if sample.driver and not process_for(spec).model.driver_lags:
        raise ValueError(f"{model} does not use driver=: choose 'midas'")
    return spec


def _new_spec(
    model: str, exog: tuple[str, ...], mean_exog: tuple[str, ...], options: tuple[tuple[str, Any], ...]
) -> Spec:
    return Spec.of(model, exog=exog, mean_exog=mean_exog, **dict(options))


_remembered_spec = lru_cache(maxsize=256)(_new_spec)


@lru_cache(maxsize=64)
def _family_specs(largest: Spec) -> tuple[Spec, ...]:
    if {"lambda", "nu"} & {name for name, _ in (*largest.fixed, *largest.bounds)}:
        raise ValueError(
            "The forms of the family are defined by lambda and nu: to limit them, use fit(returns, 'hentschel')"
        )
    return tuple(largest.with_model(cell) for cell in CELLS)


def fewest_returns(spec: Spec) -> int:
    return max(FEWEST_RETURNS, 5 * len(process_for(spec).names)) + LAGS * spec.prefilter


def _fit_all(
    sample: Sample, specs: Sequence[Spec], nested: bool, local_optima: LocalOptima | None = None
) -> list[Fit]:
    fewest = max(map(fewest_returns, specs), default=FEWEST_RETURNS)
    check_usable(sample.returns, fewest, all(spec.ar for spec in specs))
    sample = sample.driven(max((process_for(spec).model.driver_lags for spec in specs), default=0)).traded()
    if len(sample) < fewest:
        raise UnusableDataError(
            f"Too few returns: {len(sample)} with trading, where at least {fewest} are needed"
        )
    filtered = sample.prefiltered() if any(spec.prefilter for spec in specs) else None
    searches: dict[tuple[Any, ...], Search] = {}
    fits = []
    for spec in specs:
        observed, prefilter = filtered if filtered and spec.prefilter else (sample, None)
        data = (spec.prefilter, spec.exog, spec.mean_exog, process_for(spec).columns)
        if data not in searches:
            searches[data] = Search(Windows.whole(observed.columns(spec)), local_optima=local_optima)
        chosen, solution = searches[data].choose(spec, nested)
        fits.append(Fit(chosen, observed, optimum_of(solution), prefilter))
    return fits
