"""The smoothened electrode model: contact admittance as a function on the surface.

After Garde, Hyvönen and Kuutela, Series reversion for electrical impedance tomography with modeling
errors, (4.3) to (4.5). An electrode is a patch on which there may be contact, with a chart that
takes it into [−1, 1] along each axis. The admittivity there is

    ζ(y) = conductance × exp(ρ) × ψ(y − ξ) / ∫ ψ dS,    ψ(y) = exp(a − a / (1 − |y|² / R²))

so that a contact has a strength ρ and a position ξ, and both can change without a new mesh.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from firmware_protocol.errors import InputError
from recon.forward import taylor
from recon.forward.space import Space
from recon.forward.system import System
from recon.geometry.mesh import Mesh

RADIUS = 0.6
"""R: of the contact, in the chart."""
STEEPNESS = 4.0
"""a."""

# Nearer to its rim than this, in 1 − |y|² / R², a contact is below 1e-170 of its peak.
_RIM = 0.01


@dataclass(frozen=True, eq=False)
class Skin:
    """Quadrature points on the electrodes, each electrode's together."""

    drop: sparse.csr_array
    """(points, unknowns): u − U, times the root of the point's area."""
    areas: NDArray[np.float64]
    points: NDArray[np.float64]
    owner: NDArray[np.intp]
    """The electrode of each point, from 0."""

    @classmethod
    def of(
        cls, space: Space, electrode_facets: Sequence[NDArray[np.intp]], degree: int | None = None
    ) -> Skin:
        """Polynomials up to `degree` are integrated exactly; by default, products of two fields."""
        sizes = [len(patch) for patch in electrode_facets]
        if 0 in sizes:
            raise InputError(
                f"Electrode {sizes.index(0) + 1} is a point, and has no contact to vary. "
                "Use electrodes of finite size."
            )
        return cls(*space.under_electrodes(electrode_facets, degree))

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """Each electrode's first point."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def integrals(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., electrodes), of values (..., points)."""
        return np.add.reduceat(values * self.areas, self.starts, axis=-1)

    def matrix(self, admittivity: NDArray[Any]) -> sparse.csr_array:
        """What contacts of this admittivity (S/m², one a point) add to the system matrix."""
        return sparse.csr_array(self.drop.T @ (sparse.diags_array(admittivity) @ self.drop))

    def chart(self) -> NDArray[np.float64]:
        """(points, dimensions − 1): each patch on its best plane, just inside [−1, 1]."""
        chart = np.empty((len(self.points), self.points.shape[1] - 1))
        for patch in np.split(np.arange(len(chart)), self.starts[1:]):
            areas = self.areas[patch]
            offsets = self.points[patch] - np.average(self.points[patch], 0, areas)
            axes = np.linalg.eigh((offsets.T * areas) @ offsets)[1][:, 1:]
            chart[patch] = offsets @ axes / np.abs(offsets @ axes).max()
        return chart


@dataclass(frozen=True, eq=False)
class Contacts:
    """The contacts as a function of parameters (electrodes, freedoms): ρ, then ξ if smooth."""

    skin: Skin
    conductance: NDArray[Any]
    """Siemens, real or complex, one an electrode: the integral of ζ where ρ is 0."""
    chart: NDArray[np.float64] | None = None
    """As `Skin.chart` gives it. Without one a contact is even: the complete electrode model."""
    radius: float = RADIUS

    def __post_init__(self) -> None:
        conductance = np.broadcast_to(self.conductance, self.skin.starts.shape)
        if not (np.isfinite(conductance) & (conductance.real > 0)).all():
            raise InputError("Each contact's conductance must be finite and positive.")
        object.__setattr__(self, "conductance", conductance)

    @classmethod
    def smooth(cls, skin: Skin, conductance: NDArray[Any]) -> Contacts:
        return cls(skin, conductance, skin.chart())

    @property
    def shape(self) -> tuple[int, int]:
        """Of the parameters."""
        return len(self.conductance), 1 if self.chart is None else 1 + self.chart.shape[1]

    def admittivity(self, parameters: NDArray[Any] | None = None) -> NDArray[Any]:
        """ζ in S/m², one a point of the skin."""
        return self.series((np.zeros(self.shape) if parameters is None else parameters)[None])[0]

    def series(self, curve: taylor.Series) -> taylor.Series:
        """(terms, points): ζ along a curve of parameters (terms, electrodes, freedoms)."""
        profile = self._profile(curve[:, :, 1:].real)
        totals = self.skin.integrals(profile)
        if not (totals[0] > 1e-30).all():
            raise InputError(
                f"The contact of electrode {np.argmin(totals[0]) + 1} lies off its patch, or "
                "between the mesh's points. Move it less, or use a finer mesh."
            )
        heights = taylor.product(taylor.exp(curve[:, :, 0]), taylor.reciprocal(totals))
        return taylor.product((self.conductance * heights)[:, self.skin.owner], profile)

    def derivatives(self, parameters: NDArray[Any]) -> NDArray[Any]:
        """(freedoms, points): the derivative of ζ in each parameter of the point's electrode."""
        directions = np.broadcast_to(np.eye(self.shape[1])[:, None], (self.shape[1], *self.shape))
        return np.array([self.series(np.array([parameters, way]))[1] for way in directions])

    def overhanging(self, parameters: NDArray[Any]) -> NDArray[np.intp]:
        """The electrodes, from 0, whose contact has moved over the edge of its patch."""
        return np.flatnonzero(np.linalg.norm(parameters[:, 1:].real, axis=1) > 1 - self.radius)

    def system(self, body: System, parameters: NDArray[Any] | None = None) -> System:
        """`body`, on the same mesh, with these contacts in place of its own."""
        if body.standing is not None and (self.skin.drop @ body.standing.potential).any():
            raise InputError(
                "A contact that can change must not touch a boundary held at a potential other "
                "than 0. Leave a gap between them."
            )
        return body.with_contact_matrix(self.skin.matrix(self.admittivity(parameters)))

    def _profile(self, positions: taylor.Series) -> taylor.Series:
        """ψ."""
        if self.chart is None:
            even = np.zeros((len(positions), len(self.skin.owner)))
            even[0] = 1
            return even
        offsets = -positions[:, self.skin.owner]
        offsets[0] += self.chart
        room = -taylor.product(offsets, offsets).sum(axis=2) / self.radius**2
        room[0] += 1
        inside = room[0] > _RIM
        exponent = -STEEPNESS * taylor.reciprocal(room[:, inside])
        exponent[0] += STEEPNESS
        profile = np.zeros_like(room)
        profile[:, inside] = taylor.exp(exponent)
        return profile


def widened(
    mesh: Mesh, electrode_facets: Sequence[NDArray[np.intp]], factor: float = 2.5
) -> tuple[NDArray[np.intp], ...]:
    """Each electrode with the surface round it, to `factor` times its size or to its neighbour's.

    By default a smooth contact on such a patch is about as large as the electrode was.
    """
    corners = [mesh.nodes[patch] for patch in electrode_facets]
    centres = np.array([mesh.centre_of(patch) for patch in electrode_facets])
    sizes = np.array(
        [
            np.linalg.norm(p - centre, axis=2).max()
            for p, centre in zip(corners, centres, strict=True)
        ]
    )
    gaps = np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag(np.full(len(sizes), np.inf))
    reach = np.minimum(factor * sizes, gaps.min(axis=1) / 2)
    taken = set(map(frozenset, np.concatenate(electrode_facets).tolist()))
    surface = mesh.boundary_facets
    free = surface[[frozenset(facet) not in taken for facet in surface.tolist()]]
    middles = mesh.nodes[free].mean(axis=1)
    return tuple(
        np.vstack([patch, free[np.linalg.norm(middles - centre, axis=1) < limit]])
        for patch, centre, limit in zip(electrode_facets, centres, reach, strict=True)
    )
