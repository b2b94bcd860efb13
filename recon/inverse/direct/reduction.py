"""A problem brought down to the few dimensions where the image lives, as plain matrices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recon.inverse.problem import Problem
from recon.inverse.whitening import Whitening


@dataclass(frozen=True, eq=False)
class Reduction:
    """With data = `weights` × y, the model is  `projection` @ data = S Vᴴ c + T(c, c) + errors.

    Both c and those errors are unit normal, and the image is c @ `basis`. Whatever correlates the
    readings' errors is folded into `projection`, so a frame needs only the diagonal `weights`.
    """

    problem: Problem
    weights: NDArray[np.float64]
    """(readings,); 0 for one that is left out."""
    projection: NDArray[Any]
    """(rank, readings). It takes any further term of the weighted data to the same space."""
    excused: NDArray[Any]
    """(any, readings), often with no rows: the part of the data that is put down to contacts and
    movement. What no image could explain is |data|² − |projection @ data|² − |excused @ data|²."""
    singular_values: NDArray[np.float64]
    """S"""
    rotation: NDArray[Any]
    """V, (rank, rank)."""

    @classmethod
    def of(cls, problem: Problem, weights: NDArray[np.float64] | None = None) -> Reduction:
        """The rank and the basis are the problem's, whichever readings `weights` leaves out."""
        weights = problem.weights if weights is None else weights
        whitening = Whitening(weights, problem.nuisance)
        slopes = problem.prior.deviation * problem.subspace.first_order[:, : problem.visible_rank]
        left, singular_values, right = np.linalg.svd(
            whitening(weights[:, None] * slopes), full_matrices=False
        )
        projection = whitening(left).conj().T
        return cls(problem, weights, projection, whitening.excused, singular_values, right.conj().T)

    @property
    def basis(self) -> NDArray[Any]:
        """(rank, elements), in single precision."""
        deviation = np.float32(self.problem.prior.deviation)
        return self.problem.subspace.basis[: len(self.rotation)] * deviation

    @property
    def channels(self) -> NDArray[np.float64]:
        """(4, readings): a real reading v gives weight × (asinh(slope × v + offset) − origin)."""
        return np.array([*self.problem.calibration.curves, self.weights])

    @cached_property
    def form(self) -> NDArray[Any]:
        """T, as (rank, pairs) in the layout of `Subspace.second_order`."""
        combinations = self.problem.prior.deviation**2 * self.projection * self.weights
        return self.problem.subspace.second_order(combinations, len(self.rotation))

    @property
    def inverse(self) -> NDArray[Any]:
        """(rank, rank): from projected data to the linear image's c."""
        return self.rotation * (self.singular_values / (self.singular_values**2 + 1))

    @property
    def noise_energy(self) -> float:
        """The expected |data|² when nothing changes."""
        return float(np.sum((self.weights * self.problem.calibration.noise) ** 2))
