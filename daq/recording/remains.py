"""What is left of one damaged file of frames. Rows are found by tag and checksum, not by HDF5."""

from __future__ import annotations

import contextlib
import io
import math
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from daq.fields import from_json
from daq.recording.description import checked_array, checked_fields
from daq.recording.events import event_tables
from daq.recording.files import HDF5_ERRORS, content_of, open_file
from daq.recording.frames import frame_type
from daq.recording.loose_description import loose_description
from daq.recording.tables import Table, is_whole, stored_type
from daq.stream import StreamInfo
from firmware_protocol.errors import InputError
from firmware_protocol.hdf5_rules import check_contained
from firmware_protocol.limits import room_in

_SUPERBLOCK_BYTES = 48
_HEAD_BYTES = 2**26
"""Enough for the largest description, which lies before the first row."""
_BLOCK_BYTES = 2**22
_PROBES = 8
_ANY_SIZE = 2**62


@dataclass(frozen=True, eq=False)
class Header:
    """As much as a file still says of itself."""

    info: StreamInfo | None = None
    lost_currents: bool = False
    types: Mapping[str, np.dtype[Any]] = field(default_factory=dict)
    listed: Mapping[str, int] = field(default_factory=dict)
    """How many rows each table should have."""
    first_index: int | None = None


@dataclass(frozen=True, eq=False)
class Remains:
    """The whole rows of a file."""

    header: Header
    frames: Table
    indices: NDArray[np.int64]
    """Of those frames, rising."""
    events: list[tuple[str, np.void]]
    """Each with the name of its table."""


def read_header(path: Path) -> Header:
    """Raises `InputError` only for a file that is refused, such as one in a newer format."""
    size = path.stat().st_size
    header = _header(path, size)
    if header and header.info:
        return header
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if header is None:
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch, path.name)
            copy.write_bytes(_with_new_superblock(head))
            header = _header(copy, size) or Header()
    if header.info is None:
        info, lost_currents = loose_description(head)
        return replace(header, info=info, lost_currents=lost_currents)
    return header


def find_remains(path: Path, header: Header, info: StreamInfo) -> Remains:
    types = {**_types(info), **header.types}
    frames = Table.search(path, "frames", types.pop("frames"))
    parts = [rows["index"].copy() for rows in blocks_of(frames)]
    events = [
        (name, row)
        for name, dtype in types.items()
        for rows in blocks_of(Table.search(path, name, dtype))
        for row in rows
    ]
    return Remains(header, frames, np.concatenate([np.empty(0, np.int64), *parts]), events)


def only_rows(table: Table, rows: NDArray[Any]) -> Table:
    assert table.offsets is not None
    offsets = table.offsets[rows]
    return Table(table.path, table.name, table.dtype, len(offsets), offsets)


def blocks_of(table: Table) -> Iterator[NDArray[np.void]]:
    step = max(1, _BLOCK_BYTES // table.dtype.itemsize)
    for start in range(0, table.rows, step):
        yield table.read(None, start, min(start + step, table.rows))


def _types(info: StreamInfo) -> dict[str, np.dtype[Any]]:
    return {"frames": frame_type(info), **event_tables(info)}


def _header(path: Path, size: int) -> Header | None:
    try:
        with open_file(path) as file:
            if (content := content_of(file)) is None:
                return None
            if content != "frames":
                raise InputError(f"{path} holds {content}, not frames. Give its folder instead.")
            # A cut file rightly claims more rows than it has. Sizes are checked array by array.
            check_contained(file, _ANY_SIZE)
            info, lost_currents = _description(file, size)
            types, listed = {}, {}
            for name in ("frames", "events", "references"):
                with contextlib.suppress(*HDF5_ERRORS):
                    dataset = file[name]
                    listed[name] = len(dataset)
                    if info is not None:
                        types[name] = stored_type(dataset, _types(info)[name])
            return Header(info, lost_currents, types, listed, _first_index(file, size))
    except InputError:
        raise
    except HDF5_ERRORS:
        return None


def _description(file: h5py.File, size: int) -> tuple[StreamInfo | None, bool]:
    """And whether its currents were damaged, without which the frames still have a meaning."""
    try:
        fields = checked_fields(file.attrs["description"])
    except HDF5_ERRORS:
        return None, False

    def load(place: Any) -> NDArray[Any]:
        return checked_array(_values(file[place["dataset"]], size, ()), place)

    with contextlib.suppress(*HDF5_ERRORS):
        return from_json(StreamInfo, fields, load), False
    with contextlib.suppress(*HDF5_ERRORS):
        return from_json(StreamInfo, fields | {"currents": None}, load), True
    return None, False


def _values(dataset: h5py.Dataset, size: int, place: Any) -> NDArray[Any]:
    wanted = dataset.size if place == () else 1
    if max(wanted, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize > room_in(size):
        raise ValueError("it claims more than the file can hold")
    return np.asarray(dataset[place])


def _first_index(file: h5py.File, size: int) -> int | None:
    """Indices are consecutive in a file, so rows that HDF5 can still reach tell it.

    They vote, since a whole row may lie in a wrong place.
    """
    votes = Counter[int]()
    with contextlib.suppress(*HDF5_ERRORS):
        dataset = file["frames"]
        for row in range(0, len(dataset), max(1, len(dataset) // _PROBES)):
            with contextlib.suppress(*HDF5_ERRORS, IndexError):
                frame = _values(dataset, size, row)
                if is_whole("frames", frame.tobytes()) and row <= frame["index"]:
                    votes[int(frame["index"]) - row] += 1
    return next((index for index, count in votes.items() if 2 * count > votes.total()), None)


def _with_new_superblock(head: bytes) -> bytes:
    """A file's first bytes say only how long it is, so those of any longer one serve."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as donor:
        donor["room"] = np.zeros(len(head), np.uint8)
    return image.getbuffer()[:_SUPERBLOCK_BYTES].tobytes() + head[_SUPERBLOCK_BYTES:]
