"""The errors of the data: one of its own for each reading, and directions that many share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# A direction whose size is under this share of the readings' own errors changes nothing.
_NEGLIGIBLE = 0.3


class Whitening:
    """For data that are already weighted, whose errors then have the covariance I + B Bᴴ.

    B is `weights` times `directions` (readings, any), each a change in y of the size to expect.
    Allowing for them so gives the same image as estimating their amounts along with it.
    """

    def __init__(self, weights: NDArray[np.float64], directions: NDArray[Any] | None) -> None:
        weighted = np.empty((len(weights), 0)) if directions is None else directions
        weighted = weights[:, None] * weighted
        variances, vectors = np.linalg.eigh(weighted.conj().T @ weighted)
        kept = variances > _NEGLIGIBLE**2
        self._variances = variances[kept]
        self._axes = weighted @ (vectors[:, kept] / np.sqrt(self._variances))

    def __call__(self, columns: NDArray[Any]) -> NDArray[Any]:
        """(I + B Bᴴ)^(−1/2) times a vector, or times (readings, any). The matrix is Hermitian."""
        if not len(self._variances):
            return columns
        shrink = 1 - 1 / np.sqrt(1 + self._variances)
        return columns - (self._axes * shrink) @ (self._axes.conj().T @ columns)

    @property
    def excused(self) -> NDArray[Any]:
        """E (directions, readings), such that |data|² = |whitened data|² + |E data|²."""
        return (self._axes * np.sqrt(self._variances / (1 + self._variances))).conj().T
