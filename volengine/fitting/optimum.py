"""Where a search ended for one window, as plain data, with its status put into words."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from volengine.fitting.covariance import Information
from volengine.fitting.search.solution import Solution


@dataclass(frozen=True)
class Optimum:
    x: np.ndarray
    constants: dict[str, float]
    params: dict[str, float]
    loglik: float
    status: str
    message: str
    bounds_hit: dict[str, str]  # parameter name to "c = 1" and the like
    estimated: np.ndarray  # by coordinate
    free: np.ndarray  # estimated, and not on a bound
    uncertain: list[str]  # the reported parameters that depend on an estimated one
    information: Information
    first_state: np.ndarray
    last_state: np.ndarray


def optimum_of(solution: Solution, window: int = 0) -> Optimum:
    problem, x = solution.problem, solution.climbs.x[window]
    record, fields = solution.climbs.records[window], problem.kernels.fields

    def field(name: str) -> np.ndarray:
        return record[fields[name]]

    feasible = math.isfinite(record[0])
    params = dict(zip(problem.kernels.reported, field("reported").tolist(), strict=True))
    params = params | dict(problem.process.spec.fixed) if feasible else dict.fromkeys(params, math.nan)
    estimated = problem.box[window, 0] < problem.box[window, 1]
    at_lower, at_upper = (side[window] for side in solution.on_bounds)
    held = solution.climbs.held[window]
    stuck, bounds_hit = at_lower | at_upper | held, {}
    for index in stuck.nonzero()[0]:
        parameter = problem.process.parameters[index]
        meaning = (
            parameter.lower_meaning if at_lower[index] else parameter.upper_meaning if at_upper[index] else ""
        )
        bounds_hit[parameter.name] = (
            parameter.name not in dict(problem.process.spec.bounds) and meaning
        ) or (f"{parameter.name} = {params[parameter.name]:.4g}")
    if feasible and field("barrier")[0] > 0:
        bounds_hit["barrier"] = problem.process.model.barrier_meaning
    jacobian = field("jacobian").reshape(-1, len(x))
    moved = jacobian[len(x) :].any(axis=1, where=estimated)
    uncertain = list(compress(params, estimated.tolist() + moved.tolist()))
    for_inference = solution.inference_records[window] if estimated.any() else record
    hessian, outer = (for_inference[fields[name]].reshape(-1, len(x)) for name in ("hessian", "outer"))
    free = estimated & ~stuck
    if tie := solution.ties.get(window):
        hessian, outer, jacobian = tie.hessian(hessian), tie.basis.T @ outer @ tie.basis, jacobian @ tie.basis
        free[tie.index] = False
        if problem.process.spec.target:
            estimated[tie.index] = False
        else:
            bounds_hit["persistence"] = "persistence = 1"
    status = str(solution.status[window])
    dropped = [name for name, lacking in problem.unsupported.items() if lacking[window]]
    message = _message(status, feasible, estimated.any(), bounds_hit, solution.climbs.slope[window])
    if feasible and (flaws := [flaw for flaw, windows in solution.flaws.items() if windows[window]]):
        message = (
            f"The best point is degenerate: {flaws[0]}. Many equal returns, a few extreme ones or a regressor of "
            "either sign can do that. Check the data, or try normal errors, stationary=True or a longer sample."
        )
    elif status == "failed" and problem.process.spec.target:
        message += " With target=True the variance must have a long-run mean, and the best parameters may give it none."
    elif status == "failed" and problem.process.spec.stationary:
        message += (
            " With stationary=True, the parameters that are fixed or bounded must allow a persistence of 1."
        )
    if held.any():
        message += " It is held at the best of the models it nests, since no maximum was found beyond."
    if status != "failed" and (beyond := solution.climbs.highest[window] - record[0]) > 0.02:
        message += f" The log-likelihood is {beyond:.2f} higher on a ridge where the search found no maximum."
    if dropped:
        message += (
            f" Too few observations lie beyond the knots of {', '.join(dropped)}, so those slopes are 0."
        )
    return Optimum(
        x=x,
        constants={name: float(values[window]) for name, values in problem.constants.items()},
        params=params,
        loglik=float(solution.loglik[window]),
        status=status,
        message=message,
        bounds_hit=bounds_hit,
        estimated=estimated,
        free=free,
        uncertain=uncertain,
        information=Information(-hessian, outer, jacobian, tie.basis if tie else None),
        first_state=field("first_state"),
        last_state=field("last_state"),
    )


def _message(status: str, feasible: bool, estimated: bool, bounds_hit: dict[str, str], slope: float) -> str:
    if not feasible:
        return (
            "The likelihood is not finite at any point tried: a variance is negative or explodes, or a return is "
            "impossible under the model. Check the parameters that are fixed or bounded."
        )
    if status == "failed":
        return (
            f"No optimum was reached: the gradient is still {math.sqrt(slope):.2g} standard errors long at the best "
            "point. Look for errors in the returns, or try a longer sample or a smaller model."
        )
    if status == "boundary":
        return f"An optimum on a bound: {', '.join(bounds_hit.values())}."
    return "An interior optimum: the gradient vanishes." if estimated else "All parameters were given."
