"""Compiles ahead of the fits, so that a caller can show progress and share the work among processes."""

from collections.abc import Iterable

import numpy as np

from volengine.dynamics.kernels import kernels_for
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.problem import Problem
from volengine.fitting.search.starts import guessed
from volengine.fitting.search.strategy import nested_specs
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.numerics.optimiser.scouting import ANYWHERE


def warm_up(specs: Iterable[Spec], optimiser: bool = True) -> None:
    """Compiles, or loads from disk, what fitting, filtering and forecasting these specifications need."""
    for spec in specs:
        process = process_for(spec)
        kernels = kernels_for(process)
        _ = kernels.filter, kernels.simulate
        for each in map(process_for, (spec, *nested_specs(spec))):
            _ = kernels_for(each).likelihood, each.model.multimodal and kernels_for(each).scout
        if optimiser:
            problem = Problem(process, Windows.whole(np.tile([[1.0], [2.0]], process.columns)))
            problem.evaluate(guessed(problem, 1)[:, 0])
            if process.model.multimodal:
                problem.scout(guessed(problem, 1), np.full(1, ANYWHERE), 0, 0.0, process.smoothing)
