"""The kernels of a process, all traced from its one step. Each is compiled when it is first needed."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np

from volengine.model.parameters import Point
from volengine.model.process import Process, Step
from volengine.numerics.caching import fingerprint, register_lanes
from volengine.numerics.compiler.derivatives import Differentiator, derivative
from volengine.numerics.compiler.functions import maximum, where
from volengine.numerics.compiler.graph import ZERO, Node, Value, as_node, symbol
from volengine.numerics.compiler.kernel import Kernel
from volengine.numerics.compiler.program import MOST_COLUMNS_A_LANE, Loop, Program
from volengine.numerics.compiler.sums import Sums

SCOUT_LANES = 16
PATH_LANES = 16  # a simulation step is short, and needs more paths in flight to keep the processor busy
_LARGEST_SQUARE = 50.0  # of a shock in `capped_squares`, so that one crash cannot fill that sum

_SOURCE = fingerprint("numerics/compiler/*.py", "model/**/*.py", "dynamics/kernels.py")
_loaded: dict[str, Kernel] = {}


def _symbols(stem: str, count: int) -> list[Node]:
    return [symbol(f"{stem}{i}") for i in range(count)]


@cache
def _source_of(model: type) -> str:
    """A model defined outside this package must also be recompiled when it changes."""
    file = Path(inspect.getfile(model))
    return "" if Path(__file__).parents[1] in file.parents else file.read_text(encoding="utf-8")


class Kernels:
    """The inputs of every kernel are the optimiser's vector, then the constants, then any state."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.x, self.row = _symbols("x", len(process.names)), _symbols("column", process.columns)
        self.state = _symbols("state", process.state_size)
        constants = {name: symbol(name) for name in process.constants}
        self.inputs = [*self.x, *constants.values()]
        self.point = process.point(self.x, constants)
        self.reported = {name: as_node(value) for name, value in process.report(self.point).items()}

        k, reported, state = len(self.x), len(self.reported), len(self.state)
        sizes = {"value": 1, "gradient": k, "hessian": k * k, "outer": k * k, "barrier": 1}
        sizes |= {"squares": 1, "capped_squares": 1, "most_precise": 1}
        sizes |= {"first_state": state, "last_state": state, "reported": reported, "jacobian": reported * k}
        self.record_size = 0
        self.fields: dict[str, slice] = {}  # of the likelihood kernel's results
        for name, size in sizes.items():
            self.fields[name] = slice(self.record_size, self.record_size + size)
            self.record_size += size

    @cached_property
    def likelihood(self) -> Kernel:
        trace = self._plain_likelihood if self.process.model.multimodal else self._likelihood
        return self._load(trace, register_lanes())

    @cached_property
    def layout(self) -> np.ndarray:
        """For `optimiser.pieces`. Empty for a slow second state or a presample, which outlast a burn-in."""
        process, last_state = self.process, self.fields["last_state"]
        if process.carried > 1 or process.spec.start == "presample" or process.columns > MOST_COLUMNS_A_LANE:
            return np.empty(0, np.int64)
        first_variance = len(process.names) + process.constants.index("first_variance")
        places = [first_variance, self.fields["most_precise"].start, last_state.start, last_state.stop]
        return np.array(places, np.int64)

    @cached_property
    def scout(self) -> Kernel:
        """A rough likelihood: its value, its gradient and the lower triangle of the expected information."""
        return self._load(self._scout, SCOUT_LANES)

    @cached_property
    def filter(self) -> Kernel:
        """Series: the mean, the residual, then the state after each row."""
        return self._load(self._filter, 1)

    @cached_property
    def simulate(self) -> Kernel:
        """Data: z, the measure's noise, known regressors. Series: return, variance, mean, residual, what is queued."""
        return self._load(self._simulate, PATH_LANES)

    @cached_property
    def sensitivity(self) -> Kernel:
        """Series: ∂ ln h_t / ∂x, then the period's scores."""
        return self._load(self._sensitivity, 1)

    def _load(self, trace: Callable[[], Program], lanes: int) -> Kernel:
        process, spec = self.process, self.process.spec
        parts = (spec.canonical_model, spec.mean, spec.dist, spec.ar, spec.ma, spec.p, spec.q, len(spec.exog))
        variant = (
            spec.start == "presample",
            bool(process.smoothing) > bool(process.model.kinked),
            spec.knots,
            len(spec.mean_exog),
            process.model.kernel_variant(),
        )
        pinned = [process.names.index(parameter.name) for parameter in process.pinned]
        key = f"{_SOURCE} {trace.__name__} {parts} {variant} {pinned} {_source_of(type(process.model))}"
        if key not in _loaded:
            _loaded[key] = Kernel(key, trace, lanes)
        return _loaded[key]

    @cached_property
    def _p(self) -> Point:
        return self.process.model.derive(self.point)

    def _observing(self, initial: list[Value], floored: bool = False) -> tuple[Loop, Step, Value]:
        step, loglik = self.process.observe(self._p, self.state, self.row, floored)
        return self._carrying(self.state, initial, step), step, loglik

    def _carrying(self, state: list[Node], initial: list[Value], step: Step) -> Loop:
        loop = Loop()
        for slot, (part, first, update) in enumerate(zip(state, initial, step.state, strict=True)):
            loop.carry(part, first, update, self._p["delay"] if slot == self.process.queue else None)
        return loop

    def _start(self) -> tuple[list[Loop], list[Value]]:
        """The first state, and the passes over the data that `start="presample"` needs to find it."""
        process, model, p = self.process, self.process.model, self._p
        if process.spec.start != "presample":
            return [], process.first_state(p, model.level(p, p["first_variance"]))

        def averaging(
            name: str, level: Value, terms: Callable[[Step], list[Value]]
        ) -> tuple[Loop, list[Value]]:
            state = _symbols(name, process.state_size)
            step, _ = process.observe(p, [level, *state[1:]], self.row)
            loop = self._carrying(
                state,
                process.initial_state(p, level),
                replace(step, state=[*[0.0] * process.carried, *step.state[process.carried :]]),
            )
            count = loop.carry(symbol(f"{name}count"), 0.0, symbol(f"{name}count") + 1)
            sums = _symbols(f"{name}sum", len(terms(step)))
            return loop, [
                loop.carry(s, 0.0, s + term) / count for s, term in zip(sums, terms(step), strict=True)
            ]

        # Where the mean holds a premium, these residuals take it at a constant variance.
        first, (variance,) = averaging(
            "squares", model.level(p, 1.0), lambda step: [step.shock.e * step.shock.e]
        )
        level = model.level(p, variance)
        second, means = averaging("impacts", level, lambda step: model.presample_terms(p, step.shock))
        before = process.initial_state(p, level)
        carried = model.presample_state(p, level, means, process.weighted(p, process.regressors(before)))
        return [first, second], [*carried, *before[process.carried :]]

    def _differentiated(self, order: int) -> tuple[list[Loop], list[Value], Step, Value, Differentiator]:
        """The loops, the first state, the last loop's step and log-likelihood, and their derivatives."""
        loops, initial = self._start()
        main, step, loglik = self._observing(initial)
        calculus = Differentiator(self.x, self.row, order)
        for loop in (*loops, main):
            calculus.extend(loop)
        return [*loops, main], initial, step, loglik, calculus

    def _likelihood(self) -> Program:
        loops, initial, step, loglik, calculus = self._differentiated(order=2)
        barrier = as_node(self.process.model.barrier(self._p, step.shock))
        jet = calculus.jet(loglik - barrier, self.state)

        indices = range(len(self.x))
        scores = [jet.get((i,), ZERO) for i in indices]
        pairs = [(min(i, j), max(i, j)) for i in indices for j in indices]
        squared, precise = step.shock.z_squared, symbol("most_precise")
        sums = Sums(loops[-1], self.row)
        derivatives = [
            *(sums.plain(f"gradient{i}", scores[i]) for i in indices),
            *(sums.of_products(f"hessian{pair}", jet.get(pair, ZERO)) for pair in pairs),
            *(sums.plain(f"outer{i, j}", scores[i] * scores[j]) for i, j in pairs),
        ]
        results = [
            sums.of_logs("value", loglik - barrier),
            *derivatives,
            sums.plain("barrier", barrier),
            sums.plain("squares", squared),
            sums.plain("capped_squares", where(squared < _LARGEST_SQUARE, squared, _LARGEST_SQUARE)),
            loops[-1].carry(precise, 0.0, maximum(precise, step.shock.volatility.inverse_variance)),
            *map(as_node, initial),
            *self._final_state(),
            *self.reported.values(),
            *(derivative(value, x) for value in self.reported.values() for x in self.x),
        ]
        return Program(self.inputs, self.row, loops, results, shared=len(self.row) > MOST_COLUMNS_A_LANE)

    def _plain_likelihood(self) -> Program:
        """Scouts leave it few passes, and which of many maxima those reach can hang on the last bit."""
        return replace(self._likelihood(), plain_rounding=True)

    def _scout(self) -> Program:
        loops, _, step, loglik, calculus = self._differentiated(order=1)
        objective = loglik - self.process.model.barrier(self._p, step.shock)
        log_variance, indices = step.shock.volatility.log_variance, range(len(self.x))
        scores, slopes = (
            [jet.get((i,), ZERO) for i in indices]
            for jet in (calculus.jet(value, self.state) for value in (objective, log_variance))
        )
        # A period's information is half the square of the slope of ln h, as for normal shocks, plus the square
        # of the score that does not come through h: that of the mean and the distribution.
        direct = [derivative(loglik, x) if derivative(log_variance, x) is ZERO else ZERO for x in self.x]
        sums = Sums(loops[-1], self.row)
        results = [
            sums.of_logs("value", objective, compensated=True),
            *(sums.plain(f"gradient{i}", scores[i]) for i in indices),
            *(
                0.5 * sums.plain(f"slopes{i, j}", slopes[i] * slopes[j])
                + sums.plain(f"direct{i, j}", direct[i] * direct[j])
                for i in indices
                for j in range(i + 1)
            ),
        ]
        return Program(self.inputs, self.row, loops, results, rough=True)

    def _final_state(self) -> list[Node]:
        return [ZERO if slot == self.process.queue else part for slot, part in enumerate(self.state)]

    def _resuming(self) -> tuple[list[Node], list[Node], list[Value]]:
        """Inputs for a given state, a column of data for what waits in its queue if it has one, and that state."""
        first, queue = _symbols("first", len(self.state)), self.process.queue
        waiting = _symbols("waiting", queue is not None)
        return first, waiting, [waiting[0] if slot == queue else part for slot, part in enumerate(first)]

    def _filter(self) -> Program:
        first, waiting, initial = self._resuming()
        loop, step, _ = self._observing(initial, floored=True)
        loop.series = [as_node(value) for value in (step.mean, step.shock.e, *step.state)]
        return Program([*self.inputs, *first], [*self.row, *waiting], [loop], [])

    def _simulate(self) -> Program:
        (first, waiting, initial), draws = self._resuming(), _symbols("draw", 2)
        known = _symbols("known", len(self.process.known))
        step = self.process.generate(self._p, self.state, draws[0], draws[1], known)
        loop = self._carrying(self.state, initial, step)
        outputs = (step.outcome, step.shock.volatility.variance, step.mean, step.shock.e)
        queued = [] if self.process.queue is None else [step.state[self.process.queue]]
        loop.series = [as_node(value) for value in (*outputs, *queued)]
        return Program([*self.inputs, *first], [*draws, *known, *waiting], [loop], self._final_state())

    def _sensitivity(self) -> Program:
        loops, _, step, loglik, calculus = self._differentiated(order=1)
        objective = loglik - self.process.model.barrier(self._p, step.shock)
        jets = [calculus.jet(value, self.state) for value in (step.shock.volatility.log_variance, objective)]
        loops[-1].series = [jet.get((i,), ZERO) for jet in jets for i in range(len(self.x))]
        return Program(self.inputs, self.row, loops, [])


@lru_cache(maxsize=512)
def kernels_for(process: Process) -> Kernels:
    return Kernels(process)
