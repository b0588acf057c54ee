"""The same model on rolling or expanding windows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.kernels import kernels_for
from volengine.fitting.estimate import Estimate
from volengine.fitting.optimum import optimum_of
from volengine.fitting.samples.idle import find_idle, repeats
from volengine.fitting.samples.inputs import as_sample, check_usable, with_mean_regressors
from volengine.fitting.samples.sample import Sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.solution import Solution
from volengine.fitting.search.strategy import Search
from volengine.forking import builds_table
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.numerics.checks import check_count
from volengine.univariate import fewest_returns, make_spec

_WINDOWS_AT_ONCE = 1024
_WARM_REACH = 0.02  # of a window's length


@builds_table
def roll(
    returns: Any,
    model: str = "garch",
    *,
    window: int = 1000,
    step: int = 1,
    expanding: bool = False,
    between: bool = False,
    dates: Any = None,
    exog: Any = None,
    realized: Any = None,
    mean_exog: Any = None,
    driver: Any = None,
    **options: Any,
) -> pl.DataFrame:
    """Refits every `step` periods, to the last `window` returns or, if `expanding`, to all so far.

    A row per window: `end` (the date of its last return, or else its position), `loglik`, `status`, the
    parameters, and `forecast`, the next period's variance. `between` adds the periods between refits, filtered
    with the last estimates, and a column `refit`. Takes the options of `fit`.
    """
    sample = with_mean_regressors(
        as_sample(returns, dates, exog, realized, driver=driver), returns, dates, mean_exog
    )
    spec = make_spec(model, sample, options)
    given, sample = len(sample), sample.driven(process_for(spec).model.driver_lags)
    check_count("window", window, fewest_returns(spec))
    check_count("step", step)
    check_usable(sample.returns, window, bool(spec.ar))
    stops = np.arange(window, len(sample) + 1, step)

    is_alone = _need_own_fit(sample, spec, stops, window) | expanding
    tables = [
        _fitted_alone(sample, spec, 0 if expanding else stop - window, stop, step if between else None)
        for stop in stops[is_alone]
    ]
    for batch, solution in () if is_alone.all() else _solutions(sample, spec, stops, window, step):
        table, wanted = _table(solution, batch), ~is_alone[(batch - window) // step]
        if not between:
            tables.append(table.filter(wanted))
        for i in np.flatnonzero(wanted).tolist() if between else ():
            estimate = Estimate(spec, sample[batch[i] - window : batch[i]], optimum_of(solution, i), None)
            tables.append(_carried_on(table[i], estimate, sample[batch[i] : batch[i] + step - 1]))
    columns = ["end", "loglik", "status", *kernels_for(process_for(spec)).reported, "forecast"]
    empty = pl.DataFrame(schema=dict.fromkeys(columns, pl.Float64) | {"end": pl.Int64, "status": pl.String})
    table = pl.concat([empty, *tables], how="diagonal").sort("end")
    if sample.dates is None:
        return table.with_columns(pl.col("end") + given - len(sample))
    return table.with_columns(end=pl.Series(sample.dates[table["end"].to_numpy()]))


def _need_own_fit(sample: Sample, spec: Spec, stops: np.ndarray, window: int) -> np.ndarray:
    """Windows that cannot share an array with the others, or whose forecast may need the floor under a regressor."""
    is_alone = np.full(len(stops), spec.prefilter or spec.alternatives(window) != [spec])
    for values in sample.exog.values():
        is_alone |= values[stops - 1] < 0
    repeated = np.append(0, repeats(sample.returns).cumsum())
    for i in np.flatnonzero(repeated[stops - 1] > repeated[stops - window]):
        rows = slice(stops[i] - window, stops[i])
        try:
            is_alone[i] |= bool(
                find_idle(sample.returns[rows], None if sample.dates is None else sample.dates[rows])
            )
        except ValueError:
            is_alone[i] = True
    return is_alone


def _fitted_alone(sample: Sample, spec: Spec, first: int, stop: int, step: int | None) -> pl.DataFrame:
    """With a `step`, the periods up to the next refit too."""
    later = sample[stop : stop + (step or 1) - 1]
    try:
        part = sample[first:stop].traded()
    except ValueError:  # mostly zeros
        part = sample[:0]
    if len(part) < fewest_returns(spec):
        ahead = np.arange(len(later) + 1)
        table = pl.DataFrame({"end": stop - 1 + ahead, "status": "failed", "refit": ahead == 0})
    else:
        part, prefilter = part.prefiltered() if spec.prefilter else (part, None)
        spec, solution = Search(Windows.whole(part.columns(spec))).choose(spec)
        estimate = Estimate(spec, part, optimum_of(solution), prefilter)
        table = _carried_on(_table(solution, np.array([stop])), estimate, later)
    return table if step else table.drop("refit")


def _solutions(
    sample: Sample, spec: Spec, stops: np.ndarray, window: int, step: int
) -> Iterator[tuple[np.ndarray, Solution]]:
    # The best of several maxima can change from one day to the next, and a warm start heeds no condition.
    reach = (
        0 if spec.variance_model().multimodal or spec.stationary or spec.target else int(window * _WARM_REACH)
    )
    data, spacing = sample.columns(spec), max(1, reach // step)
    at_once = spacing * max(1, _WINDOWS_AT_ONCE // spacing)
    for first in range(0, len(stops), at_once):
        batch = stops[first : first + at_once]
        yield batch, _warm_started(Windows(data, batch - window, window), spec, spacing)


def _warm_started(windows: Windows, spec: Spec, spacing: int) -> Solution:
    """Every `spacing`-th window is searched afresh, so that no local maximum is handed on for long.

    The others start from the last of those before them: a later one would be a look ahead.
    """
    order = np.arange(len(windows))
    cold = Search(windows.take(order[::spacing])).solve(spec)
    if spacing == 1:
        return cold
    searched = order // spacing
    earlier = {name: values[searched] for name, values in cold.reported().items()}
    contested = (cold.climbs.rivals[searched] > 0) & (order % spacing > 0)
    return Search(windows).resume(spec, earlier, contested)


def _table(solution: Solution, stops: np.ndarray) -> pl.DataFrame:
    problem, model = solution.problem, solution.problem.process.model
    level = problem.field(solution.climbs.records, "last_state")[:, 0]
    with np.errstate(all="ignore"):
        variance = model.volatility(model.derive(problem.point(solution.climbs.x)), level).variance
        figures = {
            "loglik": solution.loglik,
            **solution.reported(),
            "forecast": variance * problem.constants["scale"] ** 2,
        }
    feasible = np.isfinite(solution.climbs.values)
    table = pl.DataFrame(
        {name: np.where(feasible, values, np.nan) for name, values in figures.items()}, nan_to_null=True
    )
    table = table.with_columns(end=pl.Series(stops - 1), status=pl.Series(solution.status.tolist()))
    return table.with_columns(forecast=pl.when(pl.col("status") != "failed").then("forecast"))


def _carried_on(row: pl.DataFrame, estimate: Estimate, later: Sample) -> pl.DataFrame:
    """A window's row, and one for each later return, filtered with its estimates."""
    dynamics, ahead = estimate.dynamics, np.arange(len(later) + 1)
    with np.errstate(all="ignore"):
        variance = dynamics.variance(estimate.continued(later).states[:, 0]) * dynamics.scale**2
    variance[~np.isfinite(variance) | (estimate.optimum.status == "failed")] = np.nan
    return row[np.zeros_like(ahead)].with_columns(
        end=pl.Series(row["end"][0] + ahead),
        forecast=pl.Series(variance, nan_to_null=True),
        refit=pl.Series(ahead == 0),
    )
