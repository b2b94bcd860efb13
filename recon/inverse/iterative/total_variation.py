"""Total variation: images of flat regions with sharp edges.

    cost(x) = ½ |W (y − f(x))|² + α Σ (a facet's size × the jump across it) + β ∫ x²

f is linearised a few times, and each linear problem is solved by the alternating direction method
of multipliers. Its matrix is a fixed sparse one plus one of low rank, so it is factored once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from recon.forward.factorisation import factorised
from recon.inverse.covariances import facet_jumps
from recon.inverse.forward_map import ForwardMap, Point
from recon.inverse.framewise import Fit, FrameSolver, Target, energy
from recon.inverse.prior import body_radius
from recon.inverse.problem import Problem

_PENALTY = 1.5
"""The cost of an edge as long as the body's radius and as high as the image's peak."""
_SHRINKAGE = 20.0
"""Twice the cost of that peak all over the body. Jumps alone would leave the background free."""
_SMOOTHING = 0.1
"""A share of the radius. It sets only how fast the inner iteration converges."""
_INNER_STEPS = 50
_RELAXATION = 1.7
_LINEARISATIONS = 5


class _Tangent(NamedTuple):
    """The Jacobian is mixing @ rows, with rows over the parameters."""

    mixing: NDArray[np.float64]
    rows: NDArray[np.float64]
    spread: NDArray[np.float64]
    """The sparse matrix's inverse times the rows' transpose."""
    gram: NDArray[np.float64]


class TotalVariation(FrameSolver):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model = problem.subspace.model
        radius, dimensions = body_radius(model.mesh), model.mesh.dimensions
        self._forward, self._to_elements = ForwardMap(problem.subspace), model.prolongation
        self._jumps, sizes, distances = facet_jumps(model)
        # For an image whose peak is 1.
        self._costs = _PENALTY * sizes / radius ** (dimensions - 1)
        self._thresholds = distances / (_SMOOTHING * radius)
        self._gather = sparse.csr_array(
            self._jumps.T @ sparse.diags_array(self._costs / self._thresholds)
        )
        self._mass = mass = _SHRINKAGE * (self._to_elements.T @ model.volumes) / model.volumes.sum()
        self._factor = factorised(self._gather @ self._jumps + sparse.diags_array(mass))
        self._origin = self._forward.at(np.zeros(model.elements))
        self._first = self._tangent(self._origin)

    def fit(self, target: Target) -> Fit:
        """The penalty scales with the change, as the model's errors do. So a faint change gives
        the same picture as a strong one, and is not flattened away."""
        peak = float(np.abs(self.linear_values(target)).max())
        if peak == 0:
            return Fit(self._origin.values, self._origin.voltages)
        scale = self.problem.prior.deviation / peak

        def whiten(columns: NDArray[Any]) -> NDArray[Any]:
            return scale * target.whitened(columns)

        def cost(image: NDArray[np.float64], point: Point) -> float:
            edges = self._costs @ np.abs(self._jumps @ image) / peak
            squares = energy(whiten(target.data - point.data)) + self._mass @ (image / peak) ** 2
            return float(squares / 2 + edges)

        image, point = np.zeros(self._jumps.shape[1]), self._origin
        split = np.zeros((2, len(self._costs)))
        for count in range(self.problem.options.iterations or _LINEARISATIONS):
            tangent = self._tangent(point) if count else self._first
            mixing = whiten(tangent.mixing)
            data = whiten(target.data - point.data) + mixing @ (tangent.rows @ image)
            change = peak * self._linearised_image(tangent, peak * mixing, data, split) - image
            before = cost(image, point)
            for length in (1.0, 0.5, 0.25, 0.125):
                values = self._to_elements @ (image + length * change)
                if self._forward.admits(values):
                    there = self._forward.at(values)
                    if (after := cost(image + length * change, there)) < before:
                        break
            else:
                break
            image, point = image + length * change, there
            self.report(f"Total variation, iteration {count + 1}")
            # Where the tangent foretold the data, a new one would change nothing.
            surprise = data - mixing @ (tangent.rows @ image) - whiten(target.data - point.data)
            if length == 1 and min(energy(surprise), before - after) < 0.01 * after:
                break
        return Fit(point.values, point.voltages)

    def _tangent(self, point: Point) -> _Tangent:
        jacobian = self._forward.jacobian(point)
        rows = np.ascontiguousarray((self._to_elements.T @ jacobian.rows.T).T)
        spread = self._factor.solve(rows.T)
        return _Tangent(jacobian.mixing.toarray(), rows, spread, rows @ spread)

    def _linearised_image(
        self, tangent: _Tangent, mixing: NDArray[Any], data: NDArray[Any], split: NDArray[Any]
    ) -> NDArray[np.float64]:
        """The x for data ≈ mixing @ rows @ x. `split` carries the jumps and their multipliers."""
        curvature = mixing.T @ mixing
        inverse = np.linalg.inv(np.eye(len(curvature)) + curvature @ tangent.gram)
        pull, push = inverse @ (mixing.T @ data), inverse @ curvature
        jumps, multipliers = split
        for _ in range(_INNER_STEPS):
            smooth = self._factor.solve(self._gather @ (jumps - multipliers))
            image = smooth + tangent.spread @ (pull - push @ (tangent.rows @ smooth))
            wanted = _RELAXATION * (self._jumps @ image) + (1 - _RELAXATION) * jumps + multipliers
            multipliers[:] = np.clip(wanted, -self._thresholds, self._thresholds)
            jumps[:] = wanted - multipliers
        return np.asarray(image)
