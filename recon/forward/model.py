"""The one forward model that every method uses: a mesh, its electrodes and their equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from firmware_protocol.errors import InputError
from firmware_protocol.scheme import REMOTE, Scheme
from recon.cache import digest
from recon.forward import derivatives
from recon.forward.assembly import assemble
from recon.forward.boundary import Boundary
from recon.forward.space import Space
from recon.forward.system import Solution, System
from recon.geometry.electrodes import check_patches, place_points
from recon.geometry.layout import checked_points
from recon.geometry.mesh import Mesh
from recon.geometry.parameters import group_centres, group_elements


@dataclass(frozen=True, eq=False, repr=False)
class ForwardModel:
    """What a `Model` is and computes, whatever its shape. All units are SI."""

    mesh: Mesh
    electrode_facets: tuple[NDArray[np.intp], ...]
    """For each electrode, the boundary edges or faces under it, as rows of node numbers."""
    contact_impedance: NDArray[Any]
    """Ω·m², one an electrode."""
    conductivity: NDArray[Any] | complex = 1.0
    """S/m, a number or one an element: the body as expected at the reference."""
    thickness: float = 1.0
    """A 2D model is a slab this thick, and its electrodes span it. Leave it at 1 in 3D."""
    order: int = 1
    """Of the finite elements: 1 or 2."""
    sides: tuple[str, ...] = ()
    """Names for the picture's top, right, bottom and left, if the body has such."""
    electrode_points: NDArray[np.float64] | None = None
    """(electrodes, dimensions): where those electrodes are that have no facets, and so are points
    on or in the body."""
    boundaries: Sequence[Boundary] = ()
    """The rest of the surface is insulating."""
    element_parameters: NDArray[np.intp] | None = None
    """Each element's cell of a coarser parameter mesh; see `coarsened`."""
    smooth: bool = False
    """Whether each contact's admittance is a bump that fades towards the electrode's rim."""

    def __post_init__(self) -> None:
        patches = check_patches(self.mesh, self.electrode_facets, self.electrode_points is not None)
        object.__setattr__(self, "electrode_facets", patches)
        if self.electrode_points is not None:
            points = checked_points(self.electrode_points, self.mesh.dimensions, len(patches))
            points = place_points(self.mesh, points, self.is_point)
            object.__setattr__(self, "electrode_points", points)
        object.__setattr__(self, "boundaries", tuple(self.boundaries))
        if not all(isinstance(boundary, Boundary) for boundary in self.boundaries):
            raise InputError("The boundaries are a list of Boundary objects.")
        contact = positive_values(
            self.contact_impedance, len(patches), "contact impedance", "electrode"
        )
        object.__setattr__(self, "contact_impedance", contact)
        object.__setattr__(self, "conductivity", self.element_values(self.conductivity))
        positive_length(self.thickness, "thickness")
        if self.mesh.dimensions == 3 and self.thickness != 1:
            raise InputError("Only a 2D model has a thickness. A 3D one takes it from its mesh.")
        if self.order not in (1, 2):
            raise InputError(f"The order of the elements is 1 or 2, not {self.order}.")
        if self.boundaries:
            _ = self.system  # A faulty condition is reported where it is given.

    def with_boundaries(self, *boundaries: Boundary) -> Self:
        """Where two conditions claim a facet, the first holds."""
        return replace(self, boundaries=boundaries)

    def with_point_electrodes(self, positions: ArrayLike) -> Self:
        """With further electrodes, numbered after the others: points on or in the body."""
        points = checked_points(positions, self.mesh.dimensions)
        return replace(
            self,
            electrode_facets=self.electrode_facets + (self.electrode_facets[0][:0],) * len(points),
            contact_impedance=np.append(self.contact_impedance, np.ones(len(points))),
            electrode_points=np.vstack([self.electrode_centres, points]),
        )

    def coarsened(self, parameters: Mesh | int | ArrayLike) -> Self:
        """With images that are constant on coarse cells, while the fields keep the fine mesh.

        `parameters` is a coarse mesh, a number of compact cells, or a label for each element.
        """
        return replace(self, element_parameters=group_elements(self.mesh, parameters))

    @property
    def electrodes(self) -> int:
        return len(self.electrode_facets)

    @property
    def elements(self) -> int:
        return len(self.mesh.cells)

    @property
    def centres(self) -> NDArray[np.float64]:
        """(elements, dimensions)"""
        return self.mesh.centres

    @property
    def volumes(self) -> NDArray[np.float64]:
        """Of the elements; areas in 2D."""
        return self.mesh.volumes

    @cached_property
    def prolongation(self) -> sparse.csr_array:
        """(elements, parameters): it gives each element its parameter's value."""
        each = np.arange(self.elements)
        cells = each if self.element_parameters is None else self.element_parameters
        return sparse.csr_array((np.ones(self.elements), (each, cells)))

    @cached_property
    def parameter_centres(self) -> NDArray[np.float64]:
        """(parameters, dimensions)"""
        cells = self.element_parameters
        return self.centres if cells is None else group_centres(self.mesh, cells)

    @property
    def is_point(self) -> NDArray[np.bool_]:
        """(electrodes,)"""
        return np.array([len(patch) == 0 for patch in self.electrode_facets])

    @cached_property
    def electrode_areas(self) -> NDArray[np.float64]:
        sizes = [self.mesh.facet_sizes(patch).sum() for patch in self.electrode_facets]
        return self.thickness * np.array(sizes)

    @cached_property
    def electrode_centres(self) -> NDArray[np.float64]:
        """(electrodes, dimensions)"""
        centres = np.zeros((self.electrodes, self.mesh.dimensions))
        if self.electrode_points is not None:
            centres[:] = self.electrode_points
        for index, patch in enumerate(self.electrode_facets):
            if len(patch):
                centres[index] = self.mesh.centre_of(patch)
        return centres

    @cached_property
    def outline(self) -> NDArray[np.float64]:
        """(points, 2): the body's outer boundary, seen from above."""
        return self.mesh.silhouette()

    @cached_property
    def fingerprint(self) -> str:
        """Equal for models that give equal results."""
        geometry = [self.mesh.nodes, self.mesh.cells, *self.electrode_facets, self.thickness]
        parts = [*geometry, self.contact_impedance, self.conductivity, self.order]
        parts += [self.electrode_points, self.element_parameters, self.smooth]
        if self.boundaries:
            # Conditions may be functions, which are known only by what they do to the equations.
            system = self.system
            parts += [system.gradient.data, system.contact.data, system.contact.indices]
            parts += [system.held, *(vars(system.standing).values() if system.standing else ())]
        return digest(parts)

    @cached_property
    def space(self) -> Space:
        return Space(self.mesh, self.order, self.thickness, self.electrodes)

    @cached_property
    def system(self) -> System:
        return assemble(
            self.space,
            self.electrode_facets,
            self.contact_impedance,
            electrode_points=self.electrode_points,
            boundaries=self.boundaries,
            smooth=self.smooth,
        )

    def solve(
        self, conductivity: ArrayLike | None = None, contact_impedance: ArrayLike | None = None
    ) -> Solution:
        """Every electrode's field. Conductivity is in S/m and contact impedance in Ω·m², real or
        complex: a number, or one value an element or electrode. The defaults are the model's."""
        system = self.system
        if contact_impedance is not None:
            contact = positive_values(
                contact_impedance, self.electrodes, "contact impedance", "electrode"
            )
            system = system.with_contact_impedance(contact)
        given = self.conductivity if conductivity is None else conductivity
        return system.solve(self.element_values(given))

    def transfer_matrix(self, conductivity: ArrayLike | None = None) -> NDArray[Any]:
        """(electrodes, electrodes), ohms: potentials for currents that sum to zero."""
        return self.solve(conductivity).transfer

    def voltages(
        self, scheme: Scheme, conductivity: ArrayLike | None = None, *, current: ArrayLike = 1.0
    ) -> NDArray[Any]:
        """(readings,), volts, for `current` amperes: a number, or one a reading."""
        self.check_scheme(scheme)
        return derivatives.voltages(self.solve(conductivity), scheme, current)

    def jacobian(
        self, scheme: Scheme, conductivity: ArrayLike | None = None, *, current: ArrayLike = 1.0
    ) -> NDArray[Any]:
        """(readings, elements): the derivative of `voltages` in each element's conductivity."""
        self.check_scheme(scheme)
        return derivatives.jacobian(self.solve(conductivity), scheme, current)

    def contact_jacobian(
        self, scheme: Scheme, conductivity: ArrayLike | None = None, *, current: ArrayLike = 1.0
    ) -> NDArray[Any]:
        """(readings, electrodes): the derivative of `voltages` in each contact impedance."""
        self.check_scheme(scheme)
        return derivatives.contact_jacobian(self.solve(conductivity), scheme, current)

    def check_scheme(self, scheme: Scheme) -> None:
        if scheme.electrodes != self.electrodes:
            raise InputError(
                f"The scheme is for {scheme.electrodes} electrodes and the model has "
                f"{self.electrodes}. Make the model with electrodes={scheme.electrodes}."
            )
        if (scheme.quadrupoles == REMOTE).any() and self.system.earth is not None:
            raise InputError(
                "The scheme uses a remote electrode (0), but no current can leave this body "
                "except through its electrodes. Number the electrodes from 1, or give the model "
                "a Dirichlet or mixed boundary."
            )

    def element_values(self, conductivity: ArrayLike) -> NDArray[Any]:
        """One checked conductivity an element."""
        return positive_values(conductivity, self.elements, "conductivity", "element")

    def __repr__(self) -> str:
        return (
            f"Model({self.electrodes} electrodes, {self.elements} elements, "
            f"{self.mesh.dimensions}D)"
        )


def positive_values(given: ArrayLike, count: int, quantity: str, owner: str) -> NDArray[Any]:
    values = np.asarray(given)
    if values.dtype.kind not in "iufc" or values.shape not in ((), (count,)):
        raise InputError(
            f"The {quantity} must be a number, or one for each of the {count} {owner}s; "
            f"got {values.dtype} of shape {values.shape}."
        )
    bad = ~(np.isfinite(values) & (values.real > 0))
    if bad.any():
        where = f" of {owner} {np.argmax(bad) + 1}" if values.ndim else ""
        raise InputError(
            f"The {quantity}{where} is {values.flat[np.argmax(bad)]:g}. It must be finite and "
            "positive (in its real part, if complex)."
        )
    return np.broadcast_to(values.astype(np.result_type(values, np.float64)), count)


def positive_length(value: float, quantity: str) -> float:
    if not 0 < value < np.inf:
        raise InputError(f"The {quantity} must be a positive number of metres, not {value}.")
    return value
