"""A summary after the end of a finished file, so that thousands of files need not all be opened.

HDF5 ignores what follows its data. A file without a sound seal is opened, and loses nothing.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

_TAG = b"#sealed#"
_FIELDS = struct.Struct("<8sqIqqdq")
"""The tag, the size of the file before it, and a `Seal`. Their CRC-32 follows."""


@dataclass(frozen=True)
class Seal:
    kind: int
    """Equal for files with the same description and the same type of row."""
    rows: int
    index: int
    time: float
    """Like `index`, that of the first row."""
    events: int
    """Not counting the reference that is repeated from the file before."""


def write_seal(path: Path, seal: Seal) -> None:
    with path.open("r+b") as file:
        fields = _FIELDS.pack(_TAG, file.seek(0, os.SEEK_END), *astuple(seal))
        file.write(fields + zlib.crc32(fields).to_bytes(4, "little"))


def with_shortcuts(paths: Sequence[Path]) -> Iterator[tuple[Path, Seal | None]]:
    """Each file, with its seal if it only goes on where the one before it ended.

    Then the seal tells all that opening it would. A file that follows events is not one of those,
    since it holds the spare copy of a reference.
    """
    before: Seal | None = None
    for path in paths:
        seal = _read_seal(path)
        follows = (
            before is not None
            and seal is not None
            and (seal.kind, seal.index) == (before.kind, before.index + before.rows)
            and seal.events == before.events == 0
        )
        yield path, seal if follows else None
        before = seal


def _read_seal(path: Path) -> Seal | None:
    try:
        with path.open("rb", buffering=0) as file:
            place = file.seek(-_FIELDS.size - 4, os.SEEK_END)
            fields, crc = file.read(_FIELDS.size), file.read(4)
        tag, size, *values = _FIELDS.unpack(fields)
    except (OSError, struct.error):
        return None
    seal = Seal(*values)
    sound = (tag, size, zlib.crc32(fields)) == (_TAG, place, int.from_bytes(crc, "little"))
    return seal if sound and 0 < seal.rows < size and 0 <= seal.index < 2**62 else None
