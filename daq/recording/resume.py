"""Going on with a recording after its driver has stopped, or was killed."""

from __future__ import annotations

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq.handover import Handover
from daq.recording.events import EVENTS_A_FILE
from daq.recording.files import DamagedFileError
from daq.recording.folder import number_of, numbered_files
from daq.recording.frames import Ending, RecordingArchive, frame_type
from daq.recording.recovery import frame_of_row
from daq.recording.tables import Table
from daq.regions import in_force
from daq.stream import Frame, Reference, StreamInfo

_FRAMES_FOR_A_RATE = 32


@dataclass(frozen=True, eq=False)
class Resumption:
    """Where a recording left off. The new frames go into new files."""

    info: StreamInfo
    frames: int
    """How many it holds."""
    ending: Ending
    latest: Frame | None
    reference: Reference | None
    handover: Handover
    frame_rate: float
    """Of its last frames; 0 if they do not tell."""

    @classmethod
    def of(cls, archive: RecordingArchive, handover: Handover | None = None) -> Resumption:
        last = _last_frames(archive)
        latest = last[-1] if last else None
        seconds = last[-1].time - last[0].time if last else 0.0
        rate = (last[-1].counter - last[0].counter) / seconds if seconds > 0 else 0.0
        reference = archive.reference_at(archive.next_index) if latest else None
        handover = handover or Handover(regions=tuple(in_force(archive.events)))
        ending = _after_every_event(archive.ending, archive.path)
        return cls(archive.info, len(archive), ending, latest, reference, handover, rate)

    @classmethod
    def at_end_of(cls, folder: Path, handover: Handover) -> Resumption:
        """From the last file with a frame, so that it is as quick after a season as after a minute.

        The instrument is not measuring meanwhile.
        """
        for path in reversed(numbered_files(folder, "frames")):
            with suppress(DamagedFileError), RecordingArchive(path) as archive:
                if len(archive):
                    found = cls.of(archive, handover)
                    frames = max(found.next_index - handover.unrecorded_frames, len(archive))
                    return replace(found, frames=frames)
        with RecordingArchive(folder) as archive:
            return cls.of(archive, handover)

    @property
    def next_index(self) -> int:
        return self.latest.index + 1 if self.latest else 0

    def difference_from(self, info: StreamInfo) -> str:
        """What keeps frames of this description out of the recording; empty if nothing does."""
        for name in _MEASURED_ALIKE:
            ours, theirs = getattr(self.info, name), getattr(info, name)
            arrays = isinstance(ours, np.ndarray) or isinstance(theirs, np.ndarray)
            if not (np.array_equal(ours, theirs) if arrays else ours == theirs):
                return "instrument" if name == "source" else name.replace("_", " ")
        return ""


_MEASURED_ALIKE = (
    *("source", "scheme", "frame_rate", "frequencies", "currents", "unit", "signed"),
    *("complex_values", "contact_impedances", "auxiliary"),
)


def _files_beside(path: Path) -> list[Path]:
    return numbered_files(path if path.is_dir() else path.parent, "frames")


def _last_frames(archive: RecordingArchive) -> list[Frame]:
    """Also from a damaged file: frames whose indices were used again would be hidden for good."""
    found: list[Frame] = []
    for path in reversed(_files_beside(archive.path)):
        try:
            with nullcontext(archive) if path == archive.path else RecordingArchive(path) as file:
                last = list(file.frames(file.next_index - _FRAMES_FOR_A_RATE))
        except DamagedFileError:
            table = Table.search(path, "frames", frame_type(archive.info))
            rows = table.read(None, max(0, table.rows - _FRAMES_FOR_A_RATE), table.rows)
            last = [frame_of_row(row, int(row["index"])) for row in rows]
        found = [frame for frame in last if not found or frame.index < found[0].index] + found
        if len(found) > 1:
            break
    return found


def _after_every_event(ending: Ending, path: Path) -> Ending:
    """A file without events does not tell how far the numbers had come, but its own number does."""
    files = number_of(_files_beside(path)[-1]) + 1
    return ending._replace(next_event=max(ending.next_event, files * EVENTS_A_FILE))
