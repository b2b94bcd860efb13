"""Imaging: how the body differs from a reference frame, or from a homogeneous fit."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_protocol.errors import DataWarning, InputError
from firmware_protocol.scheme import Scheme
from recon.geometry.pixels import PixelGrid
from recon.image import Image
from recon.inverse.frequencies import weighted_difference
from recon.inverse.kalman import KalmanFilter
from recon.inverse.noise import FEWEST_FRAMES
from recon.inverse.preparation import prepare, regularised_solver, with_measured_noise
from recon.inverse.problem import Estimate, Problem, joined
from recon.inverse.spectrum import posterior_deviation
from recon.methods import solver_factory
from recon.model import Model
from recon.settings import Settings

ABSOLUTE_METHOD = "gauss-newton"

CHOICES = (
    *("pixels", "slices", "complex", "iterations", "unknowns", "kalman", "channel_gains"),
    *("noise", "noise_frames", "model_error", "regularisation", "noise_figure"),
    *("prior", "prior_deviation", "correlation_length", "independent_frames"),
)
"""The fields of `Settings` that `Imager` takes as keywords."""

AnyImage = TypeVar("AnyImage", bound=Image)


class Imager:
    """Turns frames into images of ln(σ / σ_reference). Call it with one value a reading.

    The reference and the frames may be in any unit, real or complex, signed or magnitudes, as long
    as they are alike. NaN is a missing reading. A reference of several frames counts as their
    mean, and from 16 frames on it also tells each channel's noise.

    The keywords in `CHOICES` are as in a setup file, and win over `settings`. The chief ones:

    - `noise`: a reading's relative error; by default from how well reciprocal readings agree.
    - `model_error`: the model's relative error; by default from how well it fits the reference.
    - `regularisation`: a factor on both, or a rule to choose it by; or give a `noise_figure`.
    - `prior`, `prior_deviation`, `correlation_length`: what changes in ln σ are expected.
    - `unknowns`: which of "contacts", "positions" and "outline" may change too; all on a chest.
    - `complex`: True for images of ln(γ / γ_reference), with γ = σ + iωε, from complex readings;
      by default so on a complex model.
    - `kalman`, `noise_frames`: with these an image depends on the frames imaged before it.

    Frames that come with a counter are a stream, of `frame_rate` frames a second. Iterative methods
    then start from the last image, and series methods relinearise if the body drifts far.

    `signed` is False for magnitudes; by default so if no reading of the reference is negative.

    With `absolute`, `reference` is any frame of the body itself, in volts for `current` amperes.
    Images are then against the homogeneous body that fits it best, which becomes `model`, and
    `Image.conductivity` is the result. The default `method` is then gauss-newton, else quadratic.
    Otherwise `current` matters only if the model's boundary impresses a field of its own.

    `notes` says what was assumed. `warnings` says what is doubtful. These and each image's
    `doubts` are also raised as `DataWarning`. Long work calls `progress` with a line of text.
    """

    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        reference: ArrayLike,
        method: str | None = None,
        *,
        settings: Settings | None = None,
        signed: bool | None = None,
        absolute: bool = False,
        current: ArrayLike | None = None,
        progress: Callable[[str], None] | None = None,
        frame_rate: float | None = None,
        **choices: Any,
    ) -> None:
        self.settings = settings = _settings(settings, method, absolute, choices)
        model.check_scheme(scheme)
        if frame_rate is not None and not 0 < frame_rate < np.inf:
            raise InputError(f"The frame rate must be a positive number, not {frame_rate}.")
        self.scheme, self.method, self._frame_rate = scheme, settings.method, frame_rate
        self.grid = PixelGrid(model.mesh, settings.pixels, settings.slices)
        axes = 2 if np.ndim(reference) == 2 else 1
        frames = np.atleast_2d(self._checked(reference, axes, "The reference"))
        self.reference = _mean(frames)
        prepared = prepare(
            model,
            scheme,
            self.reference,
            settings,
            signed=signed,
            absolute=absolute,
            current=current,
            progress=progress,
        )
        self._prepared, self._imaged = prepared, prepared.imaged
        self.model = prepared.problem.subspace.model
        self.imaged_scheme = prepared.problem.subspace.scheme
        self.warnings = prepared.warnings
        for text in self.warnings:
            warnings.warn(text, DataWarning, stacklevel=2)
        self._uncertainty: NDArray[Any] | None = None
        # The frames that the noise is yet to be measured from; None once there is no call for it.
        self._heard: list[NDArray[Any]] | None = [] if settings.noise_frames else None
        if len(frames) >= FEWEST_FRAMES and settings.noise is None and not absolute:
            self._adopt(*with_measured_noise(prepared.problem, frames[:, self._imaged]))
        else:
            self._adopt(prepared.problem)

    def __call__(self, voltages: ArrayLike, counter: int | None = None) -> Image:
        """The Kalman filter restarts where `counter` is not one more than the last."""
        return with_warnings(self.quietly(voltages, counter))

    def quietly(self, voltages: ArrayLike, counter: int | None = None) -> Image:
        """The same image, leaving its `doubts` to the caller."""
        frame = self._checked(voltages, 1, "A frame")[self._imaged]
        solver = self._solver if counter is None else self._follower
        estimate = solver.solve(self._filter(frame, counter) if self._filter else frame)
        if self._heard is not None:
            self._listen(frame[None])
        return Image(estimate, self.grid, self.model.conductivity)

    def batch(self, voltages: ArrayLike, counters: ArrayLike | None = None) -> Image:
        """The images of many frames (frames, readings), faster than one at a time."""
        frames = self._checked(voltages, 2, "A batch")[:, self._imaged]
        counts = np.full(len(frames), None) if counters is None else np.asarray(counters)
        if counts.shape != (len(frames),):
            raise InputError(f"Give a counter for each of the {len(frames)} frames, or none.")
        due = 0 if self._heard is None else (self.settings.noise_frames or 0) - len(self._heard)
        if 0 < due < len(frames):
            parts = slice(due), slice(due, None)
            estimate = joined([self._solve_many(frames[part], counts[part]) for part in parts])
        else:
            estimate = self._solve_many(frames, counts)
        return with_warnings(Image(estimate, self.grid, self.model.conductivity))

    def frequency_difference(self, base: ArrayLike, other: ArrayLike) -> Image:
        """ln(σ_other / σ_base) less the background's, from one frame's readings at two
        frequencies, or from many frames'. The reference serves only to calibrate the channels."""
        axes = 2 if np.ndim(base) == 2 else 1
        one, two = (
            self._checked(each, axes, "Each frequency's readings") for each in (base, other)
        )
        if one.shape != two.shape:
            raise InputError(f"The two frequencies have {len(one)} and {len(two)} frames.")
        voltages = weighted_difference(one, two, self.reference)
        return self(voltages) if axes == 1 else self.batch(voltages)

    @property
    def remembers(self) -> bool:
        """Whether an image depends on the frames that were imaged before it."""
        return bool(self.settings.kalman or self.settings.noise_frames or self._skip)

    def aside(self, voltages: ArrayLike) -> Image:
        """The image of a frame out of turn: it is not filtered, and not remembered."""
        estimate = self._solver.solve(self._checked(voltages, 1, "A frame")[self._imaged])
        return Image(estimate, self.grid, self.model.conductivity)

    def skip(self, voltages: ArrayLike, counters: ArrayLike) -> None:
        """Remember frames (frames, readings) as if they had been imaged."""
        frames = self._checked(voltages, 2, "A batch")[:, self._imaged]
        for frame, counter in zip(frames, np.asarray(counters).tolist(), strict=True):
            filtered = self._filter(frame, counter) if self._filter else frame
            if self._skip:
                self._skip(filtered)
            self._listen(frame[None])

    def twin(self) -> Imager:
        """A copy that shares the costly parts, and follows a stream of its own from now on."""
        twin = copy(self)
        twin._heard = copy(self._heard)
        twin._follow()
        return twin

    def restart(self) -> None:
        """Say that the next frame does not follow from the last."""
        if self._filter:
            self._filter.restart()

    @property
    def regularisation(self) -> float:
        """The factor on the assumed errors. If a rule chooses it, see `Image.regularisation`."""
        return self.problem.regularisation

    @property
    def uncertainty(self) -> NDArray[Any]:
        """The standard deviation of each pixel's ln σ given a frame, laid out as `Image.pixels`.

        It is that of the linear problem with all readings present, and so the same for every frame.
        """
        if self._uncertainty is None:
            self._uncertainty = self.grid.render(posterior_deviation(self.problem).astype("f4"))
        return self._uncertainty

    def _adopt(self, problem: Problem, notes: tuple[str, ...] = ()) -> None:
        self.problem, self._solver, own = regularised_solver(problem, self.settings)
        self.notes = self._prepared.notes + notes + own
        self._uncertainty = None
        self._follow()

    def _follow(self) -> None:
        problem, self._follower = self.problem, self._solver
        if hasattr(self._solver, "following") and not self.settings.independent_frames:
            self._follower = self._solver.following(self._frame_rate)
        self._skip = getattr(self._follower, "skip", None)
        self._filter = KalmanFilter(problem, self.settings.kalman) if self.settings.kalman else None

    def _solve_many(self, frames: NDArray[Any], counters: NDArray[Any]) -> Estimate:
        filtered = frames
        if self._filter and len(frames):
            filtered = np.array(list(map(self._filter, frames, counters.tolist())))
        solver = self._follower if len(frames) and counters[0] is not None else self._solver
        estimate = solver.solve_many(filtered)
        self._listen(frames)
        return estimate

    def _listen(self, frames: NDArray[Any]) -> None:
        if self._heard is not None:
            self._heard.extend(frames.copy())
            if len(self._heard) == self.settings.noise_frames:
                heard, self._heard = np.array(self._heard), None
                self._adopt(*with_measured_noise(self._prepared.problem, heard))

    def _checked(self, voltages: ArrayLike, axes: int, what: str) -> NDArray[Any]:
        several = " Use Imager.batch to image several frames." if what == "A frame" else ""
        return checked_voltages(voltages, self.scheme, axes, what, several)


def checked_voltages(
    voltages: ArrayLike, scheme: Scheme, axes: int, what: str, if_several: str = ""
) -> NDArray[Any]:
    """One frame or many, by `axes`. `if_several` ends the refusal of an array with more axes."""
    array, readings = np.asarray(voltages), scheme.readings
    if array.ndim != axes or array.shape[-1] != readings or array.dtype.kind not in "iufc":
        wanted = f"({readings},)" if axes == 1 else f"(frames, {readings})"
        raise InputError(
            f"{what} must be numbers of shape {wanted}, one for each reading of the scheme; "
            f"got {array.dtype} of shape {array.shape}.{if_several if array.ndim > axes else ''}"
        )
    return array


def with_warnings(image: AnyImage) -> AnyImage:
    """Warn of its doubts, in the name of whoever called the caller."""
    for text in image.doubts:
        warnings.warn(text, DataWarning, stacklevel=3)
    return image


def _settings(
    given: Settings | None, method: str | None, absolute: bool, choices: dict[str, Any]
) -> Settings:
    if foreign := choices.keys() - set(CHOICES):
        raise TypeError(f"Imager takes no {min(foreign)!r}. Its choices are {', '.join(CHOICES)}.")
    given = given or (Settings(method=ABSOLUTE_METHOD) if absolute else Settings())
    solver_factory(method or given.method)
    return replace(given, method=method or given.method, **choices)


def _mean(frames: NDArray[Any]) -> NDArray[Any]:
    """Leaving out missing readings. One that is always missing stays so."""
    if len(frames) == 1:
        return frames[0].copy()
    present = np.isfinite(frames)
    total = np.where(present, frames, 0).sum(axis=0, dtype=np.result_type(frames, np.float64))
    return total / np.where(present.any(axis=0), present.sum(axis=0), np.nan)
