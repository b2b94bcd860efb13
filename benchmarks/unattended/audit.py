"""A recording beside the ledger of what the instrument sent."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.unattended.chain import TrialError
from benchmarks.unattended.instrument import Ledger, fingerprint
from daq.recording import RecordingArchive
from daq.stream import Gap
from firmware_protocol.errors import DataWarning

ROWS = np.dtype([("fingerprint", "u8"), ("counter", "i8"), ("time", "f8"), ("missing", "i8")])
"""`missing` is what the gaps just before a frame state, or -1 if there is none."""


@dataclass(frozen=True)
class Hole:
    """Between two recorded frames, or at an end of the recording."""

    start: float
    """When its first frame was due, on the monotonic clock."""
    seconds: float
    """Without a frame, whether the device measured or not."""
    spoiled: int
    """Frames that were damaged on the cable, or measured with it out."""
    lost: int
    """Frames that were sent whole."""
    stated: int | None
    """The missing frames of the recording's gap there; None if it has no gap."""


def read_rows(path: Path) -> NDArray[np.void]:
    """What the audit needs of a recording or of one of its files. Any sign of damage raises."""
    with (
        warnings.catch_warnings(action="error", category=DataWarning),
        RecordingArchive(path) as archive,
    ):
        rows = np.zeros(len(archive), ROWS)
        for start in range(0, len(rows), archive.block_frames):
            block = archive.read(start, min(start + archive.block_frames, len(rows)))
            part = rows[start : start + len(block)]
            values = zip(block.voltages, block.contact_impedances, strict=True)
            part["fingerprint"] = [fingerprint(*frame) for frame in values]
            part["counter"], part["time"] = block.counter, block.time
        gaps = [event for event in archive.events if isinstance(event, Gap)]
    rows["missing"] = -1
    for gap in gaps:
        if gap.index < len(rows):
            rows["missing"][gap.index] = max(rows["missing"][gap.index], 0) + gap.missing
    return rows


def recorded_clock_steps(path: Path) -> list[float]:
    with RecordingArchive(path) as archive:
        causes = " ".join(event.cause for event in archive.events if isinstance(event, Gap))
    steps = re.findall(r"clock was set (forward|back) by ([\d.]+) s", causes)
    return [float(size) * (1 if direction == "forward" else -1) for direction, size in steps]


def find_holes(parts: Sequence[NDArray[np.void]], ledger: Ledger, period: float) -> list[Hole]:
    """Raises unless each recorded frame is one that was sent, once, in order and bit for bit."""
    rows, sent, due = np.concatenate(parts), np.array(ledger.fingerprints), np.array(ledger.times)
    order = np.argsort(sent)
    numbers = order[np.searchsorted(sent, rows["fingerprint"], sorter=order) % len(sent)]
    if wrong := np.count_nonzero(sent[numbers] != rows["fingerprint"]):
        raise TrialError(f"{wrong} recorded frames were never sent.")
    for name, values in (
        ("frames", numbers),
        ("counters", rows["counter"]),
        ("times", rows["time"]),
    ):
        if np.any(np.diff(values) <= 0):
            raise TrialError(f"The recorded {name} repeat or go back.")
    if np.any(np.diff(rows["counter"]) - 1 != np.maximum(rows["missing"][1:], 0)):
        raise TrialError("The recorded counters and gaps disagree.")
    edges = np.concatenate([[-1], numbers, [len(sent)]])
    times = np.concatenate([[due[0] - period], due[numbers], [due[-1] + period]])
    holes = []
    for place in np.flatnonzero((np.diff(edges) > 1) | (np.diff(times) > 1.5 * period)).tolist():
        absent = range(edges[place] + 1, edges[place + 1])
        spoiled = len(ledger.spoiled.intersection(absent))
        start = float(times[place]) + period
        missing = int(rows["missing"][place]) if place < len(rows) else -1
        seconds = float(times[place + 1]) - start
        holes.append(
            Hole(start, seconds, spoiled, len(absent) - spoiled, missing if missing >= 0 else None)
        )
    return holes
