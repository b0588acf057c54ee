"""The covariance of the estimates, from the exact Hessian A and the outer product of the scores B."""

from dataclasses import dataclass

import numpy as np

KINDS = ("robust", "hessian", "opg")
_SINGULAR_BELOW = 1e-10  # the smallest eigenvalue, once the diagonal is scaled to 1


class SingularError(ValueError):
    pass


@dataclass(frozen=True)
class Information:
    """In the optimiser's coordinates; `jacobian` leads from them to the reported parameters."""

    curvature: np.ndarray
    outer: np.ndarray
    jacobian: np.ndarray
    basis: np.ndarray | None = (
        None  # if a coordinate is tied: the tie's, which the three above have been through
    )

    def covariance(self, kind: str, free: np.ndarray) -> np.ndarray:
        """Of the reported parameters, with the coordinates that are not `free` held where they are."""
        if kind not in KINDS:
            raise ValueError(f"Unknown kind of standard error {kind!r}. Choose from: {', '.join(KINDS)}")
        curvature, outer, jacobian = self.curvature, self.outer, self.jacobian
        if not free.all():
            curvature, outer, jacobian = curvature[free][:, free], outer[free][:, free], jacobian[:, free]
        if kind == "opg":
            return jacobian @ _inverse(outer, "outer product of the scores") @ jacobian.T
        half = jacobian @ _inverse(curvature, "Hessian")
        return half @ jacobian.T if kind == "hessian" else half @ outer @ half.T


def _inverse(matrix: np.ndarray, name: str) -> np.ndarray:
    diagonal = matrix.diagonal()
    if not len(matrix):
        return matrix
    if diagonal.min() > 1e-12:
        scaling = (diagonal[:, None] * diagonal) ** -0.5
        values, vectors = np.linalg.eigh(matrix * scaling)
        if values[0] > _SINGULAR_BELOW:
            return (vectors / values) @ vectors.T * scaling
    raise SingularError(
        f"the {name} is singular or not definite: these returns do not identify every parameter"
    )
