"""A pickled `Fit` names the modules of its parts. These aliases open those of releases that kept them elsewhere."""

import sys
from types import ModuleType

from volengine.dynamics.stationarity import Stationarity
from volengine.fitting.covariance import Information
from volengine.fitting.optimum import Optimum
from volengine.fitting.samples.prefilter import Prefilter
from volengine.fitting.samples.sample import Sample
from volengine.model.spec import Spec

_FORMER_HOMES = {
    "volengine.covariance.Information": Information,
    "volengine.outcome.Outcome": Optimum,
    "volengine.prefilter.Prefilter": Prefilter,
    "volengine.sample.Sample": Sample,
    "volengine.spec.Spec": Spec,
    "volengine.stationarity.Stationarity": Stationarity,
}


def register_former_modules() -> None:
    for path, kind in _FORMER_HOMES.items():
        module, _, name = path.rpartition(".")
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, kind)
