"""The linear problem in the modes that uncouple it, and how uncertain it leaves an image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recon.inverse.problem import Problem
from recon.inverse.subspace import Subspace
from recon.inverse.whitening import Whitening


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`projection` @ y = `singular_values` × a + errors, where a and the errors are unit normal."""

    projection: NDArray[Any]
    """(modes, readings)"""
    singular_values: NDArray[np.float64]
    rotation: NDArray[Any]
    """(modes, rank): each mode's image as a sum of the `basis`."""
    basis: NDArray[Any]
    weights: NDArray[np.float64]
    whitening: Whitening

    @classmethod
    def of(
        cls, problem: Problem, directions: Subspace | None = None, present: Any = True
    ) -> Spectrum:
        """Over all of the `directions`, by default the problem's, from the readings `present`."""
        directions, weights = directions or problem.subspace, problem.weights * present
        whitening, deviation = Whitening(weights, problem.nuisance), problem.prior.deviation
        slopes = whitening(deviation * weights[:, None] * directions.first_order)
        left, singular_values, right = np.linalg.svd(slopes, full_matrices=False)
        # Missing readings leave modes that nothing measures.
        seen = singular_values > 1e-9 * singular_values[0]
        projection = whitening(left[:, seen]).conj().T * weights
        rotation = deviation * right[seen].conj()
        return cls(
            projection, singular_values[seen], rotation, directions.basis, weights, whitening
        )

    def whitened(self, data: NDArray[Any]) -> NDArray[Any]:
        """All of y with unit errors, also what lies outside the modes."""
        return self.whitening(self.weights * data)

    def images(self) -> NDArray[Any]:
        """(modes, elements): the image is a @ these."""
        return self.rotation @ self.basis

    def gains(self, factor: float = 1.0) -> NDArray[np.float64]:
        """From projected data to the best a, if the errors were `factor` times as large."""
        return self.singular_values / (self.singular_values**2 + factor**2)


def posterior_deviation(problem: Problem) -> NDArray[np.float64]:
    """Of each element's ln σ, to first order: the prior's, less what the data tell."""
    spectrum = Spectrum.of(problem)
    told = (spectrum.gains() * spectrum.singular_values) @ np.abs(spectrum.images()) ** 2
    before = problem.prior.deviation**2 * problem.subspace.correlation.diagonal()
    return np.sqrt(np.maximum(before - told, 0))
