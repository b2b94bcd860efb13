"""The discrete equations of a body with electrodes, and their solution.

The unknowns are the potential's degrees of freedom followed by the electrodes' potentials. The
system matrix is kept in the form

    A(σ) = Gᵀ diag(σ) G + C

where G takes the unknowns to weighted gradients, a few rows an element, and C holds the contacts
and the boundary conditions. Any other term that is proportional to σ is part of G too. Every
derivative in σ is then a product with G, whatever the dimension, boundary or element order.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from firmware_protocol.errors import InputError
from recon.forward.factorisation import factorised

# A sound solution leaves a share of the fed current near 1e-12 unaccounted for.
_LARGEST_IMBALANCE = 1e-4


@dataclass(frozen=True, eq=False)
class ContactLayer:
    drop: sparse.csr_array
    """(points, unknowns): u − U at the quadrature points under the electrodes, times √weight."""
    owner: NDArray[np.intp]
    """(points,): the electrode above each, from 0."""
    impedance: NDArray[Any]
    """(electrodes,), Ω·m²."""

    def matrix(self) -> sparse.csr_array:
        admittance = sparse.diags_array(1 / self.impedance[self.owner])
        return sparse.csr_array(self.drop.T @ (admittance @ self.drop))


@dataclass(frozen=True, eq=False)
class Standing:
    """What non-homogeneous boundary conditions impress, with no current in any electrode."""

    load: NDArray[Any]
    """(unknowns,), amperes."""
    potential: NDArray[Any]
    """(unknowns,), volts: that of the held unknowns, and 0 elsewhere."""
    gradient: NDArray[Any]
    """G times that potential, before G lost the held columns."""
    drop: NDArray[Any]
    """The same for the contacts' drop."""


@dataclass(frozen=True, eq=False)
class System:
    gradient: sparse.csr_array
    """G: (elements × components, unknowns), an element's rows together."""
    contact: sparse.csr_array
    """C: (unknowns, unknowns), siemens."""
    currents: NDArray[np.float64]
    """(unknowns, electrodes): one ampere into each electrode. If it cannot leave through the
    boundary, it is taken out evenly through all electrodes."""
    elements: int
    contacts: ContactLayer | None = None
    """The electrodes' part of C."""
    boundary: sparse.csr_array | None = None
    """The rest of C."""
    earth: int | None = None
    """In a closed body, an unknown that is linked to earth to fix the free constant. No current
    flows through the link, because every pattern sums to zero, so its size changes no result."""
    held: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    """The unknowns that are 0 in every electrode's field."""
    standing: Standing | None = None

    def matrix(self, conductivity: NDArray[Any]) -> sparse.csc_array:
        weights = np.repeat(conductivity, self.gradient.shape[0] // self.elements)
        matrix = self.gradient.T @ (sparse.diags_array(weights) @ self.gradient) + self.contact
        if self.earth is not None:
            link = [abs(matrix.diagonal()[self.earth])], ([self.earth], [self.earth])
            matrix = matrix + sparse.coo_array(link, shape=matrix.shape)
        return sparse.csc_array(matrix)

    def solve(self, conductivity: NDArray[Any]) -> Solution:
        """The fields for one conductivity (S/m, real or complex) an element."""
        matrix = self.matrix(conductivity)
        try:
            factor = factorised(matrix)
        except RuntimeError:
            raise _unsolvable(conductivity) from None
        fields = factor.solve(self.currents.astype(matrix.dtype))
        if not np.abs(matrix @ fields[:, 0] - self.currents[:, 0]).max() < _LARGEST_IMBALANCE:
            raise _unsolvable(conductivity)
        return Solution(self, conductivity, factor, fields, self.gradients(fields))

    def with_contact_impedance(self, impedance: NDArray[Any]) -> System:
        """The same body with other contacts (Ω·m², one an electrode), with no new assembly."""
        if self.contacts is None:
            raise InputError("This system has no contact impedances to change.")
        contacts = replace(self.contacts, impedance=impedance)
        return replace(self.with_contact_matrix(contacts.matrix()), contacts=contacts)

    def with_contact_matrix(self, matrix: sparse.csr_array) -> System:
        """The same body and boundary conditions, with this as the electrodes' part of C."""
        if len(self.held):
            free = sparse.diags_array(1.0 * ~np.isin(np.arange(matrix.shape[0]), self.held))
            matrix = free @ matrix @ free
        whole = matrix if self.boundary is None else matrix + self.boundary
        return replace(self, contact=sparse.csr_array(whole), contacts=None)

    def gradients(self, fields: NDArray[Any]) -> NDArray[Any]:
        """(elements, components, columns): G applied to fields (unknowns, columns)."""
        return (self.gradient @ fields).reshape(self.elements, -1, fields.shape[1])

    def sources(self, change: NDArray[Any], gradients: NDArray[Any]) -> NDArray[Any]:
        """δA U: the stiffness matrix of a change in σ alone, times the fields of `gradients`."""
        return self.gradient.T @ (change[:, None, None] * gradients).reshape(-1, gradients.shape[2])


@dataclass(frozen=True, eq=False)
class Solution:
    system: System
    conductivity: NDArray[Any]
    factor: Any
    """Of the system matrix, with a `solve` method."""
    fields: NDArray[Any]
    """(unknowns, electrodes): the potentials for each column of `system.currents`."""
    gradients: NDArray[Any]
    """(elements, components, electrodes): G times those."""

    @property
    def transfer(self) -> NDArray[Any]:
        """(electrodes, electrodes), ohms: it takes currents to potentials. In a closed body the
        currents must sum to zero."""
        return self.system.currents.T @ self.fields

    def respond(self, sources: NDArray[Any]) -> NDArray[Any]:
        """A⁻¹ `sources`, also for complex sources in a real body."""
        if np.iscomplexobj(sources) and not np.iscomplexobj(self.fields):
            return self.respond(sources.real) + 1j * self.respond(sources.imag)
        return np.asarray(self.factor.solve(sources.astype(self.fields.dtype)))

    @cached_property
    def standing_field(self) -> NDArray[Any]:
        """(unknowns,): the potential that the boundary conditions give on their own."""
        system, standing = self.system, self.system.standing
        if standing is None:
            return np.zeros(len(self.fields))
        impressed = standing.gradient.reshape(system.elements, -1, 1)
        load = standing.load - system.sources(self.conductivity, impressed)[:, 0]
        if (contacts := system.contacts) is not None:
            load = load - contacts.drop.T @ (standing.drop / contacts.impedance[contacts.owner])
        load[system.held] = 0
        return self.respond(load) + standing.potential

    @cached_property
    def standing_gradients(self) -> NDArray[Any]:
        """(elements, components, 1): G times that."""
        gradients = self.system.gradients(self.standing_field[:, None])
        standing = self.system.standing
        return gradients + (0 if standing is None else standing.gradient.reshape(gradients.shape))


def _unsolvable(conductivity: NDArray[Any]) -> InputError:
    sizes = np.abs(conductivity)
    return InputError(
        f"The model's equations cannot be solved accurately, with conductivities from "
        f"{sizes.min():.3g} to {sizes.max():.3g} S/m. Narrow that range, and check the units of "
        "the contact impedance (Ω·m²) and of the mesh (m)."
    )
