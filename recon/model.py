"""The public `Model`: the ways to make a body of each shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_protocol.errors import InputError
from recon.forward.boundary import Boundary
from recon.forward.model import ForwardModel, positive_length, positive_values
from recon.geometry import bodies
from recon.geometry.electrodes import around
from recon.geometry.files import MeshFile
from recon.geometry.layout import Layout
from recon.geometry.mesh import Mesh
from recon.geometry.outline import Outline
from recon.settings import ELECTRODE_MODELS

CHEST_SIDES = ("front", "left", "back", "right")
"""The patient's sides at the picture's top, right, bottom and left, as in CT."""


@dataclass(frozen=True, eq=False, repr=False)
class Model(ForwardModel):
    """A mesh with electrodes and boundary conditions. All units are SI.

    Most models come from `disc`, `chest` or `polygon` in 2D, and from `cylinder`,
    `extruded_chest`, `extruded`, `ball` or `box` in 3D, or from `from_file`. All of these take
    the keywords of `Model.of`.
    """

    @classmethod
    def of(
        cls,
        layout: Layout,
        *,
        electrode_model: str = "complete",
        contact_impedance: ArrayLike | None = None,
        conductivity: ArrayLike = 1.0,
        thickness: float = 1.0,
        order: int = 1,
        boundaries: Sequence[Boundary] = (),
        parameters: Mesh | int | None = None,
    ) -> Model:
        """A meshed body with its physics. `electrode_model` is one of `ELECTRODE_MODELS`.

        By default a contact resists as much as a layer of the body a tenth as thick as the
        electrode is wide. `parameters` is as for `coarsened`.
        """
        if electrode_model not in ELECTRODE_MODELS:
            raise InputError(
                f"The electrode model is one of {', '.join(ELECTRODE_MODELS)}, "
                f"not {electrode_model!r}."
            )
        mesh, patches, centres = layout
        if electrode_model == "point":
            patches = tuple(patch[:0] for patch in patches)
        values = positive_values(conductivity, len(mesh.cells), "conductivity", "element")
        if contact_impedance is None:
            sizes = np.array([mesh.facet_sizes(patch).sum() or 1.0 for patch in patches])
            contact_impedance = 0.1 * sizes ** (1 / (mesh.dimensions - 1)) / np.abs(values).mean()
        model = cls(
            mesh,
            patches,
            np.asarray(contact_impedance),
            values,
            thickness,
            order,
            electrode_points=None if all(map(len, patches)) else centres,
            boundaries=boundaries,
            smooth=electrode_model == "smooth",
        )
        return model if parameters is None else model.coarsened(parameters)

    @classmethod
    def disc(
        cls, electrodes: int = 16, elements: int = 2800, *, radius: float = 1.0, **options: Any
    ) -> Model:
        """A round tank, centred on 0. It takes the other arguments of `Model.polygon`."""
        outline = Outline.circle(positive_length(radius, "radius"))
        return cls.polygon(outline, electrodes, elements, **options)

    @classmethod
    def chest(
        cls, electrodes: int = 16, elements: int = 2800, *, radius: float = 0.165, **options: Any
    ) -> Model:
        """A chest `radius` metres from middle to side, centred on 0 and drawn as in CT.

        The front is up (+y) and the patient's right is on the left (−x). It takes the other
        arguments of `Model.polygon`.
        """
        outline = Outline.chest(positive_length(radius, "radius"))
        options = {"conductivity": 0.3, "thickness": 0.6 * radius} | options
        return replace(cls.polygon(outline, electrodes, elements, **options), sides=CHEST_SIDES)

    @classmethod
    def polygon(
        cls,
        outline: ArrayLike | Outline,
        electrodes: int = 16,
        elements: int = 2800,
        *,
        first_electrode: float = 0.0,
        direction: str = "cw",
        electrode_positions: ArrayLike | None = None,
        electrode_width: ArrayLike | None = None,
        **options: Any,
    ) -> Model:
        """The body within the points (x, y) of `outline`, in at least `elements` triangles.

        The electrodes are evenly spaced from `first_electrode` (degrees clockwise from the top)
        in `direction` ("cw" or "ccw"), unless `electrode_positions` gives an angle or a point for
        each. By default they are a third as wide as their spacing.
        """
        plan = bodies.Plan(
            electrodes, electrode_positions, electrode_width, first_electrode, direction
        )
        return cls.of(bodies.flat(_outline(outline), plan, elements, _points(options)), **options)

    @classmethod
    def cylinder(
        cls,
        electrodes: int = 32,
        elements: int = 12_000,
        *,
        radius: float = 1.0,
        height: float | None = None,
        **options: Any,
    ) -> Model:
        """A round tank on z = 0, by default as high as wide. See `Model.extruded`."""
        outline = Outline.circle(positive_length(radius, "radius"))
        height = 2 * radius if height is None else height
        return cls.extruded(outline, height, electrodes, elements, **options)

    @classmethod
    def extruded_chest(
        cls,
        electrodes: int = 32,
        elements: int = 12_000,
        *,
        radius: float = 0.165,
        height: float | None = None,
        **options: Any,
    ) -> Model:
        """The section of `Model.chest`, with z towards the head. See `Model.extruded`."""
        outline = Outline.chest(positive_length(radius, "radius"))
        height = 1.5 * radius if height is None else height
        options = {"conductivity": 0.3} | options
        model = cls.extruded(outline, height, electrodes, elements, **options)
        return replace(model, sides=CHEST_SIDES)

    @classmethod
    def extruded(
        cls,
        outline: ArrayLike | Outline,
        height: float,
        electrodes: int = 32,
        elements: int = 12_000,
        *,
        rings: int | ArrayLike | None = None,
        first_electrode: float = 0.0,
        direction: str = "cw",
        electrode_positions: ArrayLike | None = None,
        electrode_width: ArrayLike | None = None,
        electrode_height: ArrayLike | None = None,
        **options: Any,
    ) -> Model:
        """The section `outline` from z = 0 to `height`, in at least `elements` tetrahedra.

        The electrodes are rectangles on the wall, square by default. They count ring by ring,
        each as in `Model.polygon`. `rings` is a list of heights, or a count (by default 2) of
        evenly spaced rings from the bottom up. Or `electrode_positions` gives each an (x, y, z).
        """
        plan = bodies.Plan(
            electrodes, electrode_positions, electrode_width, first_electrode, direction, rings
        )
        prism = bodies.prism(_outline(outline), positive_length(height, "height"), plan)
        layout = prism.mesh(elements, electrode_width, electrode_height, points=_points(options))
        return cls.of(layout, **options)

    @classmethod
    def box(
        cls,
        electrodes: int = 32,
        elements: int = 12_000,
        *,
        size: ArrayLike = (1.0, 1.0, 1.0),
        corner: ArrayLike | None = None,
        rings: int | ArrayLike | None = None,
        first_electrode: float | None = None,
        direction: str = "cw",
        electrode_positions: ArrayLike | None = None,
        electrode_width: ArrayLike | None = None,
        **options: Any,
    ) -> Model:
        """A box, or a rectangle if `size` has two lengths, from its lowest `corner`.

        By default it is centred on x = y = 0, stands on z = 0 and has rings as in
        `Model.extruded`, turned by half a spacing if that keeps them further from its edges. With
        `electrode_positions`, electrodes may be on any face, and point electrodes inside too.
        """
        plan = bodies.Plan(
            electrodes, electrode_positions, electrode_width, first_electrode, direction, rings
        )
        return cls.of(bodies.box(size, corner, plan, elements, _points(options)), **options)

    @classmethod
    def ball(
        cls,
        electrodes: int = 32,
        elements: int = 12_000,
        *,
        radius: float = 1.0,
        electrode_positions: ArrayLike | None = None,
        electrode_width: ArrayLike | None = None,
        **options: Any,
    ) -> Model:
        """A ball centred on 0 with round electrodes, by default spread evenly from the top down."""
        plan = bodies.Plan(electrodes, electrode_positions, electrode_width)
        radius = positive_length(radius, "radius")
        return cls.of(bodies.ball(radius, plan, elements, _points(options)), **options)

    @classmethod
    def from_file(
        cls,
        path: str | PathLike[str] | MeshFile,
        *,
        electrode_groups: Sequence[str | int] | None = None,
        electrode_positions: ArrayLike | None = None,
        electrode_width: ArrayLike | None = None,
        mesh_scale: float = 1.0,
        **options: Any,
    ) -> Model:
        """Any mesh of triangles or tetrahedra that meshio reads, `mesh_scale` metres to its unit.

        The electrodes are the file's groups with names such as `electrode_1`; or the
        `electrode_groups`, by name or tag; or the facets within half of `electrode_width` of each
        of the `electrode_positions`, both in metres.
        """
        scale = positive_length(mesh_scale, "mesh scale")
        file = path if isinstance(path, MeshFile) else MeshFile.read(Path(path), scale)
        with file.blamed():
            if electrode_positions is None:
                if electrode_width is not None:
                    raise InputError("An electrode width needs electrode positions. Drop it.")
                return cls.of(file.layout(electrode_groups), **options)
            if electrode_groups is not None:
                raise InputError("Give the electrode groups or their positions, not both.")
            layout = around(file.mesh, electrode_positions, electrode_width, _points(options))
            return cls.of(layout, **options)


def _outline(given: ArrayLike | Outline) -> Outline:
    return given if isinstance(given, Outline) else Outline.through(given)


def _points(options: dict[str, Any]) -> bool:
    return options.get("electrode_model") == "point"
