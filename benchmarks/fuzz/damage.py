"""Damage a recording at random, and compare all that is then read or recovered with the truth.

    python -m benchmarks.fuzz.damage [--trials 1000] [--seed 0]

A fault is a value, an event or a description that was never written, an untouched frame that
`recover` leaves out, or any exception but a refusal.
"""

from __future__ import annotations

import argparse
import contextlib
import random
import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.archive import Archive
from daq.formats import open_source
from daq.messages import encode
from daq.recording import FrameWriter, create_folder
from daq.recording.frames import frame_type
from daq.recording.recovery import recover
from daq.recording.tables import pack_row
from daq.rotation import Rotation
from daq.stream import Frame, Gap, Mark, Reference, StreamInfo
from firmware_protocol.errors import DataWarning, InputError
from firmware_protocol.scheme import Scheme

FRAMES = 48
_INFO = StreamInfo(Scheme.adjacent(8), "damage trial", currents=np.full(40, 2.0**-10), run="one")
_ROW = frame_type(_INFO)
_ROTATION = Rotation(20.5e-6 * _ROW.itemsize)


def _frame(index: int) -> Frame:
    """In single precision, as instruments measure. Stored as doubles, those have words of zeros."""
    voltages = np.random.default_rng(index).normal(size=(1, 40)).astype(np.float32)
    return Frame(index, index, index / 8, 1e9 + index, 0.0, voltages, np.empty(0), np.empty(0))


_TRUTH = [_frame(index) for index in range(FRAMES)]
_ROWS = [pack_row("frames", _ROW, vars(frame)) for frame in _TRUTH]
_EVENTS = [Reference(0, 0.0, _TRUTH[0].voltages.astype(float), "first"), Mark(5, 1.0, "prone")]


def _block(content: bytearray, chance: random.Random) -> slice:
    size = chance.choice((2, 8, 64, 512, 4096))
    start = chance.randrange(len(content)) // size * size
    return slice(start, min(start + size, len(content)))


def _cut(content: bytearray, chance: random.Random) -> None:
    del content[chance.randrange(len(content)) :]


def _flip(content: bytearray, chance: random.Random) -> None:
    for _ in range(chance.choice((1, 2, 20))):
        content[chance.randrange(len(content))] ^= 1 << chance.randrange(8)


def _filling(byte: bytes) -> Callable[[bytearray, random.Random], None]:
    def fill(content: bytearray, chance: random.Random) -> None:
        block = _block(content, chance)
        content[block] = byte * len(content[block])

    return fill


def _ones_for_zeros(content: bytearray, chance: random.Random) -> None:
    """What Fletcher's checksum cannot see."""
    if (place := content.find(b"\0\0", chance.randrange(len(content)))) >= 0:
        content[place : place + 2] = b"\xff\xff"


def _duplicate(content: bytearray, chance: random.Random) -> None:
    data = content[_block(content, chance)]
    start = chance.randrange(len(content) - len(data) + 1)
    content[start : start + len(data)] = data


def _move(content: bytearray, chance: random.Random) -> None:
    data = content[block := _block(content, chance)]
    del content[block]
    start = chance.randrange(len(content) + 1)
    content[start:start] = data


def _misplace_row(content: bytearray, chance: random.Random) -> None:
    """With its checksums, so that only its place is wrong."""
    places = [place for row in _ROWS if (place := content.find(row)) >= 0]
    source, target = chance.sample(places, 2)
    content[target : target + _ROW.itemsize + 4] = content[source : source + _ROW.itemsize + 4]


DAMAGE = {
    "cut": _cut,
    "flipped bits": _flip,
    "zeros": _filling(b"\0"),
    "ones": _filling(b"\xff"),
    "ones for zeros": _ones_for_zeros,
    "duplicated block": _duplicate,
    "moved block": _move,
    "misplaced row": _misplace_row,
}


def write_original(folder: Path) -> Path:
    with FrameWriter(create_folder(folder), _INFO, rotation=_ROTATION) as writer:
        items: list[Any] = [*_EVENTS, *_TRUTH]
        for item in sorted(items, key=lambda item: item.index):
            writer.append(item)
    return folder


def _true_frames(archive: Archive) -> list[int]:
    """The counters of the frames that can be read. Fails on anything that is not the truth."""
    assert encode(replace(archive.info, currents=_INFO.currents)) == encode(_INFO)
    assert archive.info.currents is None or (archive.info.currents == _INFO.currents).all()
    known = {encode(replace(event, index=0)) for event in _EVENTS}
    for event in archive.events:
        assert isinstance(event, Gap) or encode(replace(event, index=0)) in known
    counters = []
    for start in range(0, len(archive), 8):
        with contextlib.suppress(InputError):
            block = archive.read(start, start + 8)
            for row, counter in enumerate(block.counter.tolist()):
                found = vars(block.frame(row, counter, 0.0))
                assert pack_row("frames", _ROW, found) == _ROWS[counter], "damage was read as data"
                counters.append(counter)
    assert counters == sorted(set(counters)), "frames are repeated or out of order"
    return counters


def trial(original: Path, scratch: Path, kind: str, seed: int) -> Counter[str]:
    """Whatever this raises is a fault."""
    shutil.rmtree(scratch, ignore_errors=True)
    folder, chance = shutil.copytree(original, scratch / "damaged"), random.Random(seed)
    paths = sorted(folder.iterdir())
    content = bytearray((victim := chance.choice(paths)).read_bytes())
    DAMAGE[kind](content, chance)
    victim.write_bytes(content)
    everything = b"".join(path.read_bytes() for path in paths)
    untouched = [index for index, row in enumerate(_ROWS) if row in everything]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        with open_source(folder) as archive:
            read = _true_frames(archive)
    report = recover(folder, scratch / "saved")
    with open_source(scratch / "saved") as archive:
        assert _true_frames(archive) == untouched, "recover left out a whole frame"
    reported = report.frames + report.lost_frames
    assert reported == FRAMES or (reported < FRAMES and not report.end_known), "a wrong count"
    return Counter(trials=1, read=len(read), recovered=len(untouched), lost=FRAMES - len(untouched))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    arguments = parser.parse_args()
    totals = {kind: Counter[str]() for kind in DAMAGE}
    with tempfile.TemporaryDirectory() as folder:
        original = write_original(Path(folder, "original"))
        for seed in range(arguments.seed, arguments.seed + arguments.trials):
            kind = list(DAMAGE)[seed % len(DAMAGE)]
            try:
                totals[kind] += trial(original, Path(folder, "scratch"), kind, seed)
            except Exception as error:
                totals[kind].update(trials=1, faults=1)
                print(f"Seed {seed}, {kind}: {error!r}", flush=True)
    columns = ("trials", "read", "recovered", "lost", "faults")
    print(f"{'':18}" + "".join(f"{name:>11}" for name in columns))
    for kind, counts in (*totals.items(), ("all", sum(totals.values(), Counter[str]()))):
        print(f"{kind:18}" + "".join(f"{counts[name]:11,}" for name in columns))
    return int(any(counts["faults"] for counts in totals.values()))


if __name__ == "__main__":
    raise SystemExit(main())
