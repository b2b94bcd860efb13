"""Captured serial traffic, played through the decoders that a live instrument's goes through."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np

from daq.archive import Archive, FrameBlock, MemoryArchive
from daq.formats.options import ReadOptions, warn_cut_off
from daq.instruments import device_kind
from daq.instruments.capture import HEADER, Entry, Header, read_entries
from daq.instruments.timeline import Timeline, describe
from daq.stream import Event, Frame
from daq.text import read_lines
from firmware_protocol.errors import InputError, warn
from firmware_protocol.options import InstrumentOptions
from firmware_protocol.session import Interrupted, Lost, Measurement, Ready, Refused, Report

if TYPE_CHECKING:
    from firmware_protocol.session import Listener

DESCRIPTION = "serial captures (its own, and Sciospec traffic)"

_TRANSCRIPT = re.compile(rb"(?:#.*\n)*[\d.]+ +[TR]X +[0-9A-Fa-f]{2} ")
_BARE_SCIOSPEC = re.compile(rb"(?s)(?:\xb4\x89[\x01-\x08].{136}\xb4){3}|(?:\xb4\x81.{129}\xb4){3}")
_WHOLE_ENDING = re.compile(rb"(?s)(?:\xb4(?:\x89.{137}|\x81.{129})\xb4|\x18\x01.\x18)\Z")
_BARE_SEARCH = 4096
_PIECE = 1 << 16
_SCIOSPEC = Header("sciospec", InstrumentOptions())
_UNKNOWN_RATE = 1.0


def recognises(path: Path, head: bytes) -> bool:
    return _is_text(head) or _BARE_SCIOSPEC.search(head[:_BARE_SEARCH]) is not None


def open_archive(path: Path, options: ReadOptions) -> Archive:
    with path.open("rb") as file:
        is_text = _is_text(file.read(_PIECE))
        file.seek(max(0, path.stat().st_size - _BARE_SEARCH))
        tail = file.read()
    try:
        playback = _play_text(path) if is_text else _play_bytes(path)
        archive = playback.archive(path, options.frame_rate, timed=is_text)
    except InputError as error:
        raise InputError(f"Cannot play the capture {path}. {error}") from None
    if not (tail.endswith(b"\n") if is_text else _WHOLE_ENDING.search(tail)):
        warn_cut_off(path, len(archive))
    return archive


def _play_text(path: Path) -> _Playback:
    lines = (line.text + "\n" * line.ended for line in read_lines(path))
    first = next(lines, "")
    header = Header.decode(first) if first.startswith(HEADER) else _SCIOSPEC
    return _Playback(header, read_entries(chain([first], lines)))


def _play_bytes(path: Path) -> _Playback:
    with path.open("rb") as file:
        pieces = iter(lambda: file.read(_PIECE), b"")
        return _Playback(_SCIOSPEC, (Entry(0.0, "RX", piece) for piece in pieces))


def _is_text(head: bytes) -> bool:
    return head.startswith(HEADER.encode()) or _TRANSCRIPT.match(head) is not None


class _Playback:
    def __init__(self, header: Header, entries: Iterable[Entry]) -> None:
        self._header = header
        self._ready: Ready | None = None
        self._timeline = Timeline(None, 1)
        self._matches = False
        """Whether the present connection measures what the first did."""
        self._problems: list[str] = []
        self._items: list[Frame | Event] = []
        for reports, seconds in self._listen(entries):
            self._take(reports, header.began + seconds)

    def _listen(self, entries: Iterable[Entry]) -> Iterator[tuple[list[Report], float]]:
        new_listener = resolve_name(device_kind(self._header.device).listener)
        listener: Listener = new_listener(self._header.options)
        seconds = 0.0
        for entry in entries:
            if entry.kind == "RX" and entry.seconds - seconds > 0.01:
                # The session is told of quiet times too, as it was when the port was read.
                yield listener.hear(b"", b"", entry.seconds), seconds
            seconds = entry.seconds
            if entry.kind == "CLOSE":
                yield [*listener.finish(), Interrupted(entry.cause or "the port closed")], seconds
                listener = new_listener(self._header.options)
            else:
                both = (entry.data, b"") if entry.kind == "TX" else (b"", entry.data)
                yield listener.hear(*both, seconds), seconds
        yield listener.finish(), seconds

    def _take(self, reports: list[Report], received: float) -> None:
        for report in reports:
            match report:
                case Measurement() if self._matches:
                    self._items += self._timeline.place([report], received)
                case Ready() if self._ready is None:
                    self._ready, self._matches = report, True
                    self._timeline = Timeline(report.frame_rate, report.counter_modulus)
                case Ready():
                    self._timeline.interrupt("the device was started anew")
                    self._matches = report.measures_like(self._ready)
                    if not self._matches:
                        self._problems.append("A run with other settings is left out.")
                case Lost(reason):
                    self._timeline.lose(reason)
                case Interrupted(reason):
                    self._timeline.interrupt(reason)
                case Refused(reason):
                    self._problems.append(reason)

    def archive(self, path: Path, frame_rate: float | None, *, timed: bool) -> Archive:
        frames = [item for item in self._items if isinstance(item, Frame)]
        if self._ready is None or not frames:
            cause = self._problems[0] if self._problems else "Capture for longer."
            raise InputError(f"It holds no whole frame. {cause}")
        for problem in dict.fromkeys(self._problems):
            warn(f"{path}: {problem}")
        columns: dict[str, Any] = {
            name: np.array([getattr(frame, name) for frame in frames])
            for name, column in FrameBlock.__dataclass_fields__.items()
            if column.default is not None
        }
        columns["flags"] = columns["flags"].astype(np.uint32)
        block = FrameBlock(**columns)
        info = describe(self._ready)
        clock = block.device_time if np.isfinite(block.device_time).all() else block.time
        if (steps := np.diff(clock) / np.diff(block.counter)).size and np.median(steps) > 1e-4:
            info = replace(info, frame_rate=float(f"{1 / np.median(steps):.3g}"))
        if frame_rate is not None:
            info = replace(info, frame_rate=frame_rate)
        if frame_rate is not None or not timed:
            block = replace(block, time=block.counter / (info.frame_rate or _UNKNOWN_RATE))
        events = [
            replace(item, time=float(block.time[item.index]))
            for item in self._items
            if isinstance(item, Event)
        ]
        return MemoryArchive(path, "capture", info, block, events)
