"""Arrays of numbers that say little or nothing about themselves, from a file of any kind."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.archive import FrameBlock, MemoryArchive
from daq.formats.options import ReadOptions, orientation_notes
from daq.formats.schemes import choose_scheme, could_be_a_frame, misfit_error
from daq.references import ARRAY_REFERENCE, mean_voltages
from daq.stream import Event, Mark, Reference, StreamInfo
from firmware_protocol.errors import InputError, warn
from firmware_protocol.ring_patterns import RingPattern
from firmware_protocol.scheme import Scheme

_RATE_NAMES = ("frame_rate", "framerate", "fr", "fps")
_SCHEME_NAMES = ("quadrupoles", "abmn", "protocol", "scheme")
_NOT_VOLTAGES = {*_RATE_NAMES, *_SCHEME_NAMES, "time", "t", "counter", "currents", "nodes", "elems"}
_REFERENCE_WORD = re.compile(r"ref(?:erence)?|homog?(?:eneous)?|empty|baseline|^vh$|_h(?=_|$)")


@dataclass(frozen=True)
class Origin:
    """What a reader knows about its numbers."""

    path: Path
    format: str
    source: str
    scheme: Scheme | None = None
    usual: RingPattern | None = None
    """The order to assume if the data show no other."""
    currents: NDArray[np.float64] | None = None
    signed: bool | None = None
    frame_rate: float | None = None
    notes: tuple[str, ...] = ()


def from_frames(
    origin: Origin, frames: NDArray[Any], options: ReadOptions, events: list[Event] | None = None
) -> MemoryArchive:
    """`frames` is (frames, readings). Times are set here, also those of `events`."""
    scheme, notes, setup = origin.scheme, list(origin.notes), {}
    if scheme is None:
        if not could_be_a_frame(frames.shape[1], options):
            raise misfit_error(origin.path, options, f"{frames.shape[1]} values a frame")
        choice = choose_scheme(frames, options, origin.usual)
        scheme = choice.scheme
        if choice.fit.has_gains:
            setup["channel_gains"] = True
        notes += [choice.note] if choice.note else []
        if choice.doubt:
            warn(choice.doubt)
    rate = options.frame_rate or origin.frame_rate
    if rate is None and len(frames) > 1:
        notes += options.rate_notes()
    info = StreamInfo(
        scheme,
        origin.source,
        frame_rate=rate,
        currents=origin.currents,
        unit="arbitrary",
        signed=origin.signed,
        complex_values=np.iscomplexobj(frames),
        setup=setup,
        assumptions=(*notes, *orientation_notes("disc")),
    )
    block = FrameBlock.evenly_timed(measured(frames)[:, None], rate or 1.0)
    timed = [replace(event, time=float(block.time[event.index])) for event in events or ()]
    return MemoryArchive(origin.path, origin.format, info, block, timed)


def measured(values: NDArray[Any]) -> NDArray[Any]:
    """In double precision, with NaN for what no instrument measures."""
    with np.errstate(invalid="ignore", over="ignore"):
        array = values.astype(np.complex128 if np.iscomplexobj(values) else np.float64)
    array[~np.isfinite(array)] = np.nan
    return array


def as_frames(origin: Origin, array: NDArray[Any], options: ReadOptions) -> NDArray[Any]:
    """(frames, readings) from an array whose axes may be in either order."""
    if origin.scheme is not None:
        options = replace(options, scheme=origin.scheme)
    layouts = list(_layouts(array, options, matlab=origin.format == "eidors"))
    if not layouts:
        raise misfit_error(origin.path, options, " × ".join(map(str, array.shape)) + " values")
    if len(layouts) == 1:
        return layouts[0]
    fits = [choose_scheme(layout, options).fit for layout in layouts]
    best = min(range(len(fits)), key=lambda at: (not fits[at].good, fits[at].cost))
    if not fits[best].good:
        # Rings of 8, 16 or 32 are far more usual than a chance fit of the number of frames.
        return min(layouts, key=lambda layout: layout.shape[1] % 8 > 0)
    return layouts[best if fits[best].beats(fits[0]) else 0]


def _layouts(array: NDArray[Any], options: ReadOptions, *, matlab: bool) -> Iterator[NDArray[Any]]:
    array = np.squeeze(array)
    if array.dtype.kind not in "iufc" or not array.size or not 1 <= array.ndim <= 3:
        return
    for view in (array.T, array) if matlab else (array, array.T):
        layouts = [view.reshape(len(view), -1)] if view.ndim > 1 else []
        # One frame may be a list, or a table with a row for each drive.
        is_table = view.ndim == 2 and 0 <= len(view) - view.shape[1] <= 4 and len(view) <= 64
        if view.ndim == 1 or is_table:
            layouts.append(view.reshape(1, -1))
        yield from (layout for layout in layouts if could_be_a_frame(layout.shape[1], options))
        if array.ndim == 1:
            return


def from_variables(
    origin: Origin, variables: Mapping[str, NDArray[Any]], options: ReadOptions
) -> MemoryArchive:
    """Pick the frames and their reference among a file's named arrays."""
    origin = _informed(origin, variables, options)
    sized = options if origin.scheme is None else replace(options, scheme=origin.scheme)
    candidates = [
        name
        for name, array in variables.items()
        if name.lower() not in _NOT_VOLTAGES
        and next(_layouts(array, sized, matlab=False), None) is not None
    ]

    def frames_of(name: str, flag: str) -> NDArray[Any]:
        if name not in variables:
            raise InputError(
                f"{origin.path} has no array {name!r}. Give {flag} one of: "
                f"{_listing(variables, candidates or list(variables))}."
            )
        return as_frames(origin, variables[name], options)

    if options.variable:
        chosen = [_spelled(name, variables) for name in options.variable.split(",")]
    elif candidates:
        chosen = _likeliest(variables, candidates, lambda name: frames_of(name, "").shape)
    else:
        held = _listing(variables, list(variables)) or "no array of numbers"
        raise misfit_error(origin.path, sized, held)
    parts = [frames_of(name, "--variable") for name in chosen]
    readings = parts[0].shape[1]
    notes, events = [], list[Event]()
    if len(candidates) > 1 and not options.variable:
        notes.append(
            f"The file has several arrays of readings: {_listing(variables, candidates)}. "
            f"The frames are {', '.join(chosen)}; --variable picks others."
        )
    if options.reference_variable:
        reference: str | None = _spelled(options.reference_variable, variables)
    else:
        alike = [name for name in candidates if readings in variables[name].shape]
        if reference := _reference_for(chosen, alike):
            notes.append(
                f"Going by its name, {reference} is the reference; --reference-variable or "
                "--reference sets another."
            )
    compared = [frames_of(reference, "--reference-variable")] if reference else []
    if any(part.shape[1] != readings for part in parts + compared):
        raise InputError(
            f"{origin.path}: {_listing(variables, [*chosen, *filter(None, [reference])])} differ "
            "in their number of readings. Pick arrays of one measurement."
        )
    frames = np.concatenate([measured(part) for part in parts])
    if compared:
        mean = mean_voltages([measured(compared[0])[:, None]])
        if np.iscomplexobj(mean):
            frames = frames.astype(np.complex128)
        events.append(
            Reference(0, 0.0, mean.astype(frames.dtype), ARRAY_REFERENCE + str(reference))
        )
    if len(parts) > 1:
        starts = np.cumsum([0, *map(len, parts[:-1])]).tolist()
        events += [Mark(start, 0.0, name) for start, name in zip(starts, chosen, strict=True)]
    return from_frames(replace(origin, notes=(*notes, *origin.notes)), frames, options, events)


def _informed(origin: Origin, variables: Mapping[str, Any], options: ReadOptions) -> Origin:
    """With the rate and the scheme, if arrays of the usual names hold them."""
    for name, array in variables.items():
        real = array.dtype.kind in "iuf"
        if real and name.lower() in _RATE_NAMES and array.size == 1 and 0 < array.item() < np.inf:
            note = f"The frame rate is the value of {name}; --frame-rate sets another."
            origin = replace(origin, frame_rate=float(array.item()), notes=(*origin.notes, note))
        is_table = real and array.ndim == 2 and array.shape[1] == 4 and array.size
        if is_table and name.lower() in _SCHEME_NAMES and origin.scheme is None:
            from_zero = bool((array[:, [0, 2]] == 0).any())
            try:
                scheme = Scheme.from_table(array.astype(float) + from_zero, options.electrodes)
            except InputError as error:
                raise InputError(f"{origin.path}, {name}: {error}") from None
            note = f"{name} is taken to count electrodes from 0; --scheme sets another table."
            origin = replace(origin, scheme=scheme, notes=origin.notes + (note,) * from_zero)
    return origin


def _likeliest(variables: Mapping[str, NDArray[Any]], names: list[str], shape: Any) -> list[str]:
    """The longest series; or where each array is one frame, all of them in the file's order."""
    measurements = [name for name in names if not _REFERENCE_WORD.search(name.lower())] or names
    largest = max(measurements, key=lambda name: variables[name].size)
    if shape(largest)[0] > 1:
        return [largest]
    return [name for name in names if variables[name].size == variables[largest].size]


def _reference_for(chosen: list[str], candidates: list[str]) -> str | None:
    named = [name for name in candidates if _REFERENCE_WORD.search(name.lower())]
    if len(named) > 1:
        stem = chosen[0].lower().strip("_")
        named = [name for name in named if _REFERENCE_WORD.sub("", name.lower()).strip("_") == stem]
    return named[0] if len(named) == 1 and named != chosen else None


def _spelled(name: str, variables: Mapping[str, Any]) -> str:
    alike = [known for known in variables if known.lower() == name.strip().lower()]
    return alike[0] if len(alike) == 1 else name.strip()


def _listing(variables: Mapping[str, NDArray[Any]], names: list[str]) -> str:
    shown = [f"{name} ({' × '.join(map(str, variables[name].shape)) or 1})" for name in names[:20]]
    return ", ".join(shown) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
