"""Segmentation: which objects have been put into a body, and where their outlines run."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController

from firmware_protocol.errors import DataWarning, InputError
from firmware_protocol.scheme import Scheme
from recon.geometry.pixels import PixelGrid
from recon.image import Image
from recon.imager import checked_voltages, with_warnings
from recon.inverse.problem import Estimate, stacked
from recon.model import Model
from recon.segmentation.body import Body
from recon.segmentation.errors import ErrorModel
from recon.segmentation.fitting import Fit
from recon.segmentation.instrument import fit_instrument
from recon.segmentation.labels import BACKGROUND, CONDUCTIVE, RESISTIVE
from recon.segmentation.search import SOLUTIONS, find_shapes
from recon.segmentation.shapes import Shape
from recon.settings import Settings

Floats = NDArray[np.float64]

_FEWEST_READINGS = 12
_POOR_FIT = 0.1
_LEAST_TRUST = 0.85
_OUTLINE_ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)

# The matrices are small, so several threads only wait for each other: threefold on a busy machine.
_THREADS = ThreadpoolController()


@dataclass(frozen=True, eq=False)
class Inclusion:
    label: int
    """1 if resistive, 2 if conductive."""
    ratio: float
    """σ / σ_reference. Beyond about 20 either way, the data cannot tell one ratio from another."""
    centre: Floats
    """(x, y) of its centre of area, in metres."""
    area: float
    """m²."""
    outline: Floats
    """(points, 2), metres, counter-clockwise."""


class Segmentation(Image):
    """An image with `labels`, laid out as `pixels`, and the `objects` that they show.

    The labels are 0 for the background and outside, 1 for resistive and 2 for conductive. From
    `Segmenter.batch`, `objects` has a tuple for each frame.
    """

    __slots__ = ("labels", "objects")

    def __init__(
        self,
        estimate: Estimate,
        grid: PixelGrid,
        background: Any,
        pixels: NDArray[np.float32],
        objects: tuple[Any, ...],
    ) -> None:
        super().__init__(estimate, grid, background)
        self._pixels = pixels
        kinds = np.select([pixels < 0, pixels > 0], [RESISTIVE, CONDUCTIVE], BACKGROUND)
        self.labels: NDArray[np.uint8] = kinds.astype(np.uint8)
        self.objects = objects


class Segmenter:
    """Finds objects of even conductivity that were not there in `reference`. It is used like
    `Imager`, on any real 2D model, and takes a second or two a frame.

    `noise` is a reading's relative error, by default estimated from each frame. `iterations` is
    about how many forward solutions the search may use.
    """

    method = "shapes"

    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        reference: ArrayLike,
        *,
        pixels: int = 64,
        noise: float | None = None,
        signed: bool | None = None,
        iterations: int | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self._settings = Settings(pixels=pixels, noise=noise, iterations=iterations)
        _check_model(model)
        model.check_scheme(scheme)
        self.model, self.scheme = model, scheme
        self.grid = PixelGrid(model.mesh, self._settings.pixels)
        self._progress = progress or (lambda news: None)
        given = np.asarray(reference)
        given = given[0] if given.shape[:-1] == (1,) else given
        given = checked_voltages(given, scheme, 1, "The reference")
        self._turn, self.notes = _turns(model, scheme, given, signed)
        self._reference = self._real(given)
        usable = int(np.isfinite(self._reference).sum())
        if usable < _FEWEST_READINGS:
            raise InputError(
                f"The reference has {usable} usable readings, and segmenting needs at least "
                f"{_FEWEST_READINGS}. Use a frame of the empty body that is not zero or NaN."
            )
        with _THREADS.limit(limits=1, user_api="blas"):
            self._instrument = fit_instrument(model, scheme, self._reference)
            self._body = Body(self._instrument.mesh, self._instrument.solution)
            self._errors = ErrorModel(self._instrument, self._body, self._reference)
        self._blank = self.grid.render(np.zeros(model.elements, dtype=np.float32))
        self.warnings: tuple[str, ...] = ()
        if self._instrument.misfit > _POOR_FIT:
            self.warnings = (
                f"The model misses the reference by {self._instrument.misfit:.0%}, so outlines "
                "may be wrong. Check the model and the scheme, and that the body was empty.",
            )
            warnings.warn(self.warnings[0], DataWarning, stacklevel=2)

    def __call__(self, voltages: ArrayLike) -> Segmentation:
        return with_warnings(self.quietly(voltages))

    def quietly(self, voltages: ArrayLike) -> Segmentation:
        """The same result, leaving its `doubts` to the caller."""
        frame, body = self._real(checked_voltages(voltages, self.scheme, 1, "A frame")), self._body
        if np.isfinite(frame + self._reference).sum() < _FEWEST_READINGS:
            nothing = np.full(self.model.elements, np.nan, dtype=np.float32)
            doubt = "Too few readings are left to segment a frame, so nothing in it is labelled."
            estimate = Estimate(nothing, 0.0, 0.0, lambda: nothing, (doubt,))
            return self._result(estimate, self._blank * np.nan, ())
        noise, solutions = self._settings.noise, self._settings.iterations or SOLUTIONS
        with _THREADS.limit(limits=1, user_api="blas"):
            return self._described(find_shapes(body, self._errors, frame, noise, solutions))

    def _described(self, fit: Fit) -> Segmentation:
        body, data = self._body, fit.data

        # As much as the errors account for counts as explained.
        allowed = 4.0 * len(data.values)
        misfit = float(fit.residual @ fit.residual)
        left = max(misfit - allowed, 0) / (data.values @ data.values + allowed)
        trust, doubts = max(0.0, 1 - float(np.sqrt(left))), []
        if trust < _LEAST_TRUST:
            doubts.append(
                "A few objects in an unchanged background do not explain the change well, so the "
                "labels are doubtful. Look at an image made without --segment."
            )
        values = np.log(fit.painting.ratios).astype(np.float32)
        heights = np.linalg.solve(
            data.from_bumps @ data.from_bumps.T + np.eye(len(data.values)), data.values
        )
        linear = (body.bumps @ (heights @ data.from_bumps)).astype(np.float32)
        estimate = Estimate(values, 1.0, trust, lambda: linear, tuple(doubts))
        shapes = sorted(fit.shapes, key=lambda shape: -shape.radius)
        return self._result(estimate, self._drawn(shapes), tuple(map(self._inclusion, shapes)))

    def batch(self, voltages: ArrayLike) -> Segmentation:
        """Of many frames (frames, readings), each on its own."""
        frames, each = checked_voltages(voltages, self.scheme, 2, "A batch"), []
        for number, frame in enumerate(frames, 1):
            if len(frames) > 1:
                self._progress(f"segmenting frame {number} of {len(frames)}")
            each.append(self.quietly(frame))
        estimate = stacked([one._estimate for one in each], self.model.elements)
        pixels = np.reshape([one.pixels for one in each], (len(each), *self.grid.shape))
        return with_warnings(self._result(estimate, pixels, tuple(one.objects for one in each)))

    def _result(self, estimate: Estimate, pixels: Any, objects: tuple[Any, ...]) -> Segmentation:
        return Segmentation(estimate, self.grid, self.model.conductivity, pixels, objects)

    def _drawn(self, shapes: list[Shape]) -> NDArray[np.float32]:
        """From the outlines themselves, which are sharper than the mesh."""
        points = self._body.scaled(self.grid.points.reshape(-1, 2))
        picture = np.zeros(len(points), dtype=np.float32)
        for shape in shapes:
            picture[shape.inside(points) > 0] = np.log(shape.ratio)
        return np.asarray(picture.reshape(self.grid.shape) + self._blank)

    def _inclusion(self, shape: Shape) -> Inclusion:
        body, weights = self._body, shape.reach(_OUTLINE_ANGLES) ** 2
        outline = body.middle + body.radius * shape.outline(_OUTLINE_ANGLES)
        hub = body.middle + body.radius * shape.centre
        return Inclusion(
            CONDUCTIVE if shape.sign > 0 else RESISTIVE,
            shape.ratio,
            (hub + 2 * np.average(outline, 0, weights)) / 3,
            float(np.pi * weights.mean() * body.radius**2),
            outline,
        )

    def _real(self, voltages: NDArray[Any]) -> Floats:
        usable = np.isfinite(voltages) & (voltages != 0)
        return np.asarray((np.where(usable, voltages, np.nan) * self._turn).real, dtype=np.float64)


def _check_model(model: Model) -> None:
    is_complex = np.iscomplexobj(model.conductivity) or np.iscomplexobj(model.contact_impedance)
    if model.mesh.dimensions != 2 or is_complex or model.system.standing is not None:
        raise InputError(
            "Outlines are fitted only on a 2D model with real conductivity, whose boundary "
            "impresses no field. On this one, name a --method beside --segment, and its image "
            "is labelled by a threshold."
        )


def _turns(
    model: Model, scheme: Scheme, reference: NDArray[Any], signed: bool | None
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """What makes each reading real, near 1 and of the model's sign; NaN to leave it out."""
    expected, notes = model.voltages(scheme), []
    known = reference[np.isfinite(reference) & (reference != 0)].astype(complex)
    size = np.median(np.abs(known)) if len(known) else 1.0
    turns = np.full(len(expected), np.exp(-0.5j * np.angle(((known / size) ** 2).sum())) / size)
    if signed is None:
        signed = np.iscomplexobj(reference) or bool((known.real < 0).any())
    if not signed:
        clear = np.abs(expected) > 0.1 * np.median(np.abs(expected))
        turns *= np.where(clear, np.sign(expected), np.nan)
        if (expected < 0).any():
            notes.append("The readings are taken as magnitudes, and given the model's signs.")
    drive, sense = scheme.quadrupoles[:, :2, None], scheme.quadrupoles[:, None, 2:]
    on_point = ((drive == sense) & np.append(False, model.is_point)[drive]).any(axis=(1, 2))
    if on_point.any():
        turns[on_point] = np.nan
        notes.append(f"{on_point.sum()} readings on driven point electrodes are left out.")
    return turns, tuple(notes)
