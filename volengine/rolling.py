"""The same model on rolling or expanding windows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from volengine.estimation import fewest_returns, make_spec
from volengine.fitting.estimate import Estimate
from volengine.fitting.inputs import as_sample, check_usable
from volengine.fitting.optimum import optimum_of
from volengine.fitting.prefilter import Prefilter
from volengine.fitting.sample import Sample
from volengine.fitting.search import Search
from volengine.fitting.solution import Solution
from volengine.fitting.windows import Windows
from volengine.model.spec import Spec
from volengine.numerics.checks import check_count

_WINDOWS_AT_ONCE = 1024
_WARM_REACH = 0.02  # of a window's length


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
    **options: Any,
) -> pl.DataFrame:
    """Refits every `step` periods, to the last `window` returns or, if `expanding`, to all so far.

    A row per window: `end` (the date of its last return, or else its position), `loglik`, `status`, the
    parameters, and `forecast`, the next period's variance. `between` adds the periods between refits, filtered
    with the last estimates, and a column `refit`. Takes the options of `fit`.
    """
    sample = as_sample(returns, dates, exog, realized)
    spec = make_spec(model, sample, options)
    check_count("window", window, fewest_returns(spec))
    check_count("step", step)
    check_usable(sample.returns, window)
    stops = np.arange(window, len(sample) + 1, step)

    tables = []
    for batch, solution, prefilter in _solutions(sample, spec, stops, window, step, expanding):
        table = _table(solution).insert_column(0, pl.Series("end", batch - 1))
        if between:
            table = pl.concat(_filtered_forward(table, solution, sample, spec, step, prefilter))
        tables.append(table)
    table = pl.concat(tables)
    return (
        table
        if sample.dates is None
        else table.with_columns(end=pl.Series(sample.dates[table["end"].to_numpy()]))
    )


def _solutions(
    sample: Sample, spec: Spec, stops: np.ndarray, window: int, step: int, expanding: bool
) -> Iterator[tuple[np.ndarray, Solution, Prefilter | None]]:
    if expanding or spec.prefilter:
        for stop in stops:
            part = sample[0 if expanding else stop - window : stop]
            part, prefilter = part.prefiltered() if spec.prefilter else (part, None)
            yield stop[None], Search(Windows.whole(part.columns(spec))).solve(spec), prefilter
        return
    # The best of several maxima can change from one day to the next.
    reach = 0 if spec.variance_model().multimodal else int(window * _WARM_REACH)
    data, spacing = sample.columns(spec), max(1, reach // step)
    at_once = spacing * max(1, _WINDOWS_AT_ONCE // spacing)
    for first in range(0, len(stops), at_once):
        batch = stops[first : first + at_once]
        yield batch, _warm_started(Windows(data, batch - window, window), spec, spacing), None


def _warm_started(windows: Windows, spec: Spec, spacing: int) -> Solution:
    """Every `spacing`-th window is searched afresh, so that no local maximum is handed on for long.

    The others start from the last of those before them: a later one would be a look ahead.
    """
    order = np.arange(len(windows))
    cold = Search(windows.take(order[::spacing])).solve(spec)
    if spacing == 1:
        return cold
    anchor = order // spacing
    earlier = {name: values[anchor] for name, values in cold.reported().items()}
    contested = (cold.climbs.rivals[anchor] > 0) & (order % spacing > 0)
    return Search(windows).resume(spec, earlier, contested)


def _table(solution: Solution) -> pl.DataFrame:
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
    return table.insert_column(1, pl.Series("status", solution.status.tolist()))


def _filtered_forward(
    table: pl.DataFrame,
    solution: Solution,
    sample: Sample,
    spec: Spec,
    step: int,
    prefilter: Prefilter | None,
) -> Iterator[pl.DataFrame]:
    for window, end in enumerate(table["end"]):
        later, row = sample[end + 1 : end + step], table.slice(window, 1)
        estimate = Estimate(spec, sample[: end + 1], optimum_of(solution, window), prefilter)
        dynamics = estimate.dynamics
        with np.errstate(all="ignore"):
            variance = dynamics.variance(estimate.continued(later).states[:, 0]) * dynamics.scale**2
        ahead = np.arange(len(variance))
        yield row[np.zeros_like(ahead)].with_columns(
            end=pl.Series(end + ahead),
            forecast=pl.Series(variance, nan_to_null=True),
            refit=pl.Series(ahead == 0),
        )
