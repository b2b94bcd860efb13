"""The numbered files that one writer fills, in turn. Every call may wait for the disk."""

from __future__ import annotations

import contextlib
import math
import time
import zlib
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from daq.recording.backlog import Row
from daq.recording.description import describe
from daq.recording.files import HDF5_ERRORS, create_file, open_to_append
from daq.recording.folder import number_of
from daq.recording.seal import Seal, write_seal
from daq.rotation import Rotation


class FileSeries:
    """`content`-NNN.h5, whose main table is also called `content`.

    A file is begun only for a row, and never has a hole. Each starts with the latest row of the
    table `carried`.
    """

    def __init__(
        self,
        folder: Path,
        content: str,
        description: Any,
        tables: Mapping[str, np.dtype[Any]],
        carried: str,
        rotation: Rotation,
    ) -> None:
        self.carried_row = b""
        self.unsynced: deque[Path] = deque()
        """Files that have changed. Another thread may take them from the left."""
        self._folder, self._content, self._description = folder, content, description
        self._tables, self._carried, self._rotation = tables, carried, rotation
        self._file: h5py.File | None = None
        self._appenders: dict[str, _Appender] = {}
        self._path = folder
        self._next_number = 0
        self._bytes = 0
        self._due = math.inf
        text = describe(description, lambda name, array: None) + str(tables[content]).encode()
        self._seal = self._empty_seal = Seal(zlib.crc32(text), 0, 0, 0.0, 0)

    @property
    def bytes_left(self) -> float:
        """For rows in the present file, or in the next if there is none."""
        return self._rotation.megabytes * 1e6 - self._bytes

    def open(self) -> None:
        if self._path == self._folder:  # Later, a missing folder is a disk that was taken away.
            self._folder.mkdir(parents=True, exist_ok=True)
        self._path = create_file(
            self._folder, self._content, self._description, self._tables, self._next_number
        )
        try:
            self._file = open_to_append(self._path)
            self._appenders = {name: _Appender(self._file[name]) for name in self._tables}
            if self.carried_row:
                self._appenders[self._carried].append([self.carried_row])
        except HDF5_ERRORS:
            self._discard()
            raise

    def close_if_due(self, row: Row | None) -> None:
        """Before `row`, or with none waiting: a finished file should not stay open."""
        if row is None:
            if time.monotonic() >= self._due:
                self.close()
            return
        full = self._bytes and (row.follows_loss or len(row.data) > self.bytes_left)
        # Rows would vanish in a file that someone has deleted to make room.
        if full or row.time >= self._due or not self._path.exists():
            self.close()

    def write(self, rows: Sequence[Row]) -> None:
        """After a failure the next call begins a new file, which may repeat some of these rows."""
        new = self._file is None
        if new:
            self.open()
        by_table = {name: [row.data for row in rows if row.table == name] for name in self._tables}
        main = by_table.pop(self._content)
        try:
            # Events first: a frame must never be on the disk without the reference before it.
            for name, data in (*by_table.items(), (self._content, main)):
                self._appenders[name].append(data)
        except HDF5_ERRORS:
            if new:
                self._discard()
            self._seal = self._empty_seal  # Nobody knows how many of the rows it holds.
            self.close()
            raise
        self._tally(main, len(rows) - len(main))
        if by_table.get(self._carried):
            self.carried_row = by_table[self._carried][-1]
        if not self._bytes and self._rotation.minutes:
            self._due = rows[0].time + 60 * self._rotation.minutes
        self._bytes += sum(len(row.data) for row in rows)
        if self._path not in self.unsynced.copy():
            self.unsynced.append(self._path)

    def close(self) -> None:
        seal = self._seal
        if self._release():
            if seal.rows:
                with contextlib.suppress(OSError):
                    write_seal(self._path, seal)
            # Numbers go on rising if finished files are moved away.
            self._next_number = number_of(self._path) + 1
            self.unsynced.append(self._path)

    def _tally(self, main: list[bytes], events: int) -> None:
        seal = self._seal
        if main and not seal.rows:
            first = np.frombuffer(main[0], self._tables[self._content])[0]
            seal = replace(seal, index=int(first["index"]), time=float(first["time"]))
        self._seal = replace(seal, rows=seal.rows + len(main), events=seal.events + events)

    def _discard(self) -> None:
        """The file holds nothing but what is still waiting, and each retry would add another."""
        self._release()
        with contextlib.suppress(OSError):
            self._path.unlink()

    def _release(self) -> bool:
        file, self._file, self._bytes, self._due = self._file, None, 0, math.inf
        if file is not None:
            # Every row is flushed or still waiting, and readers do not need a clean close.
            with contextlib.suppress(*HDF5_ERRORS):
                file.close()
        self._appenders, self._seal = {}, self._empty_seal
        return file is not None


class _Appender:
    """Through h5py's low level, which spares each flush the translation of the row's type."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._id, self._type, self._rows = dataset.id, dataset.id.get_type(), 0

    def append(self, rows: list[bytes]) -> None:
        if rows:
            self._id.set_extent((self._rows + len(rows),))
            place = self._id.get_space()
            place.select_hyperslab((self._rows,), (len(rows),))
            data = np.frombuffer(b"".join(rows), np.uint8)
            self._id.write(h5py.h5s.create_simple((len(rows),)), place, data, self._type)
            self._id.flush()
            self._rows += len(rows)
