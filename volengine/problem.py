"""One specification on a set of windows: its box, its climbs, and the check of where they end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volengine import newton
from volengine.kernels import kernels_for
from volengine.parameters import Point
from volengine.process import Process
from volengine.windows import Windows, column_scales

# Twice the gain that the projected gradient still promises; at most this at an optimum.
GRADIENT_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Climbs:
    """Per window: the best vector, the kernel's record of it, and how many starts ended lower."""

    x: np.ndarray
    records: np.ndarray
    rivals: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.records[:, 0]

    def improved(self, which: np.ndarray, other: "Climbs") -> "Climbs":
        """With the other climbs, made for the windows `which`, wherever they are higher."""
        higher = other.values > self.values[which]
        x, records = self.x.copy(), self.records.copy()
        x[which[higher]], records[which[higher]] = other.x[higher], other.records[higher]
        return replace(self, x=x, records=records)


class Problem:
    def __init__(self, process: Process, windows: Windows) -> None:
        self.process, self.windows, self.kernels = process, windows, kernels_for(process)
        self.constants = windows.constants(process)
        self.everyone = np.arange(len(windows))

    def point(self, x: np.ndarray) -> Point:
        return self.process.point(list(x.T), self.constants)

    def vectors(self, p: Point) -> np.ndarray:
        return np.stack(np.broadcast_arrays(self.everyone, *self.process.vector(p))[1:], axis=1, dtype=float)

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
        box[:] = [[q.lower for q in process.parameters], [q.upper for q in process.parameters]]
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
                raise ValueError(
                    f"The bound given for {name} lies beyond its other, default bound: give both"
                )
        return box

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
        smoothing: float | None = None,
        box: np.ndarray | None = None,
    ) -> Climbs:
        """From starts[window, start], for the windows `which`."""
        process, kernel = self.process, self.kernels.likelihood
        constants = np.array([self.constants[name][which] for name in process.constants]).T.copy()
        if smoothing is not None:
            constants[:, process.constants.index("smoothing")] = smoothing
        count = len(which)
        climbs = Climbs(
            np.empty((count, len(process.names))),
            np.empty((count, self.kernels.record_size)),
            np.empty(count, int),
        )
        newton.maximize(
            kernel.address,
            kernel.lanes,
            self.windows.data,
            self.windows.offsets[which],
            self.windows.rows,
            column_scales(process, self.constants)[which],
            constants,
            np.ascontiguousarray(starts),
            self.box[which] if box is None else box,
            merge_within,
            climbs.x,
            climbs.records,
            climbs.rivals,
        )
        return climbs

    def evaluate(self, x: np.ndarray, smoothing: float | None = None) -> Climbs:
        return self.climb(x[:, None], self.everyone, smoothing=smoothing, box=np.stack([x, x], axis=1))

    def on_bounds(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which estimated coordinates lie on their lower, and on their upper bound."""
        process, lower, upper = self.process, self.box[:, 0], self.box[:, 1]
        slack = [0.0 if q in process.pinned else q.slack for q in process.parameters]
        at_lower = x <= lower + np.minimum(slack, 0.001 * (upper - lower))
        for name, vanished in process.model.vanishing(self.point(x)).items():
            at_lower[:, process.names.index(name)] |= vanished
        return at_lower & (lower < upper), (x >= upper - np.minimum(slack, 1e-4)) & (lower < upper)

    def remaining_slope(self, climbs: Climbs) -> np.ndarray:
        """The projected gradient's squared length in standard errors: near 0 at an optimum, else not.

        This is a check of the point itself, and asks nothing of how the optimiser came to stop there.
        """
        gradient, outer = self.field(climbs.records, "gradient"), self.field(climbs.records, "outer")
        at_lower, at_upper = self.on_bounds(climbs.x)
        free = (self.box[:, 0] < self.box[:, 1]) & ~(at_lower & (gradient < 0)) & ~(at_upper & (gradient > 0))
        feasible = np.isfinite(climbs.values)
        free &= feasible[:, None]
        spread, curvature = (np.einsum("wii->wi", m) for m in (outer, self.field(climbs.records, "hessian")))
        # On a kink the likelihood turns far faster than the scores show, and so has less left to gain.
        ridge = np.maximum(-curvature - 3 * spread, 0.0) + 1e-9 * spread + 1e-9
        metric = np.where(free[:, None, :] & free[:, :, None], outer, 0.0)
        np.einsum("wii->wi", metric)[:] += np.where(free, ridge, 1.0)
        gradient = np.where(free, gradient, 0.0)
        length = (gradient * np.linalg.solve(metric, gradient[..., None])[..., 0]).sum(axis=1)
        return np.where(feasible, length, np.inf)
