"""Saved serial logs of an OpenEIT Spectra and its like: a line "magnitudes: ..." for each frame."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.archive import Archive
from daq.formats import bare
from daq.formats.options import ReadOptions
from daq.formats.schemes import could_be_a_frame
from daq.stream import Event, Gap
from daq.text import head_text, read_lines
from firmware_protocol.errors import InputError, warn
from firmware_protocol.lines.codec import parse_line
from firmware_protocol.presets import SPECTRA_ELECTRODES, spectra
from firmware_protocol.ring_patterns import RingPattern

DESCRIPTION = "OpenEIT logs"

_FRAME = re.compile(r"magnitudes ?: *[-\d.]+ *,", re.IGNORECASE)


def recognises(path: Path, head: bytes) -> bool:
    return _FRAME.search(head_text(head)) is not None


def open_archive(path: Path, options: ReadOptions) -> Archive:
    lines = []
    for text in read_lines(path):
        line = parse_line(text.text.encode(errors="replace"))
        # The board ends every value with a comma, so one without it may have lost digits.
        whole = line.label.lower() == b"magnitudes" and (text.ended or line.text.endswith(b","))
        if line.values is not None or line.broken or line.label.lower() == b"magnitudes":
            lines.append((text.number, line.values if whole else None, line.broken))
    counts = Counter(len(values) for _, values, _ in lines if values is not None)
    if not counts:
        raise InputError(f"{path} is an OpenEIT log without one whole frame. Record for longer.")
    readings = max(counts, key=lambda n: (could_be_a_frame(n, options), counts[n], n))
    frames, spoilt, gaps = list[Any](), list[int](), Counter[int]()
    for number, values, broken in lines:
        usable = values is not None and len(values) == readings
        if lost := max(broken, not usable):
            spoilt.append(number)
            gaps[len(frames)] += lost
        if usable:
            frames.append(values)
    if spoilt:
        warn(
            f"{path}: {len(frames)} whole frames of {readings} values are read. What is cut off "
            f"or damaged is left out, in line {', '.join(map(str, spoilt[:10]))}"
            f"{' and more' if len(spoilt) > 10 else ''}."
        )
    events: list[Event] = [
        Gap(at, 0.0, lost, "damaged line") for at, lost in gaps.items() if 0 < at < len(frames)
    ]
    array = np.array(frames)
    size = SPECTRA_ELECTRODES.get(readings)
    usual = RingPattern(size, size // 2, rotated=False) if size else None
    signed = None if (array < 0).any() else False
    origin = bare.Origin(path, "openeit", "OpenEIT log", usual=usual, signed=signed)
    archive = bare.from_frames(origin, array, options, events)
    if usual and options.scheme is None and archive.info.scheme == usual.scheme():
        archive.info = replace(archive.info, scheme=spectra(usual.electrodes))
    return archive
