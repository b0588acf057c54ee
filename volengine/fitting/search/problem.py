"""One specification on a set of windows: its box and its climbs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from volengine.dynamics.kernels import kernels_for
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.fitting.samples.windows import Windows
from volengine.model.parameters import Point
from volengine.model.process import Process
from volengine.numerics.optimiser import lanes, scouting

_LONG = 1500  # rows; the pieces of a shorter series would be mostly burn-in


@dataclass(frozen=True)
class Climbs:
    """Per window: the best vector, the kernel's record of it, and the optimiser's verdict."""

    x: np.ndarray
    records: np.ndarray
    verdicts: np.ndarray
    held: np.ndarray  # coordinates that were kept at the values of a nested model

    @property
    def values(self) -> np.ndarray:
        return self.records[:, 0]

    @property
    def slope(self) -> np.ndarray:
        return self.verdicts[:, lanes.BEST_SLOPE]

    @property
    def grade(self) -> np.ndarray:
        return self.verdicts[:, lanes.BEST_GRADE]

    @property
    def at_optimum(self) -> np.ndarray:
        return self.grade > 0

    @property
    def rivals(self) -> np.ndarray:
        return self.verdicts[:, lanes.RIVALS]

    @property
    def highest(self) -> np.ndarray:
        return self.verdicts[:, lanes.HIGHEST]

    def take(self, which: np.ndarray) -> "Climbs":
        return Climbs(self.x[which], self.records[which], self.verdicts[which], self.held[which])

    def replaced(self, which: np.ndarray, other: "Climbs") -> "Climbs":
        """With the other climbs, made for the windows `which`."""
        merged = self.take(np.arange(len(self.x)))
        for name in ("x", "records", "verdicts", "held"):
            getattr(merged, name)[which] = getattr(other, name)
        return merged

    def improved(self, which: np.ndarray, other: "Climbs", floors: np.ndarray | None = None) -> "Climbs":
        """With the other climbs, made for the windows `which`, wherever they are better.

        Among points that reach the floor the better grade wins; between equals, the higher.
        """
        own, floor = self.take(which), -np.inf if floors is None else floors[which]
        own_rank, other_rank = (climbs.grade * (climbs.values >= floor) for climbs in (own, other))
        better = np.where(own_rank == other_rank, other.values > own.values, other_rank > own_rank)
        merged = self.take(np.arange(len(self.x)))
        merged.x[which[better]], merged.records[which[better]] = other.x[better], other.records[better]
        merged.slope[which[better]], merged.grade[which[better]] = other.slope[better], other.grade[better]
        merged.held[which[better]] = other.held[better]
        merged.rivals[which] += other.rivals + (np.abs(other.values - own.values) > lanes.SAME_OPTIMUM)
        merged.highest[which] = np.maximum(own.highest, other.highest)
        return merged


@lru_cache(maxsize=512)
def _limits(process: Process) -> np.ndarray:
    """Each coordinate's default lower and upper bound, and how close to one counts as on it."""
    return np.array([(q.lower, q.upper, q.slack * (q not in process.pinned)) for q in process.parameters]).T


class Problem:
    def __init__(self, process: Process, windows: Windows, in_pieces: bool = True) -> None:
        """Many windows with a start each fill the lanes better whole than `in_pieces`."""
        self.process, self.windows, self.kernels = process, windows, kernels_for(process)
        self._layout = self.kernels.layout if in_pieces and windows.rows >= _LONG else self.kernels.layout[:0]
        self.may_cut = ~self.dominated() & bool(len(self._layout))
        self.constants = windows.constants(process)
        self.everyone = np.arange(len(windows))
        self.floors = np.full(len(windows), -np.inf)  # what a nested model reaches

    def dominated(self, share: float = 0.1) -> np.ndarray:
        """The windows in which one return makes this share of the variance. Each way to explain it is a maximum."""
        return self.windows.largest_shock > (share * self.windows.rows) ** 0.5

    def point(self, x: np.ndarray) -> Point:
        return self.process.point(list(x.T), self.constants)

    def vectors(self, p: Point) -> np.ndarray:
        return np.stack(np.broadcast_arrays(self.everyone, *self.process.vector(p))[1:], axis=-1, dtype=float)

    def field(self, records: np.ndarray, name: str) -> np.ndarray:
        values = records[:, self.kernels.fields[name]]
        is_matrix = name in ("hessian", "outer", "jacobian")
        return values.reshape(len(records), -1, len(self.process.names)) if is_matrix else values

    def loglik(self, records: np.ndarray) -> np.ndarray:
        """In the units of the returns."""
        barrier = self.field(records, "barrier")[:, 0]
        return records[:, 0] + barrier - self.windows.rows * np.log(self.constants["scale"])

    @cached_property
    def box(self) -> np.ndarray:
        """[window, lower or upper, coordinate]; the two are equal for what is not estimated."""
        process, spec = self.process, self.process.spec
        box = np.empty((len(self.windows), 2, len(process.names)))
        box[:] = _limits(process)[:2]
        for name, lacking in self.unsupported.items():
            box[lacking, :, process.names.index(name)] = 0.0
        for name, ends in (dict(spec.bounds) | {name: (value, value) for name, value in spec.fixed}).items():
            index = process.names.index(name)
            parameter = process.parameters[index]
            pinned = parameter in process.pinned
            if pinned:
                box[:, :, index] = parameter.reported_bounds
            for side, end in enumerate(ends):
                if end is not None:
                    box[:, side, index] = end if pinned else parameter.transform.search(end, self.constants)
            if (box[:, 0, index] > box[:, 1, index]).any():
                # A bound is in the unit of the returns, so it may suit one asset and not another.
                raise UnusableDataError(
                    f"The bound given for {name} lies beyond its other, default bound: give both"
                )
        return box

    @property
    def estimates_the_level(self) -> bool:
        """A user who limits the intercept has chosen how large the variance is."""
        spec, intercept = self.process.spec, self.process.model.intercept_name
        return intercept in self.process.names and intercept not in dict(spec.fixed) | dict(spec.bounds)

    @cached_property
    def unsupported(self) -> dict[str, np.ndarray]:
        check = self.process.model.unsupported
        if not check(np.empty((0, 2))):
            return {}
        parts = [check(chunk / chunk.std(axis=1, keepdims=True)) for chunk in self.windows.chunks(0)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def climb(
        self,
        starts: np.ndarray,
        which: np.ndarray,
        merge_within: float = 0.0,
        smoothing: float | np.ndarray | None = None,
        box: np.ndarray | None = None,
    ) -> Climbs:
        """From starts[window, start], for the windows `which`."""
        process, kernel = self.process, self.kernels.likelihood
        count = len(which)
        climbs = Climbs(
            np.empty((count, len(process.names))),
            np.empty((count, self.kernels.record_size)),
            np.empty((count, lanes.VERDICT_COLUMNS)),
            np.zeros((count, len(process.names)), bool),
        )
        lanes.maximize(
            kernel.address,
            kernel.lanes,
            self._layout,
            self.may_cut[which],
            self.windows.data,
            self.windows.offsets[which],
            self.windows.rows,
            process.column_scales(self.constants)[which],
            self._inputs(which, smoothing),
            np.ascontiguousarray(starts),
            self.box[which] if box is None else box,
            self.floors[which],
            merge_within,
            climbs.x,
            climbs.records,
            climbs.verdicts,
        )
        return climbs

    def scout(
        self, starts: np.ndarray, around: np.ndarray, least: int, merge_within: float, smoothing: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where rough climbs from starts[window, start] end, and how high. `scouting.scout` has the details."""
        kernel, ends, heights = self.kernels.scout, starts.copy(), np.full(starts.shape[:2], -np.inf)
        scouting.scout(
            kernel.address,
            kernel.lanes,
            self.windows.data,
            self.windows.offsets,
            self.windows.rows,
            self.process.column_scales(self.constants),
            self._inputs(self.everyone, smoothing),
            self.box,
            around,
            least,
            merge_within,
            ends,
            heights,
        )
        return ends, heights

    def _inputs(self, which: np.ndarray, smoothing: float | np.ndarray | None) -> np.ndarray:
        names = self.process.constants
        constants = np.array([self.constants[name] for name in names]).T[which]
        if smoothing is not None:
            constants[:, names.index("smoothing")] = smoothing
        return np.ascontiguousarray(constants)

    def evaluate(self, x: np.ndarray, smoothing: float | np.ndarray | None = None) -> Climbs:
        return self.climb(x[:, None], self.everyone, smoothing=smoothing, box=np.stack([x, x], axis=1))

    def on_bounds(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which estimated coordinates lie on their lower, and on their upper bound."""
        process, lower, upper = self.process, self.box[:, 0], self.box[:, 1]
        slack, is_estimated = _limits(process)[2], lower < upper
        at_lower = x <= lower + np.minimum(slack, 0.001 * (upper - lower))
        for name, vanished in process.model.vanishing(self.point(x)).items():
            at_lower[:, process.names.index(name)] |= vanished
        return at_lower & is_estimated, (x >= upper - np.minimum(slack, 1e-4)) & is_estimated
