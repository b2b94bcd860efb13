"""The priors that are known by their penalty: NOSER and Laplace, as covariances of the elements."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from recon.forward.factorisation import factorised
from recon.inverse.prior import body_radius
from recon.model import Model


class Noser:
    """Independent cells, each penalised by how strongly the data see it: diag(JᴴJ)^½."""

    def __init__(self, model: Model, jacobian: NDArray[Any], size: float = 1.0) -> None:
        self._to_elements = model.prolongation
        self._variances = size / np.linalg.norm(self._to_elements.T @ jacobian.T, axis=1)

    def __call__(self, columns: NDArray[Any]) -> NDArray[Any]:
        return self._to_elements @ (self._variances[:, None] * (self._to_elements.T @ columns))

    def diagonal(self) -> NDArray[np.float64]:
        return self._to_elements @ self._variances


class Laplace:
    """The penalty is ∫ |∇x|² + (3 x / radius)². Without the second term it has no covariance."""

    def __init__(self, model: Model, size: float = 1.0) -> None:
        self._to_elements, self._size = model.prolongation, size
        jumps, sizes, distances = facet_jumps(model)
        penalty = jumps.T @ sparse.diags_array(sizes / distances) @ jumps
        reach = body_radius(model.mesh) / 3
        penalty += sparse.diags_array(self._to_elements.T @ model.volumes / reach**2)
        self._factor = factorised(penalty)

    def __call__(self, columns: NDArray[Any]) -> NDArray[Any]:
        if np.iscomplexobj(columns):
            return self(columns.real) + 1j * self(columns.imag)
        return self._size * (self._to_elements @ self._factor.solve(self._to_elements.T @ columns))

    def diagonal(self) -> NDArray[np.float64]:
        cells = self._factor.shape[0]
        blocks = [
            self._factor.solve(np.eye(cells, min(64, cells - start), -start))
            .diagonal(-start)
            .copy()
            for start in range(0, cells, 64)
        ]
        return self._size * (self._to_elements @ np.concatenate(blocks))


def facet_jumps(model: Model) -> tuple[sparse.csr_array, NDArray[np.float64], NDArray[np.float64]]:
    """For each facet between two cells: the matrix (facets, parameters) of the jump across it, its
    size, and the distance between the two cells' centres."""
    mesh, cells = model.mesh, model.prolongation
    pairs = mesh.neighbours
    jumps = sparse.csr_array(cells[pairs[:, 0]] - cells[pairs[:, 1]])
    between = np.flatnonzero(abs(jumps).sum(axis=1))
    distances = np.linalg.norm(jumps[between] @ model.parameter_centres, axis=1)
    return jumps[between], mesh.facet_sizes(mesh.facets_between(pairs[between])), distances
