"""The compiled forward model of a real 2D body, in the modes of its Gaussian prior.

The prior is smooth, so Γ = R Rᵀ with a few hundred columns whatever the mesh, and R is a product
over the axes. With x = R z the prior of z is the unit normal and the Jacobian in z is small. The
cost and its minimum are those of the general `ForwardMap`.
"""

from __future__ import annotations

import threading
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from recon.inverse.fixed_system import FixedSystem
from recon.inverse.forward_map import LARGEST_VALUE, ForwardMap, Jacobian, Point, with_entries
from recon.inverse.prior import Correlation
from recon.inverse.subspace import Subspace
from recon.kernels.lanes import aligned_zeros, padded
from recon.kernels.sensitivity import gather_products, slots, sum_lines

# A mode with less than this share of the largest one's variance stays below any noise.
_FAINTEST_MODE = 1e-6
_LARGEST_GRID = 2**25


class ModalMap(ForwardMap):
    """From z to y."""

    @staticmethod
    def suits(subspace: Subspace) -> bool:
        model, prior = subspace.model, subspace.correlation
        return (
            isinstance(prior, Correlation)
            and model.mesh.dimensions == 2
            and not np.iscomplexobj(subspace.voltages)
            and not (model.boundaries and model.system.standing)
            and prior.factors[0].shape[1] * model.electrodes**2 // 2 <= _LARGEST_GRID
        )

    def __init__(self, subspace: Subspace) -> None:
        super().__init__(subspace)
        assert isinstance(subspace.correlation, Correlation)
        interpolation, kernels, gain = subspace.correlation.factors
        model = subspace.model
        (first, across), (second, along) = (_modes(kernel) for kernel in kernels)
        self._axes = np.sqrt(gain) * across, along
        self._single_axes = [
            np.ascontiguousarray(axis, np.float32) for axis in (self._axes[0].T, along)
        ]
        self._kept = np.outer(first, second) > _FAINTEST_MODE
        self.size = int(self._kept.sum())
        numbers = np.where(self._kept, self._kept.cumsum().reshape(len(first), -1) - 1, self.size)
        self._modes = np.ascontiguousarray(numbers.T, np.uint32)
        self._interpolation = interpolation
        points = interpolation.indices.reshape(model.elements, -1)
        # Taken in the grid's order, the elements sweep it once.
        self._order = order = np.argsort(points[:, 0], kind="stable")
        self._points = points[order].astype(np.uint32)
        self._shares = -interpolation.data.reshape(points.shape)[order].astype(np.float32)
        self.system = FixedSystem(model)
        self._gradient = self.system.unknowns[order], self.system.slopes[order].astype(np.float32)
        self._shifts, self._slots = slots(self.entries.rows, self.entries.columns, model.electrodes)
        self._to_entries = self.entries.to_readings.T
        # Fresh arrays of this size cost more in page faults than the sums do.
        width = len(self._shifts) * padded(model.electrodes)
        self._half = aligned_zeros((len(second), len(across), width))
        self._working = threading.Lock()
        # A search starts at the reference, or where the last frame ended. Both outlive it.
        self._jacobians: WeakKeyDictionary[Point, Jacobian] = WeakKeyDictionary()
        # An image is asked for thrice: to admit it, to solve it, and to hand it over.
        self._latest = np.zeros(self.size), np.zeros(model.elements)

    def covariance(self, columns: NDArray[Any]) -> NDArray[Any]:
        return columns

    def logarithm(self, values: NDArray[Any]) -> NDArray[Any]:
        known, image = self._latest
        if not np.array_equal(values, known):
            amounts = np.zeros(self._kept.shape)
            amounts[self._kept] = values
            image = self._interpolation @ (self._axes[0] @ amounts @ self._axes[1].T).ravel()
            self._latest = values.copy(), image
        return image.copy()

    def admits(self, values: NDArray[Any]) -> bool:
        return bool(np.abs(self.logarithm(values)).max() < LARGEST_VALUE)

    def at(self, values: NDArray[Any]) -> Point:
        conductivity = self.conductivity(values)
        factor, entries = self.system.factor(conductivity), self.entries
        voltages = entries.to_readings @ factor.transfer[entries.rows, entries.columns]
        return Point(values, (conductivity, factor), voltages, self.data(voltages))

    def jacobian(self, point: Point) -> Jacobian:
        with self._working:
            if point not in self._jacobians:
                self._jacobians[point] = self.differentiate(point)
            return self._jacobians[point]

    def differentiate(self, point: Point) -> Jacobian:
        """`jacobian`, worked out anew. It is not for two threads at once."""
        (conductivity, factor), (across, along) = point.solution, self._single_axes
        weights = self._shares * conductivity.take(self._order).astype(np.float32)[:, None]
        fields = self.system.fields(factor), len(factor.transfer), self._shifts
        gather_products(*self._gradient, *fields, self._points, weights, along, self._half)
        rows = np.empty((len(self._slots), self.size), order="F")
        sum_lines(self._half, across, self._modes, self._slots, rows.T)
        slopes = self.data_slopes(point)[0]
        if len(rows) > self.size:
            mixing = slopes[:, None] * (self.entries.to_readings @ rows)
            return Jacobian(mixing, np.eye(self.size), np.eye(self.size))
        jacobian = self.through_readings(rows, slopes)
        mixing, gram = jacobian.mixing, jacobian.rows @ jacobian.rows.T
        gather = with_entries(self._to_entries, mixing.data) if jacobian.rows is rows else None
        return Jacobian(mixing, jacobian.rows, gram, gather)

    def gradient(self, point: Point, residual: NDArray[Any]) -> NDArray[Any]:
        jacobian = self.jacobian(point)
        return residual @ jacobian.mixing @ jacobian.rows


def _modes(kernel: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each mode's variance over the largest, and the kernel's root (points, modes).

    Empty modes make their number a multiple of 4, as the kernels need.
    """
    variances, vectors = np.linalg.eigh(kernel)
    kept = variances > _FAINTEST_MODE * variances[-1]
    spare, root = -int(kept.sum()) % 4, vectors[:, kept] * np.sqrt(variances[kept])
    return np.pad(variances[kept] / variances[-1], (0, spare)), np.pad(root, [(0, 0), (0, spare)])
