"""A mesh of triangles or tetrahedra."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy  # It loads scipy.spatial on first use, which a warm start never makes.
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from firmware_protocol.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    nodes: NDArray[np.float64]
    """(nodes, dimensions), metres."""
    cells: NDArray[np.intp]
    """(elements, dimensions + 1): node numbers from 0, in either orientation."""

    def __post_init__(self) -> None:
        nodes = np.array(self.nodes, dtype=np.float64)
        cells = np.array(self.cells, dtype=np.intp)
        if nodes.ndim != 2 or nodes.shape[1] not in (2, 3) or not np.isfinite(nodes).all():
            raise InputError("Mesh nodes must be finite coordinates, two or three a row.")
        if cells.ndim != 2 or cells.shape[1] != nodes.shape[1] + 1 or len(cells) == 0:
            raise InputError("A mesh must be made of triangles in 2D, or of tetrahedra in 3D.")
        if cells.min() < 0 or cells.max() >= len(nodes):
            raise InputError(f"Mesh elements must name nodes from 0 to {len(nodes) - 1}.")
        for name, array in (("nodes", nodes), ("cells", cells)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        flat = self.volumes <= 1e-12 * np.abs(self._edges).max(axis=(1, 2)) ** self.dimensions
        if flat.any():
            raise InputError(f"Element {np.argmax(flat) + 1} of the mesh is flat. Mesh it again.")
        self._check_connections()

    def _check_connections(self) -> None:
        unused = np.bincount(self.cells.ravel(), minlength=len(self.nodes)) == 0
        if unused.any():
            raise InputError(
                f"Node {np.argmax(unused) + 1} of the mesh belongs to no element "
                f"({unused.sum()} such in all). Remove the unused nodes."
            )
        # However their corners are listed, two neighbours lie on opposite sides of their facet.
        _, _, sides, repeats = self._facets
        folded = (sides[:-1] == sides[1:]) | (repeats & np.append(repeats[1:], False))
        if folded[repeats].any():
            first, second = np.sort(self.neighbours[np.argmax(folded[repeats])]) + 1
            raise InputError(
                f"Elements {first} and {second} of the mesh overlap: one is inverted, or listed "
                "twice. Untangle the mesh, or make it again."
            )
        pairs, count = self.neighbours.T, len(self.cells)
        links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
        parts, part = connected_components(links, directed=False)
        if parts > 1:
            raise InputError(
                f"The mesh falls into {parts} disconnected parts: no current can pass from "
                f"element 1 to element {np.argmax(part != part[0]) + 1}. Merge the nodes that "
                "coincide, or keep one part."
            )

    @property
    def dimensions(self) -> int:
        return int(self.nodes.shape[1])

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        return self.nodes[self.cells].mean(axis=1)

    @cached_property
    def volumes(self) -> NDArray[np.float64]:
        """Areas, in 2D."""
        return np.abs(np.linalg.det(self._edges)) / math.factorial(self.dimensions)

    @cached_property
    def boundary_facets(self) -> NDArray[np.intp]:
        """(facets, dimensions): the edges or faces that belong to one element only."""
        facets, _, _, repeats = self._facets
        return facets[~(np.append(repeats, False) | np.append(False, repeats))]

    @cached_property
    def neighbours(self) -> NDArray[np.intp]:
        """(pairs, 2): the elements that share a facet."""
        _, owners, _, repeats = self._facets
        return np.column_stack([owners[:-1][repeats], owners[1:][repeats]])

    def facets_between(self, pairs: NDArray[np.intp]) -> NDArray[np.intp]:
        """The nodes of the facet that each pair of `neighbours` shares."""
        one, other = self.cells[pairs.T]
        return one[(one[:, :, None] == other[:, None]).any(axis=2)].reshape(-1, self.dimensions)

    def surface_numbers(self, facets: NDArray[np.intp]) -> NDArray[np.intp]:
        """The row of `boundary_facets` that each facet is, or −1."""
        if facets.ndim != 2 or facets.shape[1] != self.dimensions:
            return np.full(max(facets.size, 1), -1)
        rows = map(tuple, np.sort(facets, axis=1).tolist())
        return np.array([self._surface_rows.get(row, -1) for row in rows], dtype=np.intp)

    def nearest_on_surface(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        corners = self.nodes[self.boundary_facets]
        best, least = points.copy(), np.full(len(points), np.inf)
        # The nearest point is the foot of a perpendicular on some corner, edge or face.
        for count in range(1, self.dimensions + 1):
            for chosen in combinations(range(self.dimensions), count):
                origin = corners[:, chosen[0]]
                spans = corners[:, chosen[1:]] - origin[:, None]
                dual = np.linalg.solve(spans @ spans.transpose(0, 2, 1), spans)
                for index, point in enumerate(points):
                    shares = np.einsum("fij,fj->fi", dual, point - origin)
                    feet = origin + np.einsum("fi,fij->fj", shares, spans)
                    distances = np.linalg.norm(feet - point, axis=1)
                    distances[(shares < 0).any(axis=1) | (shares.sum(axis=1) > 1)] = np.inf
                    if distances.min() < least[index]:
                        best[index], least[index] = feet[np.argmin(distances)], distances.min()
        return best

    def facet_sizes(self, facets: NDArray[np.intp]) -> NDArray[np.float64]:
        """Lengths in 2D, areas in 3D."""
        edges = self.nodes[facets[:, 1:]] - self.nodes[facets[:, :1]]
        gram = edges @ edges.transpose(0, 2, 1)
        return np.sqrt(np.linalg.det(gram)) / math.factorial(self.dimensions - 1)

    def centre_of(self, facets: NDArray[np.intp]) -> NDArray[np.float64]:
        return np.average(self.nodes[facets].mean(axis=1), 0, self.facet_sizes(facets))

    def silhouette(self) -> NDArray[np.float64]:
        """(points, 2): the outer boundary in order. In 3D, the convex hull seen from above."""
        if self.dimensions == 3:
            return self.nodes[scipy.spatial.ConvexHull(self.nodes[:, :2]).vertices, :2]
        first, second = self.boundary_facets.T
        links = sparse.csr_array((np.ones(len(first)), (first, second)), (len(self.nodes),) * 2)
        leftmost = first[np.argmin(self.nodes[first, 0])]
        return self.nodes[depth_first_order(links, leftmost, directed=False)[0]]

    def locate(self, points: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The element that holds each point (−1 if none), and the point's barycentric weights."""
        to_weights = np.linalg.inv(self._edges)
        reach = np.linalg.norm(self.nodes[self.cells] - self.centres[:, None], axis=2).max(axis=1)
        near = scipy.spatial.KDTree(points).query_ball_point(self.centres, reach * (1 + 1e-9))
        element = np.repeat(np.arange(len(near)), [len(found) for found in near])
        point = np.concatenate(near).astype(np.intp)
        offsets = points[point] - self.nodes[self.cells[element, 0]]
        rest = np.einsum("pi,pij->pj", offsets, to_weights[element])
        candidates = np.column_stack([1 - rest.sum(axis=1), rest])
        inside = candidates.min(axis=1) > -1e-9
        holder = np.full(len(points), -1, dtype=np.intp)
        weights = np.zeros((len(points), self.dimensions + 1))
        holder[point[inside]] = element[inside]
        weights[point[inside]] = candidates[inside]
        return holder, weights

    @cached_property
    def _facets(
        self,
    ) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.bool_], NDArray[np.bool_]]:
        """Every element's facets in sorted order, that element, the side of the facet that it is
        on, and whether the next facet is the same one."""
        cells = np.sort(self.cells, axis=1)
        upright = np.linalg.det(self.nodes[cells[:, 1:]] - self.nodes[cells[:, :1]]) > 0
        corners = list(combinations(range(self.dimensions + 1), self.dimensions))
        facets = cells[:, corners].reshape(-1, self.dimensions)
        order = np.lexsort(facets.T[::-1])
        owners, which = np.divmod(order, len(corners))
        facets = facets[order]
        return (
            facets,
            owners,
            upright[owners] ^ (which % 2 == 1),
            (facets[1:] == facets[:-1]).all(1),
        )

    @cached_property
    def _surface_rows(self) -> dict[tuple[int, ...], int]:
        return {tuple(facet): row for row, facet in enumerate(self.boundary_facets.tolist())}

    @property
    def _edges(self) -> NDArray[np.float64]:
        return self.nodes[self.cells[:, 1:]] - self.nodes[self.cells[:, :1]]

    def __repr__(self) -> str:
        return f"Mesh({len(self.nodes)} nodes, {len(self.cells)} elements, {self.dimensions}D)"
