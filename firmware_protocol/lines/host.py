"""The host's side with a board that prints a line of numbers a frame, and takes no commands."""

from __future__ import annotations

import math
import re

import numpy as np

from firmware_protocol.errors import InputError
from firmware_protocol.lines.codec import Decoder, Line
from firmware_protocol.options import InstrumentOptions
from firmware_protocol.outbox import Outbox
from firmware_protocol.scheme import Scheme
from firmware_protocol.session import (
    CLIPPED,
    Lost,
    Measurement,
    Ready,
    Refused,
    Report,
    Stopped,
    Unanswered,
)

SILENCE_PATIENCE = 15.0
"""Seconds for the first byte. The ABI board pauses for 6 s after its port is opened."""
FRAME_PATIENCE = 75.0
"""Seconds for the first whole line, which can take two frames of half a minute."""

_NOTHING = np.empty(0)
_QUIET = 0.04
"""Seconds of silence that show that the first bytes are the start of a line."""
_GREETING_LINES = 32
_FRAMES_WITHOUT_TEXT = 2
"""A board that talks between all its frames does not restart between all its frames."""
_BOOT_WORDS = re.compile(rb"(?i)\b(?:(?:re)?(?:boot|start)(?:ed|ing)?|reset|rst|firmware)\b")


class LinesSession(Outbox):
    """A `firmware_protocol.session.Session`. It is ready at the first line that fits the scheme."""

    _MISFITS = 3
    """Lines in a row with the same wrong count, after which the scheme is blamed."""

    def __init__(self, options: InstrumentOptions) -> None:
        if len(options.frequencies) > 1:
            raise InputError("A line holds the readings of one frequency. Give --frequency once.")
        self.damaged_packets = 0
        self._options = options
        self._scheme = options.scheme
        self._decoder = Decoder()
        self._opened: float | None = None
        self._quiet = 0.0
        self._heard_bytes = self._heard_line = self._ended = self._stopping = False
        self._frames = 0
        self._label = b""
        self._frames_since_text = self._frames_before_text = 0
        self._greeting: set[bytes] = set()
        self._misfit = (0, 0)
        """The last wrong count of values, and how many lines in a row had it."""

    def advance(self, data: bytes, now: float) -> list[Report]:
        if self._ended:
            stopping, self._stopping = self._stopping, False
            return [Stopped()] if stopping else []
        if self._opened is None:
            self._opened = now
        self._heard_bytes |= bool(data)
        if not self._heard_bytes:
            self._quiet = now - self._opened
        reports: list[Report] = []
        for line in self._decoder.feed(data):
            reports += [] if self._ended else self._receive(line)
            self._heard_line = True
        patience = FRAME_PATIENCE if self._heard_bytes else SILENCE_PATIENCE
        if not (self._frames or self._ended) and now - self._opened > patience:
            self._ended = True
            reports.append(Unanswered())
        return reports

    def start(self, now: float) -> None:
        """It has been measuring all along."""

    def stop(self, now: float) -> None:
        self._ended = self._stopping = True

    def _receive(self, line: Line) -> list[Report]:
        if self._frames:
            self.damaged_packets += line.broken
        # A cut line without a label may have lost only some digits of its first number.
        if not (self._heard_line or line.label or self._quiet >= _QUIET):
            return self._text(line) if line.values is None else []
        if line.values is None:
            return self._text(line)
        count = len(line.values)
        if not self._fits(line, count):
            if self._frames and line.label != self._label and count < self._expected() // 2:
                return self._text(line)  # Such as "battery: 3.7".
            return self._wrong_count(count)
        reports: list[Report] = [] if self._frames else [self._describe()]
        values, flags = line.values[None], CLIPPED * line.overflowed
        reports.append(Measurement(self._frames, math.nan, values, _NOTHING, _NOTHING, flags))
        self._frames += 1
        self._frames_since_text += 1
        self._label, self._misfit = line.label, (0, 0)
        return reports

    def _expected(self) -> int:
        return self._scheme.readings if self._scheme else 0

    def _fits(self, line: Line, count: int) -> bool:
        if self._scheme is None:
            ring = round((3 + math.sqrt(9 + 4 * count)) / 2)
            rings = (self._options.electrodes,) if self._options.electrodes else (8, 16, 32)
            if ring in rings and count == ring * (ring - 3):
                self._scheme = Scheme.adjacent(ring)
        return count == self._expected()

    def _wrong_count(self, count: int) -> list[Report]:
        self.damaged_packets += bool(self._frames)
        self._misfit = count, 1 + (self._misfit[1] if self._misfit[0] == count else 0)
        if count < 4 or self._misfit[1] < self._patience_with(count):
            return []
        self._ended = True
        return [Refused(f"Its lines hold {count} values. {self._cure(count)}")]

    def _patience_with(self, count: int) -> int:
        return self._MISFITS

    def _cure(self, count: int) -> str:
        stated = f"The scheme has {self._expected()} readings. " if self._scheme else ""
        likely = " The ABI board sends 192 (--scheme abi), as does --device spectra."
        return (
            f"{stated}Say which readings they are with --scheme NAME or --scheme FILE, and "
            f"--electrodes.{likely if count == 192 else ''}"
        )

    def _text(self, line: Line) -> list[Report]:
        if line.broken:
            return []
        if not self._frames and len(self._greeting) < _GREETING_LINES:
            self._greeting.add(line.text)
        # A greeting may have several lines, and any of them may be the one that tells.
        self._frames_before_text = self._frames_since_text or self._frames_before_text
        self._frames_since_text = 0
        greets = line.text in self._greeting or _BOOT_WORDS.search(line.text)
        if not greets or self._frames_before_text < _FRAMES_WITHOUT_TEXT:
            return []
        self._frames_before_text = 0
        return [Lost("the device restarted")]

    def _describe(self) -> Ready:
        options = self._options
        assert self._scheme is not None
        assumed = (
            f"The {self._scheme.readings} values of a line are taken to be the adjacent scheme on "
            f"{self._scheme.electrodes} electrodes, measured from the drive on; --scheme sets "
            "another."
        )
        return Ready(
            "A board that prints lines",
            self._scheme,
            frame_rate=options.rate,
            frequencies=options.frequencies or (None,),
            current=options.current,
            unit="arbitrary",
            signed=None,
            free_running=True,
            notes=() if options.scheme else (assumed,),
        )
