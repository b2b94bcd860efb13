"""The source for a watched folder."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable, Sequence

from daq.commands import Command
from daq.source import SourceStatus
from daq.stream import Event, Frame, StreamInfo
from daq.watch.folder import SurveyFolder
from daq.watch.series import SweepFile, Taken, baseline_of, describe, frame_of
from firmware_protocol.errors import InputError, warn

_LOOK_SECONDS = 0.25
_LOOKING_SHARE = 0.05
"""Of the time. A folder of many thousands of files is looked at less often."""
_BURST = 32


class WatchSource:
    """A `daq.source.Source`. Call `can_open` until it is true, or `resume`, before `open`."""

    def __init__(self, folder: SurveyFolder) -> None:
        self.folder = folder
        self._info: StreamInfo | None = None
        self._taken = Taken()
        self._waiting: deque[SweepFile] = deque()
        self._index = self._bytes = 0
        self._look_at = 0.0

    def resume(self, info: StreamInfo, frames: Iterable[Frame]) -> None:
        """Go on after the recording that holds these frames."""
        self._info = info
        for frame in frames:
            self._taken.add(frame)
            self._index = frame.index + 1
        self.folder.readings = info.scheme.readings
        self.folder.pass_over(self._taken.stamps)

    def can_open(self) -> bool:
        """Whether there is a first sweep, which tells the site and the scheme."""
        if self._info is None:
            self._waiting += self.folder.ready()
        while self._info is None and self._waiting:
            first = self._waiting[0]
            try:
                self._info = describe(first.survey, f"sweeps in {self.folder.path}")
                self.folder.readings = len(first.survey)
            except InputError as error:
                self.folder.skip(self._waiting.popleft().path, error)
        return self._info is not None

    def open(self) -> StreamInfo:
        if not self.can_open():
            raise InputError(f"{self.folder.path} holds no survey that can be imaged.")
        assert self._info is not None
        return self._info

    def start(self) -> None:
        """The instrument keeps its own time."""

    def poll(self, timeout: float) -> Sequence[Frame | Event]:
        if not self._waiting and (began := time.monotonic()) >= self._look_at:
            self._waiting += self.folder.ready()
            spent = 0.0 if self._waiting else time.monotonic() - began
            self._look_at = time.monotonic() + max(_LOOK_SECONDS, spent / _LOOKING_SHARE)
        if not self._waiting:
            time.sleep(timeout)
        return self.take(_BURST)

    def take(self, most: int | None = None) -> list[Frame | Event]:
        """The sweeps that are known to be ready. The baseline comes before the first."""
        items: list[Frame | Event] = []
        while self._waiting and (most is None or len(items) < most):
            file = self._waiting.popleft()
            try:
                frame = frame_of(file, self.open(), self._index)
            except InputError as error:
                self.folder.skip(file.path, error)
                continue
            if self._is_new(frame):
                items += [frame] if self._index else [baseline_of(frame), frame]
                self._taken.add(frame)
                self._index, self._bytes = self._index + 1, self._bytes + int(file.stamp.size)
        return items

    def handle(self, command: Command) -> None:
        """Files cannot be steered."""

    def status(self) -> SourceStatus:
        return SourceStatus("running", self._bytes, problem=self.folder.problem)

    def close(self) -> None:
        """There is no current to stop."""

    def _is_new(self, frame: Frame) -> bool:
        name = frame.origin
        if (added := self._taken.added_readings(frame)) is not None:
            if added:
                warn(
                    f"{name} gained {added:,} readings after it was taken, and they are left out. "
                    "Give --settle more seconds than the instrument's longest pause."
                )
            return False
        twin = self._taken.twin_of(frame)
        dated = frame.device_time == frame.time
        if twin is not None and (dated or not (self.folder.path / twin).exists()):
            warn(f"{name} holds the same sweep as {twin}, and is not taken again.")
            return False
        if frame.device_time < self._taken.latest:
            warn(f"{name} was measured before a sweep that came earlier. It is taken all the same.")
        return True
