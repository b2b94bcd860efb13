"""The cost that iterative methods lower, and its Gauss-Newton step, solved in data space.

    cost(x) = |W (y − f(x))|² + xᴴ Γ⁻¹ x

The prior's covariance Γ is smooth, so it has no useful inverse. Every image is therefore kept
together with its dual Γ⁻¹ x, from which it was made by a product with Γ.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from recon.inverse.forward_map import ForwardMap, Jacobian, Point
from recon.inverse.framewise import Target, energy


@dataclass(frozen=True, eq=False)
class Field:
    """An image or a change of one."""

    values: NDArray[Any]
    dual: NDArray[Any]

    def plus(self, length: float, change: Field) -> Field:
        return Field(self.values + length * change.values, self.dual + length * change.dual)

    def dot(self, other: Field) -> float:
        """The prior's inner product."""
        return float(np.vdot(self.dual, other.values).real)

    def zero(self) -> Field:
        return Field(np.zeros_like(self.values), np.zeros_like(self.dual))


class Iterate(NamedTuple):
    image: Field
    point: Point
    residual: NDArray[Any]
    """y − f(x)."""
    misfit: float
    cost: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of one frame."""

    forward: ForwardMap
    deviation: float
    target: Target

    def covariance(self, columns: NDArray[Any]) -> NDArray[Any]:
        return self.deviation**2 * self.forward.covariance(columns)

    def at(self, image: Field, point: Point | None = None) -> Iterate:
        """Pass the image's `point`, if it is at hand, to save the forward solve."""
        point = point or self.forward.at(image.values)
        residual = self.target.data - point.data
        misfit = energy(self.target.whitened(residual))
        return Iterate(image, point, residual, misfit, misfit + image.dot(image))

    def downhill(self, here: Iterate) -> Field:
        """Half the cost's steepest descent, in the prior's metric. It needs no Jacobian."""
        pull = self.forward.gradient(here.point, self.target.precise(here.residual))
        return Field(self.covariance(pull[:, None])[:, 0], pull).plus(-1, here.image)


class _Curvature:
    """The part of a step that depends on the data's errors, but not on the data."""

    def __init__(self, posterior: Posterior, jacobian: Jacobian) -> None:
        self._deviation, self._target = posterior.deviation, posterior.target
        rows, mixing, precise = jacobian.rows, jacobian.mixing, posterior.target.precise
        self.adjoint = (rows.conj() if np.iscomplexobj(rows) else rows).T
        self.gather, gram = jacobian.gather, jacobian.gram
        if self.gather is None:
            self.gather = (mixing.conj() if np.iscomplexobj(mixing) else mixing).T
        if gram is None:
            gram = rows @ posterior.forward.covariance(self.adjoint)
        if sparse.issparse(mixing):
            self._matrix = self.gather @ precise(mixing @ gram)
        else:
            self._matrix = self.gather @ precise(mixing) @ gram
        self._factored: tuple[float, Any, Any] | None = None

    def suits(self, posterior: Posterior) -> bool:
        own, other = self._target, posterior.target
        alike = self._deviation == posterior.deviation and own.whitening is other.whitening
        return alike and np.array_equal(own.weights, other.weights)

    def solve(self, shrink: float, pull: NDArray[Any]) -> NDArray[Any]:
        """(I + shrink × curvature)⁻¹ pull. It is the transpose that lies in LAPACK's order."""
        factored = self._factored
        if factored is None or factored[0] != shrink:
            system = shrink * self._deviation**2 * self._matrix
            system.flat[:: len(pull) + 1] += 1
            factor = get_lapack_funcs("getrf", (system, pull))
            triangles, pivots, _ = factor(system.T, overwrite_a=True)
            factored = self._factored = shrink, triangles, pivots
        substitute = get_lapack_funcs("getrs", (factored[1], pull))
        return np.asarray(substitute(*factored[1:], pull, trans=1)[0])


# A frame starts at the reference or where the last one ended, so those are met again.
_curvatures: WeakKeyDictionary[Jacobian, _Curvature] = WeakKeyDictionary()


class Linearised:
    """A posterior with f replaced by its tangent. The costly products are made once."""

    def __init__(
        self, posterior: Posterior, jacobian: Jacobian, residual: NDArray[Any], image: Field
    ) -> None:
        self._jacobian, self._residual, self._image = jacobian, residual, image
        self._target, self._covariance = posterior.target, posterior.covariance
        curvature = _curvatures.get(jacobian)
        if curvature is None or not curvature.suits(posterior):
            curvature = _curvatures[jacobian] = _Curvature(posterior, jacobian)
        self._curvature = curvature

    def step(self, damping: float = 0.0) -> Field:
        """The change δ that minimises the cost plus damping × δᴴ Γ⁻¹ δ."""
        shrink, image, curvature = 1 / (1 + damping), self._image, self._curvature
        wanted = self._residual + shrink * (self._jacobian @ image.values)
        pull = curvature.gather @ self._target.precise(wanted)
        dual = curvature.adjoint @ curvature.solve(shrink, pull)
        values = self._covariance(dual[:, None])[:, 0]
        return Field(shrink * (values - image.values), shrink * (dual - image.dual))

    def fall(self, change: Field) -> float:
        """How much lower the cost would be after this change, if f were linear."""
        left = self._residual - self._jacobian @ change.values
        whitened = self._target.whitened
        misfit = energy(whitened(self._residual)) - energy(whitened(left))
        return misfit - 2 * self._image.dot(change) - change.dot(change)
