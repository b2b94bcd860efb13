"""Goe-MF II `.get` files: 16 electrodes, adjacent pattern, magnitudes, no header and no clock.

A frame is 256 little-endian float32 values: 208 readings, then for each of the 16 injections its
current, the voltage across the driven pair and a sample of the auxiliary input.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.archive import Archive, FrameBlock
from daq.formats.options import ReadOptions, orientation_notes, warn_cut_off
from daq.formats.records import read_records
from daq.stream import Channel, StreamInfo
from daq.text import read_text
from firmware_protocol.errors import InputError, warn
from firmware_protocol.scheme import Scheme

DESCRIPTION = "Goe-MF II .get files"

_USUAL_RATE = 13.0
_FRAME_BYTES = 1024
_READINGS, _CURRENTS, _AUXILIARY = slice(0, 208), slice(208, 224), slice(240, 256)
_AMPERES_PER_UNIT = 0.00512
_HALF_FRAME_SAMPLES = 13
_SAMPLED_FRAMES = 64
_SCHEME = Scheme.adjacent(16)


def recognises(path: Path, head: bytes) -> bool:
    """There is no magic number, so most frames must look like measurements of this instrument."""
    frames = _sample(path) if head else []
    return 2 * sum(map(_is_plausible, frames)) > len(frames)


def open_archive(path: Path, options: ReadOptions) -> Archive:
    return _GetArchive(path, options)


class _GetArchive(Archive):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        frames, rest = divmod(path.stat().st_size, _FRAME_BYTES)
        if rest:
            warn_cut_off(path, frames)
        typical = np.median([frame for frame in _sample(path) if _is_plausible(frame)], axis=0)
        first, second, _ = _SCHEME.reciprocal_pairs
        self._half = not typical[second].any()
        currents = typical[_CURRENTS].astype(np.float64)
        currents[currents <= 0] = np.median(currents[currents > 0])
        currents = np.repeat(currents * _AMPERES_PER_UNIT, 13)
        frame_rate, notes = _timing(path, options)
        notes += orientation_notes("chest")
        if self._half:
            currents[second] = currents[first]
            notes.append(
                "The file holds half frames: 104 of the 208 readings were not measured and are "
                "copied from their reciprocals, so reciprocity says nothing about its quality."
            )
        info = StreamInfo(
            _SCHEME,
            "Goe-MF II .get file",
            frame_rate=frame_rate,
            currents=currents,
            unit="arbitrary",
            signed=False,
            auxiliary=(Channel("auxiliary input", "arbitrary"),),
            setup={"model": "chest"},
            assumptions=tuple(notes),
        )
        super().__init__(path, "goemf2", info, frames)

    def _read(self, start: int, stop: int) -> FrameBlock:
        frames = _read_frames(self.path, start, stop)
        voltages = frames[:, _READINGS]
        # No magnitude is negative or infinite, and no frame is all zeros: those are damage.
        damaged = ~np.isfinite(voltages) | (voltages < 0) | ~voltages.any(axis=1, keepdims=True)
        if damaged.any():
            voltages[damaged] = np.nan
            warn(f"{self.path} holds values that no Goe-MF II measures. They count as missing.")
        samples = frames[:, _AUXILIARY]
        if self._half:
            first, second, _ = _SCHEME.reciprocal_pairs
            voltages[:, second] = voltages[:, first]
            samples = samples[:, :_HALF_FRAME_SAMPLES]
        return FrameBlock.evenly_timed(
            voltages[:, None].copy(),
            self.info.frame_rate or _USUAL_RATE,
            first=start,
            auxiliary=samples.mean(axis=1, keepdims=True),
        )


def _read_frames(path: Path, start: int, stop: int) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore"):  # Arbitrary bytes hold signalling NaNs.
        return read_records(path, np.dtype(("<f4", 256)), start, stop).astype(np.float64)


def _sample(path: Path) -> list[NDArray[np.float64]]:
    """Frames from all over the file, without the blank ones that a crash leaves at its end."""
    frames = path.stat().st_size // _FRAME_BYTES
    chosen = np.linspace(0, frames - 1, min(frames, _SAMPLED_FRAMES)).astype(int).tolist()
    found = (_read_frames(path, position, position + 1)[0] for position in chosen)
    return [frame for frame in found if frame.any()]


def _is_plausible(frame: NDArray[np.float64]) -> bool:
    if not (np.abs(frame) < 1e4).all() or (frame[: _AUXILIARY.start] < 0).any():
        return False
    readings = frame[_READINGS].reshape(16, 13)
    beside_drive, across = (part[part > 1e-9] for part in (readings[:, ::12], readings[:, 4:9]))
    currents = frame[_CURRENTS][frame[_CURRENTS] > 1e-3]
    if len(currents) < 12 or len(beside_drive) < 12 or len(across) < 30:
        return False
    # One source drives every pair, though a loose electrode may starve a few.
    steady = np.count_nonzero(np.abs(currents / np.median(currents) - 1) < 0.05) >= 11
    return bool(steady and np.median(beside_drive) > 1.5 * np.median(across))


def _timing(path: Path, options: ReadOptions) -> tuple[float | None, list[str]]:
    if options.frame_rate is not None:
        return options.frame_rate, []
    for beside in (path.with_suffix(".prl"), path.with_suffix(".PRL")):
        if stated := _stated_rate(beside):
            return stated, [
                f"The rate of {stated:g} frames/s is from {beside.name}, and such files can be "
                "wrong; --frame-rate sets another."
            ]
    return None, [*options.rate_notes(_USUAL_RATE)]


def _stated_rate(path: Path) -> float | None:
    try:
        text = read_text(path) if path.is_file() else ""
    except InputError:
        return None
    found = re.search(r"frame ?rate\s*[=:]\s*([0-9]{1,6}(?:[.,][0-9]+)?)", text, re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None
