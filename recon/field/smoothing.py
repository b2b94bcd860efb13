"""The roughness of a model, and the smoothest model that fits linear equations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from recon.field.meshing import GroundMesh
from recon.field.site import Values
from recon.forward.factorisation import factorised

Covariance = Callable[[NDArray[Any]], Values]
"""Multiplies by the inverse of the roughness matrix."""

Choice = Callable[[Values, Values], float]
"""Picks a λ, given rising values of it and the mean square misfit that each would leave."""

LARGEST_WEIGHT = 1e12
_WEIGHTS = np.geomspace(1e-2, LARGEST_WEIGHT, 400)
_MOST_STEPS = 400
_SHARP = 0.3
"""Of the mean step between neighbours: a blocky model takes larger steps as edges."""


class Roughness:
    """∫ |∇m|² over the cells, made free of units. Water is not tied to its bed."""

    def __init__(self, layout: GroundMesh, vertical_weight: float = 1.0) -> None:
        mesh, count = layout.mesh, layout.cells
        pairs = mesh.neighbours
        cells = layout.cell[pairs]
        between = layout.shown[pairs].all(axis=1) & (cells[:, 0] != cells[:, 1])
        between &= cells.max(axis=1) < count - layout.has_water
        sizes = mesh.facet_sizes(mesh.facets_between(pairs[between]))
        links, link = np.unique(np.sort(cells[between], axis=1), axis=0, return_inverse=True)
        self._first, self._second = links.T
        offsets = layout.centres[self._first] - layout.centres[self._second]
        distances = np.linalg.norm(offsets, axis=1)
        upright = (offsets[:, -1] / distances) ** 2
        areas = np.bincount(link.ravel(), sizes)
        self._weights = areas / distances * (1 + (vertical_weight**2 - 1) * upright)
        if mesh.dimensions == 3:
            self._weights /= np.cbrt(layout.volumes[links].mean(axis=1))
        # A faint pull towards the reference, which makes the matrix invertible.
        self._damping = np.full(count, 0.1 / count)
        self._damping[count - layout.has_water :] = 0.1

    def covariance(self, edges_of: Values | None = None, fixed: int | None = None) -> Covariance:
        """With `edges_of`, steps in that model cost their size and not its square."""
        weights, first, second = self._weights, self._first, self._second
        if edges_of is not None and (steps := np.abs(edges_of[first] - edges_of[second])).any():
            weights = weights * steps.mean() / np.hypot(steps, _SHARP * steps.mean())
        count, damping = len(self._damping), self._damping.copy()
        if fixed is not None:
            damping[fixed] = 1e20
        links = sparse.coo_array((weights, (first, second)), shape=(count, count))
        links = links + links.T
        factor = factorised(sparse.diags_array(links.sum(axis=1) + damping) - links)
        return lambda values: factor.solve(np.asarray(values, dtype=np.float64))


def smoothest(
    slopes: NDArray[Any], data: Values, covariance: Covariance, choose: Choice
) -> tuple[Values, float]:
    """The m that minimises |slopes m − data|² + λ roughness, and that λ.

    Lanczos' process on J C Jᵀ solves the problem for every λ at once, in a few dozen products
    with J.
    """
    size, most = float(np.linalg.norm(data)), min(_MOST_STEPS, len(data))
    if size == 0:
        return np.zeros(slopes.shape[1]), LARGEST_WEIGHT
    basis, models = np.empty((most + 1, len(data))), np.empty((most, slopes.shape[1]))
    diagonal, beside = np.empty(most), np.empty(most)
    basis[0] = data / size
    for count in range(1, most + 1):
        last = count - 1
        models[last] = covariance(basis[last].astype(slopes.dtype) @ slopes)
        image = (slopes @ models[last].astype(slopes.dtype)).astype(np.float64)
        diagonal[last] = image @ basis[last]
        for _ in range(2):
            image -= (basis[:count] @ image) @ basis[:count]
        beside[last] = np.linalg.norm(image)
        exhausted = count == most or beside[last] <= 1e-12 * diagonal[0]
        if count % 8 == 0 or exhausted:
            values, vectors = eigh_tridiagonal(diagonal[:count], beside[:last])
            values, parts = np.maximum(values, 0), size * vectors[0]
            weight = choose(_WEIGHTS, _misfits(values, parts**2 / len(data)))
            solution = vectors @ (parts / (values + weight))
            unsolved = beside[last] * abs(solution[-1])
            if exhausted or unsolved < 0.03 * weight * np.linalg.norm(solution):
                break
        basis[count] = image / beside[last]
    return solution @ models[:count], weight


def _misfits(values: Values, energies: Values) -> Values:
    return (_WEIGHTS[:, None] / (values + _WEIGHTS[:, None])) ** 2 @ energies
