"""Save the intact frames and events of a damaged recording into a new one."""

from __future__ import annotations

import contextlib
import math
import shutil
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.recording.events import EVENTS_A_FILE, unpack_event
from daq.recording.folder import DRAFT_SUFFIX, check_folder, create_folder, numbered_files
from daq.recording.frames import FrameWriter
from daq.recording.remains import Header, Remains, blocks_of, find_remains, only_rows, read_header
from daq.soundness import check_description
from daq.stream import Event, Frame, Gap, Jump, StreamInfo
from firmware_protocol.errors import InputError

LOST = "lost from a damaged recording"
UNEXPLAINED = "its cause was lost from a damaged recording"


@dataclass(frozen=True)
class Loss:
    """Consecutive frames that were measured and could not be saved."""

    first: int
    """The index of the first of them in the original."""
    missing: int
    frame: int
    """The position of their gap in the new recording."""


@dataclass(frozen=True)
class Recovery:
    frames: int
    events: int
    losses: Sequence[Loss]
    lost_events: int
    """At least so many."""
    end_known: bool
    """False if more frames may have followed the last one that is accounted for."""
    warnings: Sequence[str]

    @property
    def lost_frames(self) -> int:
        return sum(loss.missing for loss in self.losses)


def recover(
    source: Path,
    out: Path,
    like: StreamInfo | None = None,
    progress: Callable[[str], None] = lambda news: None,
) -> Recovery:
    """`source` is a folder or one file of frames, and is only read. Raises `InputError`.

    `like` stands in for the description if no file has kept its own.
    """
    paths = _frame_files(source)
    if out.resolve().is_relative_to(source.resolve()):
        raise InputError(f"{out} is inside {source}, which is never changed. Choose another --out.")
    check_folder(out)
    headers = [read_header(path) for path in paths]
    info, warnings = _description(source, paths, headers, like)
    files = []
    for path, header in zip(paths, headers, strict=True):
        progress(f"Searching {path}")
        files.append(find_remains(path, header, info))
    indices = np.unique(np.concatenate([file.indices for file in files]))
    if not len(indices):
        cure = "Check that --like has the same settings" if like else "Look for another copy"
        raise InputError(f"{source} holds no whole frame, so there is nothing to save. {cure}.")

    rows = {int(row["number"]): (table, row) for file in files for table, row in file.events}
    order = sorted(rows, key=lambda number: (rows[number][1]["index"], number))
    unpacked = (unpack_event(*rows[number], int(rows[number][1]["index"])) for number in order)
    events = [event for event in unpacked if event]
    start = 0 if source.is_dir() else min(_first_index(files[0], indices), int(indices[0]))
    end, end_known = _end(files, indices)
    # An event names the frame that follows it, so those before that one were measured.
    end = max([end, *(event.index for event in events)])
    losses = _losses(indices, start, end)
    lost_events = _lost_events(files, set(rows), from_start=source.is_dir())

    placed = [replace(event, index=int(np.searchsorted(indices, event.index))) for event in events]
    frames = _frames(files, progress)
    _write(out, info, _stream(frames, placed, losses, mend_gaps=lost_events > 0))
    return Recovery(len(indices), len(events), losses, lost_events, end_known, warnings)


def _frame_files(source: Path) -> list[Path]:
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the name.")
    candidates = numbered_files(source, "frames") if source.is_dir() else [source]
    if paths := [path for path in candidates if path.is_file()]:
        return paths
    raise InputError(f"{source} holds no frames-NNN.h5. Give the folder of an ohmscope recording.")


def _description(
    source: Path, paths: Sequence[Path], headers: Sequence[Header], like: StreamInfo | None
) -> tuple[StreamInfo, list[str]]:
    best = min(headers, key=lambda header: (header.info is None, header.lost_currents))
    if (info := best.info or like) is None:
        raise InputError(
            f"{source} is not an ohmscope recording, or its description is damaged, so that its "
            "values cannot be told apart. Add --like DIR, with any recording made with the same "
            "instrument and settings; a new one of a second will do."
        )
    try:
        check_description(info)
    except InputError as error:
        raise InputError(f"{source}: {error} Look for another copy.") from None
    warnings = []
    if best.lost_currents:
        warnings.append("The drive currents are damaged, and are recorded as unknown.")
    if best.info and like:
        warnings.append(f"--like is ignored: {source} has its own description.")
    lender = "the other files" if best.info else "--like"
    for path, header in zip(paths, headers, strict=True):
        if header.info is None:
            warnings.append(f"{path} has lost its description. That of {lender} is used for it.")
        elif header.info.run != info.run or header.info.scheme != info.scheme:
            raise InputError(
                f"{path} is from another recording than the files beside it. "
                "Keep each recording in its own folder."
            )
    return info, warnings


def _first_index(file: Remains, indices: NDArray[np.int64]) -> int:
    """Where HDF5 cannot tell, a file is taken to begin after the frames found before it."""
    if file.header.first_index is not None:
        return file.header.first_index
    earlier = indices[indices < file.indices[0]] if len(file.indices) else indices
    if len(earlier):
        return int(earlier[-1]) + 1
    return 0 if file.frames.path.name == "frames-000.h5" else int(file.indices[0])


def _end(files: Sequence[Remains], indices: NDArray[np.int64]) -> tuple[int, bool]:
    """The index after the last frame that the files know of, and whether the last file said so."""
    end = 0
    for file in files:
        listed = file.header.listed.get("frames", 0)
        if len(file.indices):
            end = max(end, int(file.indices[-1]) + 1)
            if len(file.indices) < listed:
                end = max(end, _first_index(file, indices) + listed)
        else:
            end += listed
    return end, "frames" in files[-1].header.listed


def _losses(indices: NDArray[np.int64], start: int, end: int) -> list[Loss]:
    edges = np.concatenate([[start - 1], indices, [end]])
    holes = np.diff(edges) - 1
    places = np.flatnonzero(holes > 0).tolist()
    return [Loss(int(edges[at]) + 1, int(holes[at]), at) for at in places]


def _lost_events(files: Sequence[Remains], numbers: set[int], *, from_start: bool) -> int:
    """Holes in their numbers tell, and after the last number only the last file's own count."""
    last = files[-1]
    listed = sum(last.header.listed.get(table, 0) for table in ("events", "references"))
    unfound = max(0, listed - len(last.events))
    if not from_start:
        return unfound
    earlier = {int(row["number"]): table for file in files[:-1] for table, row in file.events}
    repeated = "references" in earlier.values()
    # The numbers start afresh, at a round one, where a recording was resumed.
    highest = dict(divmod(number, EVENTS_A_FILE) for number in sorted(numbers))
    holes = sum(highest.values()) + len(highest) - len(numbers)
    return max(holes, min(unfound, len(earlier) + listed - repeated - len(numbers)))


def _frames(files: Sequence[Remains], progress: Callable[[str], None]) -> Iterator[Frame]:
    """In order, numbered anew from 0. Of a frame that is in two files, the later copy."""
    everywhere = np.concatenate([file.indices for file in files])
    owners = np.repeat(np.arange(len(files)), [len(file.indices) for file in files])
    firsts = np.cumsum([0, *(len(file.indices) for file in files)])
    chosen = len(everywhere) - 1 - np.unique(everywhere[::-1], return_index=True)[1]
    position = 0
    for run in np.split(chosen, np.flatnonzero(np.diff(owners[chosen])) + 1):
        owner = owners[run[0]]
        for rows in blocks_of(only_rows(files[owner].frames, run - firsts[owner])):
            progress(f"Saved {position:,} of {len(chosen):,} frames")
            for row in rows:
                yield frame_of_row(row, position)
                position += 1


def frame_of_row(row: np.void, index: int) -> Frame:
    values = {name: row[name] for name in row.dtype.names or ()}
    return Frame(
        index=index,
        counter=int(row["counter"]),
        device_time=float(row["device_time"]),
        time=float(row["time"]),
        received=float(row["time"]),
        voltages=row["voltages"],
        contact_impedances=values.get("contact_impedances", np.empty(0)),
        auxiliary=values.get("auxiliary", np.empty(0)),
        flags=int(row["flags"]),
        relative_error=values.get("relative_error"),
        origin=values.get("origin", b"").decode(errors="replace"),
    )


def _stream(
    frames: Iterator[Frame], events: Sequence[Event], losses: Sequence[Loss], *, mend_gaps: bool
) -> Iterator[Frame | Event]:
    """`mend_gaps` restores, from the device's counter, the gaps whose own rows were lost."""
    waiting, missing = deque(events), {loss.frame: loss.missing for loss in losses}
    previous: Frame | None = None
    for frame in frames:
        before: list[Event] = []
        if frame.index in missing:
            before.append(Gap(frame.index, frame.time, missing.pop(frame.index), LOST))
        while waiting and waiting[0].index <= frame.index:
            before.append(waiting.popleft())
        if mend_gaps and previous and not any(isinstance(event, Jump) for event in before):
            explained = sum(event.missing for event in before if isinstance(event, Gap))
            if (rest := frame.counter - previous.counter - 1 - explained) > 0:
                before.append(Gap(frame.index, frame.time, rest, UNEXPLAINED))
        yield from before
        yield frame
        previous = frame
    assert previous is not None
    yield from (Gap(index, previous.time, count, LOST) for index, count in missing.items())
    yield from waiting


def _write(out: Path, info: StreamInfo, items: Iterator[Frame | Event]) -> None:
    """In a folder of its own at first, so that half a result does not pass for a recording."""
    existed = out.exists()
    draft = create_folder(create_folder(out) / f"recovery{DRAFT_SUFFIX}")
    ahead = max(1, 2**20 // (len(info.frequencies) * info.scheme.readings))
    try:
        with FrameWriter(draft, info) as writer:
            for item in items:
                writer.append(item)
                # A writer that is left too far behind drops frames.
                writer.wait_until_written(item.index - ahead, math.inf)
                if writer.problem:
                    break
        if writer.problem:
            raise InputError(writer.problem)
        for path in numbered_files(draft, "frames"):
            path.rename(out / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if not existed:
            with contextlib.suppress(OSError):  # It stays if it holds the result.
                out.rmdir()
