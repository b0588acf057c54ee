"""A process's kernels as the optimiser uses them."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from volengine.dynamics.kernels import Kernels
from volengine.model.process import Process
from volengine.numerics.caching import register_lanes
from volengine.numerics.compiler.kernel import Kernel
from volengine.numerics.compiler.program import Program


class SearchKernels(Kernels):
    @cached_property
    def likelihood(self) -> Kernel:
        trace = self._plain_likelihood if self.process.model.multimodal else self._likelihood
        return self._load(trace, register_lanes())

    def _plain_likelihood(self) -> Program:
        """Scouts leave it few passes, and which of many maxima those reach can hang on the last bit."""
        return replace(self._likelihood(), plain_rounding=True)

    @cached_property
    def layout(self) -> np.ndarray:
        """For `optimiser.pieces`. Empty for a slow second state or a presample, which outlast a burn-in."""
        process, last_state = self.process, self.fields["last_state"]
        if process.carried > 1 or process.spec.start == "presample":
            return np.empty(0, np.int64)
        first_variance = len(process.names) + process.constants.index("first_variance")
        places = [first_variance, self.fields["most_precise"].start, last_state.start, last_state.stop]
        return np.array(places, np.int64)


@lru_cache(maxsize=512)
def search_kernels(process: Process) -> SearchKernels:
    return SearchKernels(process)
