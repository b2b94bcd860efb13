"""Stored frames, whatever kind of file they are in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from daq.stream import Event, Frame, Gap, Mark, StreamInfo
from firmware_protocol.scheme import Scheme

if TYPE_CHECKING:
    from daq.surveys import Survey

_BLOCK_VALUES = 2**16


@dataclass(frozen=True, eq=False)
class FrameBlock:
    """Consecutive frames: the fields of `Frame`, each with one row a frame."""

    counter: NDArray[np.int64]
    time: NDArray[np.float64]
    device_time: NDArray[np.float64]
    voltages: NDArray[Any]
    """(frames, frequencies, readings)"""
    contact_impedances: NDArray[Any]
    auxiliary: NDArray[Any]
    flags: NDArray[np.uint32]
    relative_error: NDArray[np.float64] | None = None
    origin: NDArray[np.str_] | None = None
    """These two are there only if the frames came from a file each."""

    @classmethod
    def evenly_timed(
        cls,
        voltages: NDArray[Any],
        frame_rate: float,
        *,
        first: int = 0,
        auxiliary: NDArray[Any] | None = None,
    ) -> FrameBlock:
        """For files without counters or clocks. `first` is the position of the first frame."""
        frames = len(voltages)
        counter = np.arange(first, first + frames, dtype=np.int64)
        return cls(
            counter=counter,
            time=counter / frame_rate,
            device_time=np.full(frames, np.nan),
            voltages=voltages,
            contact_impedances=np.empty((frames, 0)),
            auxiliary=np.empty((frames, 0)) if auxiliary is None else auxiliary,
            flags=np.zeros(frames, np.uint32),
        )

    def __len__(self) -> int:
        return len(self.counter)

    def __getitem__(self, frames: slice) -> FrameBlock:
        columns = ((field.name, getattr(self, field.name)) for field in fields(self))
        present = {name: rows[frames].copy() for name, rows in columns if rows is not None}
        return FrameBlock(**present)

    def frame(self, row: int, index: int, received: float) -> Frame:
        return Frame(
            index=index,
            counter=int(self.counter[row]),
            device_time=float(self.device_time[row]),
            time=float(self.time[row]),
            received=received,
            voltages=self.voltages[row],
            contact_impedances=self.contact_impedances[row],
            auxiliary=self.auxiliary[row],
            flags=int(self.flags[row]),
            relative_error=None if self.relative_error is None else self.relative_error[row],
            origin="" if self.origin is None else str(self.origin[row]),
        )


def gaps_in(counter: NDArray[np.int64], time: NDArray[np.float64], cause: str) -> list[Event]:
    """A gap for each hole in a rising counter."""
    holes = np.diff(counter) - 1
    return [
        Gap(at + 1, float(time[at + 1]), int(holes[at]), cause)
        for at in np.flatnonzero(holes > 0).tolist()
    ]


class Archive(ABC):
    """An open source of stored frames. An event's `index` is a position among them."""

    survey: Survey | None = None
    kind = "frames"
    """What the data are, which decides the formats that `export` offers."""

    def __init__(
        self, path: Path, format: str, info: StreamInfo, frames: int, events: Iterable[Event] = ()
    ) -> None:
        self.path = path
        self.format = format
        self.info = info
        self.events: Sequence[Event] = tuple(events)
        self.options: Any = None
        """The `ReadOptions` that it was opened with."""
        self._frames = frames

    def __len__(self) -> int:
        return self._frames

    @property
    def missing_frames(self) -> int:
        return sum(event.missing for event in self.events if isinstance(event, Gap))

    @property
    def block_frames(self) -> int:
        """How many frames to read at once: enough to be quick, and about a megabyte at most."""
        return max(1, _BLOCK_VALUES // (len(self.info.frequencies) * self.info.scheme.readings))

    def read(self, start: int = 0, stop: int | None = None) -> FrameBlock:
        """The frames from `start` up to `stop`, which count as in a slice. Raises `InputError`."""
        start, stop, _ = slice(start, stop).indices(len(self))
        return self._read(start, max(start, stop))

    def blocks(self) -> Iterator[FrameBlock]:
        """All frames, in bounded memory."""
        for start in range(0, len(self), self.block_frames):
            yield self.read(start, start + self.block_frames)

    @abstractmethod
    def _read(self, start: int, stop: int) -> FrameBlock:
        """Called with 0 <= start <= stop <= len(self)."""

    def close(self) -> None:  # noqa: B027 (most archives keep nothing open)
        """Let go of any open file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class MemoryArchive(Archive):
    """For formats that are read whole."""

    def __init__(
        self,
        path: Path,
        format: str,
        info: StreamInfo,
        block: FrameBlock,
        events: Iterable[Event] = (),
    ) -> None:
        super().__init__(path, format, info, len(block), events)
        self._block = block

    def _read(self, start: int, stop: int) -> FrameBlock:
        return self._block[start:stop]


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """A whole source in memory."""

    format: str
    info: StreamInfo
    frames: FrameBlock
    """Everything that was stored with the frames, at all frequencies."""
    events: Sequence[Event]
    missing_frames: int
    survey: Survey | None = None
    """Of a field survey: its positions, errors and all else. `voltages` holds its resistances."""

    @property
    def scheme(self) -> Scheme:
        return self.info.scheme

    @property
    def frame_rate(self) -> float | None:
        return self.info.frame_rate

    @property
    def voltages(self) -> NDArray[Any]:
        """(frames, readings), at the first frequency."""
        return self.frames.voltages[:, 0]

    @property
    def voltages_by_frequency(self) -> NDArray[Any]:
        """(frames, frequencies, readings), at `info.frequencies`."""
        return self.frames.voltages

    @property
    def marks(self) -> list[tuple[int, str]]:
        """The operator's notes, each with the number of frames before it."""
        return [(event.index, event.text) for event in self.events if isinstance(event, Mark)]

    @property
    def time(self) -> NDArray[np.float64]:
        """Unix seconds, or seconds from 0 if the file has no clock."""
        return self.frames.time

    @property
    def counter(self) -> NDArray[np.int64]:
        return self.frames.counter

    @property
    def auxiliary(self) -> NDArray[Any]:
        """(frames, channels), as named in `info.auxiliary`."""
        return self.frames.auxiliary

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        return f"Recording({self.format}, {len(self)} frames, {self.scheme!r})"
