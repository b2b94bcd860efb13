"""Tables of checksummed rows, and how to read them without taking damage for data."""

from __future__ import annotations

import contextlib
import functools
import mmap
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from daq.recording.files import HDF5_ERRORS, DamagedFileError, cure_for
from daq.recording.seal import Seal
from firmware_protocol.errors import DataWarning
from firmware_protocol.limits import room_in

_TAG_BYTES = 8
_HEAD_BYTES = _TAG_BYTES + 4
_ROWS_AT_ONCE = 256  # HDF5 sets aside some kilobytes for every chunk that one call touches.


def row_type(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A row that starts with its table's tag, and the CRC-32 of all that follows these two.

    HDF5's own checksum is not enough: it cannot tell zeros from ones, and a power cut leaves blocks
    of either. The first of `fields` is an int64 that rises through a file. HDF5 has no empty
    fields, so those are left out.
    """
    filled = [field for field in fields if np.dtype([field]).itemsize]
    return np.dtype([("tag", f"S{_TAG_BYTES}"), ("crc32", "<u4"), *filled])


@functools.cache
def tag_of(table: str) -> bytes:
    return f"#{table}".encode().ljust(_TAG_BYTES, b"#")[:_TAG_BYTES]


def pack_row(table: str, dtype: np.dtype[Any], values: dict[str, Any]) -> bytes:
    names = dtype.names or ()
    rest = np.array((b"", 0, *[values[name] for name in names[2:]]), dtype).tobytes()[_HEAD_BYTES:]
    return _head(table, rest) + rest


def stored_type(dataset: h5py.Dataset, ours: np.dtype[Any]) -> np.dtype[Any]:
    """A later release may have added fields, but ours must be there as we know them."""
    dtype: np.dtype[Any] = dataset.dtype
    if dtype != ours and (dtype.hasobject or any(dtype[n] != ours[n] for n in ours.names or ())):
        raise TypeError("its rows are not what its description says")
    return dtype


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that a table held when it was looked at. A live writer may have added more."""

    path: Path
    name: str
    dtype: np.dtype[Any]
    rows: int
    offsets: NDArray[np.int64] | None = None
    """Where the rows lie in the file, if they had to be found without HDF5's index."""
    first_index: int | None = None
    """If the rows are known to count on from it. A whole row in a wrong place is damage too."""

    @classmethod
    def find(
        cls, file: h5py.File, name: str, dtype: np.dtype[Any], *, check_all: bool = False
    ) -> Table:
        """Look at a table's first and last row, or all. On damage, search the file for whole rows.

        HDF5 rewrites the last block of a table's index at each flush, and a kill can tear a write
        that spans two pages. The search also saves what is left of a file that was cut off.
        """
        path, listed = Path(file.filename), 0
        with contextlib.suppress(*HDF5_ERRORS):
            dataset = file[name]
            listed = len(dataset)
            dtype = stored_type(dataset, dtype)
            table = cls(path, name, dtype, listed)
            checked = range(0, listed, 1 if check_all else max(1, listed - 1))
            counts = [_count_of(table._checked(dataset, row, row + 1).tobytes()) for row in checked]
            if counts and counts[-1] - counts[0] == listed - 1 and name == "frames":
                return replace(table, first_index=counts[0])
            # Only frames never skip a count.
            if not counts or (name != "frames" and counts == sorted(set(counts))):
                return table
        table = cls.search(path, name, dtype)
        if table.rows < listed:
            warnings.warn(
                f"{path} is cut off or damaged: {table.rows} of its {listed} {name} are whole. "
                + cure_for(name),
                DataWarning,
                stacklevel=2,
            )
        return table

    @classmethod
    def search(cls, path: Path, name: str, dtype: np.dtype[Any]) -> Table:
        """The whole rows, wherever they lie: in their own order, and each once."""
        found = np.fromiter(_whole_rows(path, name, dtype.itemsize), np.dtype((np.int64, 2)))
        offsets = found[np.unique(found[:, 0], return_index=True)[1], 1]
        return cls(path, name, dtype, len(offsets), offsets)

    def like(self, path: Path, seal: Seal) -> Table:
        """The same table in a file that goes on from this one's, without opening it."""
        first_index = seal.index if self.name == "frames" else None
        return Table(path, self.name, self.dtype, seal.rows, first_index=first_index)

    def read(self, file: h5py.File, start: int, stop: int) -> NDArray[np.void]:
        rows = np.zeros(stop - start, self.dtype)
        if self.offsets is not None:
            with self.path.open("rb") as raw:
                for row, offset in enumerate(self.offsets[start:stop].tolist()):
                    raw.seek(offset)
                    if not is_whole(self.name, data := raw.read(self.dtype.itemsize)):
                        raise self._damage(start + row)
                    rows[row] = np.frombuffer(data, self.dtype)[0]
        elif start < stop:
            try:
                dataset = file[self.name]
            except HDF5_ERRORS:
                raise self._damage(start) from None
            for first in range(start, stop, _ROWS_AT_ONCE):
                last = min(first + _ROWS_AT_ONCE, stop)
                rows[first - start : last - start] = self._checked(dataset, first, last)
        return rows

    def _checked(self, dataset: h5py.Dataset, start: int, stop: int) -> NDArray[np.void]:
        try:
            rows: NDArray[np.void] = dataset[start:stop]
        except HDF5_ERRORS:
            for row in range(start, stop) if stop - start > 1 else ():
                self._checked(dataset, row, row + 1)
            raise self._damage(start) from None
        if rows.dtype != self.dtype or rows.shape != (stop - start,):
            raise self._damage(start)
        content, size = rows.view(np.uint8).data, self.dtype.itemsize
        for row in range(start, stop):
            data = content[(row - start) * size :][:size]
            placed = self.first_index is None or _count_of(data) == self.first_index + row
            if not (placed and is_whole(self.name, data)):
                raise self._damage(row)
        return rows

    def _damage(self, row: int) -> DamagedFileError:
        return DamagedFileError(
            f"{self.path} is damaged: row {row} of its {self.name} (from 0) fails its check. "
            + cure_for(self.name)
        )


def _head(table: str, rest: bytes | memoryview) -> bytes:
    return tag_of(table) + zlib.crc32(rest).to_bytes(4, "little")


def is_whole(table: str, row: bytes | memoryview) -> bool:
    return row[:_HEAD_BYTES] == _head(table, row[_HEAD_BYTES:])


def _count_of(row: bytes | memoryview) -> int:
    return int.from_bytes(row[_HEAD_BYTES : _HEAD_BYTES + 8], "little", signed=True)


def _whole_rows(path: Path, table: str, size: int) -> Iterator[tuple[int, int]]:
    """The count and the offset of each."""
    if (length := path.stat().st_size) < size:
        return
    # Each false tag costs a check of a whole row, which a file of nothing but tags would abuse.
    patience = room_in(length) // size
    with path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as content:
        offset = content.find(tag_of(table))
        while 0 <= offset <= length - size and patience >= 0:
            if whole := is_whole(table, row := content[offset : offset + size]):
                yield _count_of(row), offset
            patience -= not whole
            offset = content.find(tag_of(table), offset + (size if whole else 1))
