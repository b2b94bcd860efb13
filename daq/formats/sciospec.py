"""Sciospec recordings: a folder with one `.eit` text file for each frame, or one such file."""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from daq.archive import Archive, FrameBlock, gaps_in
from daq.formats.options import ReadOptions, orientation_notes
from daq.formats.schemes import resolve_scheme
from daq.formats.sciospec_frame import FrameFile, is_frame_file, read_frame_file
from daq.stream import StreamInfo
from daq.text import head_text
from firmware_protocol.errors import InputError, warn
from firmware_protocol.scheme import Scheme
from firmware_protocol.sciospec.potentials import INPUT_RANGES, SingleEnded, likely_range, scheme_of
from firmware_protocol.session import CLIPPED

DESCRIPTION = "Sciospec .eit files and their folders"

_NUMBERED = re.compile(r"(.*?)(\d{0,15})")
_SINGLE_ENDED, _DIFFERENTIAL = 1, 2


def recognises(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return bool(_folders_of_frames(path))
    text = head_text(head)
    return is_frame_file(text) or text.startswith("Setup type: EIT")


def open_archive(path: Path, options: ReadOptions) -> Archive:
    if path.is_file() and _is_frame(path):
        return _SciospecArchive(path, [path], options)
    folders = _folders_of_frames(path if path.is_dir() else path.parent)
    if len(folders) != 1:
        raise InputError(
            f"{path} holds the recordings {', '.join(map(str, folders[:10]))}. Name one of them."
            if folders
            else f"{path} is a Sciospec setup, with no .eit frames beside it. Name their folder."
        )
    series = defaultdict(list)
    for file in _eit_files(folders[0]):
        series[_name_and_number(file)[0]].append(file)
    if len(series) > 1:
        raise InputError(
            f"{folders[0]} holds frames of several recordings: {', '.join(sorted(series)[:10])}. "
            "Give each a folder of its own, or name one file."
        )
    [files] = series.values()
    return _SciospecArchive(path, sorted(files, key=_name_and_number), options)


def _eit_files(folder: Path) -> list[Path]:
    # macOS leaves a hidden "._" twin of each file on a memory stick.
    found = (file for file in folder.iterdir() if file.suffix.lower() == ".eit")
    return [file for file in found if not file.name.startswith(".") and file.is_file()]


def _folders_of_frames(folder: Path, depth: int = 2) -> list[Path]:
    """The maker's software saves into DATE/NAME/, and users name either."""
    with suppress(OSError):
        if any(map(_is_frame, _eit_files(folder)[:5])):
            return [folder]
        inner = sorted(islice((child for child in folder.iterdir() if child.is_dir()), 100))
        return [found for child in inner if depth for found in _folders_of_frames(child, depth - 1)]
    return []


def _is_frame(path: Path) -> bool:
    with path.open("rb") as file:
        return is_frame_file(head_text(file.read(1024)))


def _name_and_number(path: Path) -> tuple[str, int]:
    found = _NUMBERED.fullmatch(path.stem)
    return (found[1], int(found[2] or 0)) if found else (path.stem, 0)


class _SciospecArchive(Archive):
    def __init__(self, path: Path, files: list[Path], options: ReadOptions) -> None:
        self._first = first = _first_whole(files)
        # Stopping the software can leave the last file unfinished.
        if len(files) > 1 and self._frame(files[-1], "It is left out") is None:
            files.pop()
        options.ignore_frame_rate(path)
        self._files = files
        self._counter = np.array([_name_and_number(file)[1] for file in files], dtype=np.int64)
        notes = [*orientation_notes("disc")]
        scheme = self._scheme(path, options, notes)
        self._taps = SingleEnded(scheme, first.injections)
        self._full_scale = max(INPUT_RANGES.get(first.input_range, 0), likely_range(first.values))
        info = StreamInfo(
            scheme,
            "Sciospec .eit files",
            frame_rate=first.frame_rate,
            frequencies=first.frequencies,
            currents=np.full(scheme.readings, first.current) if first.current else None,
            complex_values=True,
            assumptions=tuple(notes),
        )
        gaps = gaps_in(self._counter, self._due(self._counter), "no file")
        super().__init__(path, "sciospec", info, len(files), gaps)

    def _scheme(self, path: Path, options: ReadOptions, notes: list[str]) -> Scheme:
        first = self._first
        driven, channels = max(map(max, first.injections)), first.values.shape[-1]
        electrodes = options.electrodes or first.electrodes or driven
        if not driven <= electrodes <= channels:
            raise InputError(
                f"{path} drives electrodes up to {driven} and has {channels} channels, which "
                f"does not fit {electrodes} electrodes. Set --electrodes."
            )
        if first.electrodes is None and electrodes < channels:
            notes.append(
                f"The first {electrodes} of the {channels} channels are taken as the electrodes; "
                "--electrodes sets another number."
            )
        if first.mode == _DIFFERENTIAL:
            warn(
                "Reading Sciospec's differential mode is unverified: channel m is taken to hold "
                "U(m) − U(m + 1). Run `ohmscope check` before you trust the images."
            )
            ring = [(m, m % electrodes + 1) for m in range(1, electrodes + 1)]
            rows = [(*ab, *mn) for ab in first.injections for mn in ring if not {*ab} & {*mn}]
            return Scheme.from_table(rows, electrodes)
        if first.mode != _SINGLE_ENDED:
            raise InputError(
                f"{path} was measured in mode {first.mode}, whose layout is not known. Record in "
                "single-ended mode."
            )
        if options.scheme is not None and not options.scheme_is_fallback:
            # Any reading can be taken from potentials, if the file has its drive.
            wanted = resolve_scheme(options.scheme, electrodes)
            if {(a, b) for a, b in wanted.quadrupoles[:, :2].tolist()} <= set(first.injections):
                return wanted
        return scheme_of(first.injections, electrodes)

    def _due(self, counter: np.ndarray) -> np.ndarray:
        return self._first.time + (counter - self._counter[0]) / (self._first.frame_rate or 1.0)

    def _frame(self, file: Path, consequence: str) -> FrameFile | None:
        try:
            frame = read_frame_file(file)
        except InputError as error:
            warn(f"{error} {consequence}.")
            return None
        if frame.layout != self._first.layout:
            warn(f"{file} is cut off, or has other settings than the first frame. {consequence}.")
            return None
        return frame

    def _read(self, start: int, stop: int) -> FrameBlock:
        counter = self._counter[start:stop].copy()
        shape = (len(counter), len(self.info.frequencies), self.info.scheme.readings)
        voltages, time = np.full(shape, np.nan, complex), self._due(counter)
        flags = np.zeros(len(counter), np.uint32)
        for at, file in enumerate(self._files[start:stop]):
            if (frame := self._frame(file, "Its readings count as missing")) is None:
                continue
            time[at] = frame.time
            if frame.mode == _DIFFERENTIAL:
                a, b, m, _ = self.info.scheme.quadrupoles.T.tolist()
                drives = [frame.injections.index(pair) for pair in zip(a, b, strict=True)]
                voltages[at] = frame.values[:, drives, np.array(m) - 1]
            else:
                voltages[at] = self._taps.readings(frame.values)
                flags[at] = CLIPPED * self._taps.clipped(frame.values, self._full_scale).any()
        nothing = np.empty((len(counter), 0))
        return FrameBlock(counter, time, time * np.nan, voltages, nothing, nothing, flags)


def _first_whole(files: list[Path]) -> FrameFile:
    """Drops from `files` those before it."""
    while True:
        try:
            return read_frame_file(files[0])
        except InputError as error:
            if len(files) == 1:
                raise InputError(f"{error} Copy it again.") from None
            warn(f"{error} It is left out.")
            del files[0]
