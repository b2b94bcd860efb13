"""Every choice that goes into an image, as plain values that a stream or a file can carry."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from pathlib import Path, PureWindowsPath
from typing import Any

from firmware_protocol.errors import InputError
from firmware_protocol.limits import LARGEST_SETTING, MAX_ELEMENTS, MAX_PIXELS, SMALLEST_SETTING
from recon.methods import METHODS

SOLID_MODELS = ("ball", "box", "chest3d", "cylinder")
MODELS = ("chest", "disc", "kit4", "ktc2023", "polygon", *SOLID_MODELS)

ELECTRODE_MODELS = ("complete", "smooth", "point")

UNKNOWNS = ("contacts", "outline", "positions")

PRIORS = ("gaussian", "laplace", "noser")

REGULARISATION_RULES = ("discrepancy", "gcv", "l-curve")

_OF_A_BODY = frozenset(
    {
        *("model", "elements", "radius", "outline", "electrode_positions", "electrode_width"),
        *("contact_impedance", "conductivity", "correlation_length", "height", "size", "rings"),
        *("electrode_height", "electrode_groups", "mesh_scale", "thickness", "parameters"),
        "mesh_data",
    }
)
"""The settings that lose their meaning on another model."""


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to the model or to the data. Lengths are metres."""

    model: str = "disc"
    """One of `MODELS`, or the path of a mesh file."""
    elements: int | None = None
    """By default 2800 in 2D and 12,000 in 3D. A mesh file has its own."""
    radius: float | None = None
    """Of a disc; of a chest, from its middle to its side."""
    outline: tuple[tuple[float, float], ...] | None = None
    """The corners of the `polygon` model."""
    first_electrode: float | None = None
    """Degrees clockwise from the top; the top unless the model knows better."""
    direction: str | None = None
    """`cw` or `ccw`; clockwise unless the model knows better."""
    electrode_positions: tuple[float, ...] | tuple[tuple[float, ...], ...] | None = None
    """An angle or a point for each electrode, in place of even spacing."""
    electrode_width: float | None = None
    contact_impedance: float | None = None
    """Ω·m²."""
    conductivity: float | None = None
    """S/m. A difference image depends only on its product with the contact impedance."""
    method: str = "quadratic"
    pixels: int = 64
    noise: float | None = None
    """A reading's relative error; by default estimated from the reference's reciprocity."""
    model_error: float | None = None
    """The model's relative error; by default estimated from its fit to the reference."""
    prior_deviation: float = 0.5
    """The expected size of a change in ln σ."""
    correlation_length: float | None = None
    """The distance over which changes are expected to be alike."""
    iterations: int | None = None
    """The most that an iterative method may take."""
    unknowns: tuple[str, ...] | None = None
    """Which of `UNKNOWNS` are allowed for beside the conductivity; by default all on a chest."""
    prior: str = "gaussian"
    """One of `PRIORS`."""
    regularisation: float | str | None = None
    """A factor on the assumed errors, or one of `REGULARISATION_RULES` to choose it by."""
    noise_figure: float | None = None
    """Choose the regularisation that gives this noise figure."""
    noise_frames: int | None = None
    """Measure each channel's noise from this many frames after each reference."""
    kalman: float | None = None
    """Filter in time, expecting ln σ to change by this much from one frame to the next."""
    independent_frames: bool | None = None
    """Whether a stream's frames are each imaged from the reference, as lone frames are."""
    channel_gains: bool | None = None
    """Whether each channel has an unknown gain, so that only relative changes mean anything."""
    frequency_difference: tuple[float, float] | None = None
    """Hz: image each frame's second frequency against its first."""
    complex: bool | None = None
    """Whether complex readings give complex images; by default only on a complex model."""
    height: float | None = None
    size: tuple[float, ...] | None = None
    """Of a box, along each axis."""
    rings: int | tuple[float, ...] | None = None
    """How many rings of electrodes there are, or their heights."""
    electrode_height: float | None = None
    electrode_model: str | None = None
    """One of `ELECTRODE_MODELS`."""
    electrode_groups: tuple[str | int, ...] | None = None
    """The names or tags of the electrodes in a mesh file."""
    mesh_scale: float | None = None
    """Metres to a mesh file's unit."""
    mesh_data: str | None = None
    """A mesh file's content, as streams and recordings carry it. The file is then not read."""
    thickness: float | None = None
    """Of a 2D body."""
    order: int | None = None
    """Of the finite elements."""
    parameters: int | None = None
    """The cells of a parameter mesh that is coarser than the forward mesh."""
    slices: int = 5
    """Of a 3D body's picture."""
    exclude: tuple[int, ...] | None = None
    """Electrodes whose readings are never used, counted from 1."""
    ignore_faults: bool | None = None
    """Whether to use every other electrode, without looking for faults."""

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is None and setting.default is None:
                continue
            try:
                object.__setattr__(self, setting.name, _CHECKS[setting.name](value))
            except _UnfitError as wanted:
                raise InputError(f"{setting.name} must be {wanted}, not {value!r:.60}.") from None
        if self.elements is None and self.model in MODELS:
            object.__setattr__(self, "elements", 12_000 if self.model in SOLID_MODELS else 2800)
        if self.noise_figure is not None and self.regularisation is not None:
            raise InputError("noise_figure chooses the regularisation. Give only one of the two.")
        if self.noise is not None and self.noise_frames is not None:
            raise InputError("noise_frames measures the noise. Give only one of the two.")
        if self.outline is not None and self.model != "polygon":
            raise InputError(
                f"The model {self.model} has its own outline. To use yours, set model to polygon."
            )

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any]) -> Settings:
        for key in mapping:
            if key not in _CHECKS:
                close = difflib.get_close_matches(key, _CHECKS, n=1)
                cure = f"Did you mean {close[0]}?" if close else f"Known: {', '.join(_CHECKS)}."
                raise InputError(f"Unknown setting {key!r}. {cure}")
        return cls(**mapping)

    def to_mapping(self) -> dict[str, Any]:
        """JSON values, without the choices that are left open."""
        return {key: _lists(value) for key, value in asdict(self).items() if value is not None}


def overlay(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Merge settings; later layers win. Geometry that was meant for another model is dropped."""
    # A mesh file is the same body in whichever folder it is kept.
    models = [PureWindowsPath(str(layer.get("model", "")).strip().lower()).name for layer in layers]
    chosen = next((model for model in reversed(models) if model), "")
    merged: dict[str, Any] = {}
    for layer, model in zip(layers, models, strict=True):
        same_body = model in ("", chosen)
        merged |= {key: value for key, value in layer.items() if same_body or key not in _OF_A_BODY}
    return merged


def chosen_settings(stored: Mapping[str, Any], *chosen: Mapping[str, Any]) -> Settings:
    """The user's choices over a source's setup. Only the user can name a file to be opened."""
    if any("model" in layer for layer in chosen):
        stored = {key: value for key, value in stored.items() if key != "mesh_data"}
    elif is_mesh_file(stored.get("model")) and stored.get("mesh_data") is None:
        raise InputError(
            f"The source names the mesh file {stored['model']!r:.200} and holds no copy of it. A "
            "path in data is never opened: name the mesh, or another body, with --model FILE."
        )
    return Settings.from_mapping(overlay(stored, *chosen))


class _UnfitError(Exception):
    """Its text says what was wanted."""


def _lists(value: Any) -> Any:
    return [_lists(item) for item in value] if isinstance(value, tuple) else value


def is_number(value: Any) -> bool:
    # Unlike math.isfinite, comparing works for integers of any size.
    number = isinstance(value, Real) and not isinstance(value, bool)
    return number and -LARGEST_SETTING <= value <= LARGEST_SETTING


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise _UnfitError("a text")
    return value


def _one_of(names: Collection[str]) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in names:
            raise _UnfitError(f"one of {', '.join(names)}")
        return value.strip().lower()

    return check


def _some_of(names: Collection[str]) -> Callable[[Any], tuple[str, ...]]:
    def check(value: Any) -> tuple[str, ...]:
        if not isinstance(value, list | tuple):
            raise _UnfitError(f"a list of some of {', '.join(names)}")
        return () if list(value) == ["none"] else tuple(sorted(set(map(_one_of(names), value))))

    return check


def _whole(low: int, high: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        if not (is_number(value) and value == int(value) and low <= value <= high):
            raise _UnfitError(f"a whole number from {low} to {high}")
        return int(value)

    return check


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _UnfitError("true or false")
    return value


def _number(value: Any) -> float:
    if not is_number(value):
        raise _UnfitError("a number")
    return float(value)


def _positive(value: Any) -> float:
    if not (is_number(value) and value >= SMALLEST_SETTING):
        raise _UnfitError("a positive number")
    return float(value)


def _fraction(value: Any) -> float:
    if not (is_number(value) and 0 < value < 1):
        raise _UnfitError("a fraction between 0 and 1, such as 0.01 for 1 %")
    return float(value)


def _regularisation(value: Any) -> float | str:
    try:
        return _one_of(REGULARISATION_RULES)(value) if isinstance(value, str) else _positive(value)
    except _UnfitError:
        raise _UnfitError(f"a positive number or {', '.join(REGULARISATION_RULES)}") from None


def _two_frequencies(value: Any) -> tuple[float, ...]:
    numbers = isinstance(value, list | tuple) and all(map(is_number, value))
    if not (numbers and len(value) == len(set(value)) == 2 and min(value) >= 0):
        raise _UnfitError("two different frequencies in Hz")
    return tuple(map(float, value))


def _points(value: Any) -> tuple[tuple[float, ...], ...]:
    if not isinstance(value, list | tuple) or not all(
        isinstance(point, list | tuple) and all(map(is_number, point)) for point in value
    ):
        raise _UnfitError("a list of points, such as [[0.0, 0.1], [0.1, 0.0], ...]")
    return tuple(tuple(map(float, point)) for point in value)


def _angles_or_points(value: Any) -> tuple[Any, ...]:
    if isinstance(value, list | tuple) and all(map(is_number, value)):
        return tuple(map(float, value))
    return _points(value)


def is_mesh_file(model: object) -> bool:
    """No model's name has an ending, and every mesh file needs one."""
    return isinstance(model, str) and bool(Path(model).suffix) and "\0" not in model


def _model(value: Any) -> str:
    if is_mesh_file(value):
        return str(Path(value).absolute())
    try:
        return _one_of(MODELS)(value)
    except _UnfitError as wanted:
        raise _UnfitError(f"{wanted}, or a mesh file") from None


def _lengths(value: Any) -> tuple[float, ...]:
    if not (isinstance(value, list | tuple) and value and all(map(is_number, value))):
        raise _UnfitError("a list of lengths in metres")
    return tuple(map(float, value))


def _electrodes(value: Any) -> tuple[int, ...]:
    numbers = isinstance(value, list | tuple) and all(map(is_number, value))
    if not (numbers and all(number == int(number) and number >= 1 for number in value)):
        raise _UnfitError("a list of electrodes, counted from 1")
    return tuple(sorted(set(map(int, value))))


def _groups(value: Any) -> tuple[str | int, ...]:
    if not isinstance(value, list | tuple) or not all(type(key) in (str, int) for key in value):
        raise _UnfitError("a list of names or tag numbers")
    return tuple(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "model": _model,
    "height": _positive,
    "size": _lengths,
    "rings": lambda value: (_lengths if isinstance(value, list | tuple) else _whole(1, 512))(value),
    "electrode_height": _positive,
    "electrode_model": _one_of(ELECTRODE_MODELS),
    "electrode_groups": _groups,
    "mesh_scale": _positive,
    "mesh_data": _text,
    "thickness": _positive,
    "order": _whole(1, 2),
    "parameters": _whole(1, MAX_ELEMENTS),
    "slices": _whole(1, 256),
    "elements": _whole(50, MAX_ELEMENTS),
    "radius": _positive,
    "outline": _points,
    "first_electrode": _number,
    "direction": _one_of(("cw", "ccw")),
    "electrode_positions": _angles_or_points,
    "electrode_width": _positive,
    "contact_impedance": _positive,
    "conductivity": _positive,
    "method": _one_of(METHODS),
    "pixels": _whole(8, MAX_PIXELS),
    "noise": _fraction,
    "model_error": _positive,
    "prior_deviation": _positive,
    "correlation_length": _positive,
    "iterations": _whole(1, 100_000),
    "unknowns": _some_of(UNKNOWNS),
    "prior": _one_of(PRIORS),
    "regularisation": _regularisation,
    "noise_figure": _positive,
    "noise_frames": _whole(16, 10_000),
    "kalman": _positive,
    "independent_frames": _switch,
    "channel_gains": _switch,
    "frequency_difference": _two_frequencies,
    "complex": _switch,
    "exclude": _electrodes,
    "ignore_faults": _switch,
}
