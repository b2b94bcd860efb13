"""Write and read the raw frames of a recording, with the events between them."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from daq.archive import Archive, FrameBlock
from daq.recording.description import read_description
from daq.recording.events import error_field, event_tables, pack_event, unpack_event, value_type
from daq.recording.files import HDF5_ERRORS, DamagedFileError, reading
from daq.recording.folder import cannot_record, numbered_files
from daq.recording.seal import with_shortcuts
from daq.recording.tables import Table, pack_row, row_type
from daq.recording.writer import QUEUE_BYTES, TableWriter
from daq.rotation import DEFAULT_ROTATION, Rotation
from daq.stream import TEXT_BYTES, Event, Frame, Gap, Reference, StreamInfo, storable_text
from firmware_protocol.errors import DataWarning, InputError

FORMAT_NAME = "ohmscope"


def frame_type(info: StreamInfo) -> np.dtype[Any]:
    contacts = info.scheme.electrodes if info.contact_impedances else 0
    return row_type(
        ("index", "<i8"),
        ("counter", "<i8"),
        ("time", "<f8"),
        ("device_time", "<f8"),
        ("flags", "<u4"),
        ("voltages", value_type(info), (len(info.frequencies), info.scheme.readings)),
        ("contact_impedances", value_type(info), (contacts,)),
        ("auxiliary", "<f8", (len(info.auxiliary),)),
        error_field(info),
        *[("origin", f"S{TEXT_BYTES}")] * info.from_files,
    )


class Ending(NamedTuple):
    """What a writer needs to go on with a recording."""

    next_event: int
    reference_row: bytes


class FrameWriter(TableWriter):
    """Records a stream in an existing folder. Raises `InputError` if it cannot begin."""

    def __init__(
        self,
        folder: Path,
        info: StreamInfo,
        *,
        rotation: Rotation = DEFAULT_ROTATION,
        queue_bytes: int = QUEUE_BYTES,
        after: Ending | None = None,
    ) -> None:
        self._types = {"frames": frame_type(info), **event_tables(info)}
        self._events = after.next_event if after else 0
        super().__init__(
            Path(folder),
            "frames",
            info,
            self._types,
            carried="references",
            rotation=rotation,
            queue_bytes=queue_bytes,
        )
        try:
            # A recording that goes on gets its next file only once there is something to write.
            if after is None:
                self._open_file()
            else:
                self._files.carried_row = after.reference_row
        except HDF5_ERRORS as error:
            raise cannot_record(self.folder, error) from None
        self._start()

    def append(self, item: Frame | Event) -> None:
        """Never waits for the disk. Frames must come with consecutive indices."""
        if isinstance(item, Frame):
            values = vars(item)
            if item.origin:
                values = values | {"origin": storable_text(item.origin).encode()}
            self._put("frames", pack_row("frames", self._types["frames"], values))
        else:
            self._put(*pack_event(item, self._events, self._types))
            self._events += 1


@dataclass(frozen=True, eq=False)
class _Run:
    """Rows of one file whose frames follow each other without a hole."""

    table: Table
    row: int
    index: int
    frames: int
    time: float


class RecordingArchive(Archive):
    """The frames that a recording holds at the moment of opening; it may still be growing.

    `path` is the folder, or one of its frame files to read that alone.
    """

    def __init__(self, path: Path) -> None:
        paths = numbered_files(path, "frames") if path.is_dir() else [path]
        if not paths:
            raise InputError(
                f"{path} holds no frames-000.h5: it is not a recording, or the recording was "
                "stopped before measuring began. Give the folder that --out named."
            )
        info, runs, event_rows = _survey(paths)
        self._runs = _without_repeats(runs)
        self._positions = np.cumsum([0, *(run.frames for run in self._runs)])
        self._indices = np.array([run.index for run in self._runs], np.int64)
        self._open_path: Path | None = None
        self._file: h5py.File = None
        self._stack = contextlib.ExitStack()
        events = self._holes(from_start=path.is_dir()) + [
            event
            for table, row in event_rows
            if (event := unpack_event(table, row, self._position_of(int(row["index"]))))
        ]
        events.sort(key=lambda event: event.index)
        self.ending = Ending(
            1 + max((int(row["number"]) for _, row in event_rows), default=-1),
            next((row.tobytes() for name, row in event_rows[::-1] if name == "references"), b""),
        )
        self.next_index = self._runs[-1].index + self._runs[-1].frames if self._runs else 0
        super().__init__(path, FORMAT_NAME, info, int(self._positions[-1]), events)

    def close(self) -> None:
        self._stack.close()
        self._open_path = None

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
        """By their own index, which after a hole is not their position."""
        stop = self.next_index if stop is None else stop
        for run, position in zip(self._runs, self._positions.tolist(), strict=False):
            end = min(stop, run.index + run.frames)
            for first in range(max(start, run.index), end, self.block_frames):
                at = position + first - run.index
                block = self.read(at, at + min(self.block_frames, end - first))
                yield from (block.frame(row, first + row, time.time()) for row in range(len(block)))

    def reference_at(self, index: int) -> Reference | None:
        """The one in force for the frame with this index."""
        position = self._position_of(index)
        earlier = (event for event in reversed(self.events) if event.index <= position)
        return next((event for event in earlier if isinstance(event, Reference)), None)

    def _read(self, start: int, stop: int) -> FrameBlock:
        rows = np.zeros(stop - start, frame_type(self.info))
        names = rows.dtype.names or ()
        position = start
        while position < stop:
            number = int(np.searchsorted(self._positions, position, side="right")) - 1
            run, skipped = self._runs[number], position - int(self._positions[number])
            count = min(stop - position, run.frames - skipped)
            found = self._rows(run.table, run.row + skipped, count)
            rows[position - start :][:count] = found[list(names)]
            position += count
        columns = {name: np.ascontiguousarray(rows[name]) for name in names}
        for optional in ("contact_impedances", "auxiliary"):
            columns.setdefault(optional, np.empty((len(rows), 0)))
        if "origin" in columns:
            columns["origin"] = np.char.decode(columns["origin"], errors="replace")
        wanted = set(columns) - {"tag", "crc32", "index"}
        return FrameBlock(**{name: columns[name] for name in wanted})

    def _rows(self, table: Table, first: int, count: int) -> NDArray[np.void]:
        # One file is open at a time, however many a long recording has.
        if self._open_path != table.path:
            self.close()
            self._file = self._stack.enter_context(reading(table.path, "frames"))
            self._open_path = table.path
        return table.read(self._file, first, first + count)

    def _position_of(self, index: int) -> int:
        number = int(np.searchsorted(self._indices, index, side="right")) - 1
        if number < 0:
            return 0
        run = self._runs[number]
        return int(self._positions[number]) + min(index - run.index, run.frames)

    def _holes(self, *, from_start: bool) -> list[Event]:
        """Gaps for frames that were measured and are in no file."""
        gaps: list[Event] = []
        expected = 0 if from_start or not self._runs else self._runs[0].index
        for run, position in zip(self._runs, self._positions.tolist(), strict=False):
            if run.index > expected:
                gaps.append(Gap(position, run.time, run.index - expected, "not in the recording"))
            expected = run.index + run.frames
        return gaps


def _survey(paths: Sequence[Path]) -> tuple[StreamInfo, list[_Run], list[tuple[str, np.void]]]:
    info: StreamInfo | None = None
    runs: list[_Run] = []
    events: dict[int, tuple[str, np.void]] = {}  # By number, since files repeat some.
    failures: list[DamagedFileError] = []
    for path, seal in with_shortcuts(paths):
        if seal and runs and not failures:
            runs.append(_Run(runs[-1].table.like(path, seal), 0, seal.index, seal.rows, seal.time))
            continue
        try:
            with reading(path, "frames") as file:
                own = read_description(file, StreamInfo)
                if info is not None and (own.run, frame_type(own)) != (info.run, frame_type(info)):
                    raise InputError(
                        f"{path} is from another recording than the files before it. "
                        "Keep each recording in its own folder."
                    )
                # Frames first: a live writer has then already written the events before them.
                own_runs = _runs_of(file, Table.find(file, "frames", frame_type(own)))
                for name, dtype in event_tables(own).items():
                    table = Table.find(file, name, dtype, check_all=True)
                    rows = table.read(file, 0, table.rows)
                    events.update((int(row["number"]), (name, row)) for row in rows)
                info = info or own
                runs += own_runs
        except DamagedFileError as failure:
            failures.append(failure)
    if info is None:
        raise failures[0]
    for skipped in failures:
        warnings.warn(f"{skipped} Its frames are left out.", DataWarning, stacklevel=2)
    return info, runs, [events[number] for number in sorted(events)]


def _runs_of(file: h5py.File, table: Table) -> list[_Run]:
    """One run, unless damage has taken rows from the middle; halving finds those places."""

    def split(start: int, stop: int) -> list[_Run]:
        first, last = (table.read(file, row, row + 1)[0] for row in (start, stop - 1))
        if last["index"] - first["index"] == stop - 1 - start:
            return [_Run(table, start, int(first["index"]), stop - start, float(first["time"]))]
        middle = (start + stop) // 2
        return split(start, middle) + split(middle, stop)

    return split(0, table.rows) if table.rows else []


def _without_repeats(runs: list[_Run]) -> list[_Run]:
    """After a failed write the next file repeats the frames that may not have been written."""
    kept: list[_Run] = []
    limit = math.inf
    for run in reversed(runs):
        if run.index < limit:
            kept.append(replace(run, frames=int(min(run.frames, limit - run.index))))
            limit = run.index
    return kept[::-1]
