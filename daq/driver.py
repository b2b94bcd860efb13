"""The driver: take frames from a source, record them, then publish them."""

from __future__ import annotations

import contextlib
import math
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from zmq import ZMQError

from daq.bus import CommandReceiver, Publisher
from daq.commands import AddMark, Progress, SetReference, SetRegion
from daq.handover import Bearings, Handover
from daq.messages import Message
from daq.regions import in_force
from daq.rotation import DEFAULT_ROTATION, Rotation
from daq.sequencer import Sequencer
from daq.source import Source
from daq.stream import DriverState, DriverStatus, End, Frame, Reference, RegionDrawn, StreamInfo
from firmware_protocol.errors import InputError

if TYPE_CHECKING:
    from daq.recording import FrameWriter
    from daq.recording.resume import Resumption

Setup = Mapping[str, Any]

_POLL_SECONDS = 0.02
_STATUS_SECONDS = 0.2
_DISK_SECONDS = 5.0
_REFERENCE_SECONDS = 5.0
"""It is repeated, or a listener that lost it in a full queue would keep an old one."""


@dataclass(frozen=True)
class DriverSummary:
    frames: int
    missing_frames: int
    gaps: int
    damaged_packets: int
    recorded_frames: int
    problem: str = ""
    """What went wrong with the recording or is still wrong with the instrument; else empty."""


class Driver:
    """Runs one source once. The sockets stay the caller's to close.

    `setup` is laid over the source's own, or is a function from that to the final one.
    `reference` replaces the one that would be made from the first frames or replayed.
    With `wait_for_listener`, measuring starts at the first `Progress` or after that many seconds.
    `amend` adds to the source's description. With a `resumption`, `out` holds that recording, and
    the counts go on from its own. `pulse` is given what a successor would need, with each status.
    """

    def __init__(
        self,
        source: Source,
        publisher: Publisher,
        commands: CommandReceiver,
        *,
        out: Path | None = None,
        rotation: Rotation = DEFAULT_ROTATION,
        setup: Setup | Callable[[Setup], Setup] | None = None,
        reference: Reference | None = None,
        wait_for_listener: float = 0,
        amend: Callable[[StreamInfo], StreamInfo] = lambda info: info,
        resumption: Resumption | None = None,
        pulse: Callable[[Handover], None] = lambda handover: None,
    ) -> None:
        self._source, self._publisher, self._commands = source, publisher, commands
        self._out, self._setup = out, setup or {}
        self._rotation = rotation
        self.reference = reference
        """May also be set between `open` and `run`, once the scheme is known."""
        self._wait_for_listener = wait_for_listener
        self._info: StreamInfo | None = None
        self._writer: FrameWriter | None = None
        self._sequencer = Sequencer()
        self._published_reference: Reference | None = None
        self._earlier = resumption.handover if resumption else Handover()
        self._regions: list[RegionDrawn] = list(self._earlier.regions)
        self._pulse, self._deadline = pulse, math.inf
        self._reference_wanted = False
        self._publishing_problem = ""
        self._status_due = 0.0
        self._reference_due = math.inf
        self._state: DriverState | None = None
        self._amend, self._resumption = amend, resumption
        self._appended = 0

    def open(self) -> StreamInfo:
        """Open the source and begin the recording. Bad input raises before anything is written."""
        if self._info is None:
            try:
                self._info = self._open()
            except BaseException:
                self._source.close()
                raise
        return self._info

    def run(
        self, should_stop: Callable[[], bool] = bool, *, seconds: float | None = None
    ) -> DriverSummary:
        """Measure until told to stop, for `seconds`, or to the source's end."""
        info, crashed = self.open(), False
        try:
            self._send(info)
            if self.reference is not None and not self._sequencer.frames:
                self._sequencer.override(self.reference)
            if self._await_listener(should_stop):
                self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
                self._source.start()
                self._acquire(should_stop)
            self._pulse(replace(self._handover(self._status()), finished=True))
        except Exception as error:
            # After a crash a successor may go on, so the listeners are not told that all is over.
            crashed = not isinstance(error, InputError)
            raise
        finally:
            self.close()
            status = replace(self._status(), state="ended")
            if not crashed:
                self._send(status)
                self._send(End(status.frames))
        return DriverSummary(
            status.frames,
            status.missing_frames,
            status.gaps,
            status.damaged_packets,
            status.recorded_frames,
            f"{self._writer.problem if self._writer else ''} {self._source.status().alarm}".strip(),
        )

    def close(self) -> None:
        """Stop the current first, then finish the recording. `run` does this on every way out."""
        with contextlib.ExitStack() as afterwards:
            if self._writer is not None:
                afterwards.callback(self._writer.close)
            afterwards.callback(self._deliver)
            afterwards.callback(self._sequencer.settle)
            self._source.close()
            if self._sequencer.frames and hasattr(self._source, "leftovers"):
                self._sequencer.add(self._source.leftovers(), time.monotonic())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self) -> StreamInfo:
        if self._out is None:
            return self._describe()
        from daq.recording import FrameWriter, check_folder, create_folder  # h5py is slow to load.

        if earlier := self._resumption:
            if difference := earlier.difference_from(self._amend(self._source.open())):
                raise InputError(
                    f"{self._out} was begun with another setting of: {difference}. Use the same "
                    "instrument and flags to resume it, or give --out a new folder."
                )
            self._writer = FrameWriter(
                self._out, earlier.info, rotation=self._rotation, after=earlier.ending
            )
            if earlier.latest is not None:
                self._sequencer.resume(earlier.latest, earlier.reference)
                self._published_reference = earlier.reference
            return replace(earlier.info, run=uuid.uuid4().hex, continues=earlier.info.run)
        check_folder(self._out)
        info = self._describe()
        self._writer = FrameWriter(create_folder(self._out), info, rotation=self._rotation)
        return info

    def _describe(self) -> StreamInfo:
        info = self._amend(self._source.open())
        setup = self._setup(info.setup) if callable(self._setup) else {**info.setup, **self._setup}
        return replace(info, setup=dict(setup), run=uuid.uuid4().hex, continues="")

    def _await_listener(self, should_stop: Callable[[], bool]) -> bool:
        """False if told to stop meanwhile."""
        deadline = time.monotonic() + self._wait_for_listener
        # An instrument that measures unasked has to be read meanwhile.
        pause = getattr(self._source, "attend", time.sleep)
        while not should_stop():
            self._greet()
            if time.monotonic() >= deadline or self._obey():
                return True
            self._report(replace(self._status(), state="connecting"))
            pause(_POLL_SECONDS / 4)
        return False

    def _acquire(self, should_stop: Callable[[], bool]) -> None:
        while not should_stop() and (left := self._deadline - time.monotonic()) > 0:
            self._greet()
            self._obey()
            self._sequencer.add(self._source.poll(min(left, _POLL_SECONDS)), time.monotonic())
            if self._reference_wanted and self._sequencer.reference_latest():
                self._reference_wanted = False
                self._source.handle(SetReference())
            self._deliver()
            source = self._source.status()
            if source.finished:
                return
            if source.state != self._state or time.monotonic() >= self._status_due:
                self._report(self._status())

    def _obey(self) -> bool:
        """Carry out the commands that have come. True if a listener reported its progress."""
        commands = self._commands.drain()
        for command in commands:
            if isinstance(command, AddMark):
                self._sequencer.mark(command.text, self._now())
            elif isinstance(command, SetRegion):
                self._sequencer.draw(command.name, command.corners)
            elif isinstance(command, SetReference):
                # Made after the next poll, which brings the frame of a seek sent just before.
                self._reference_wanted = True
            else:
                self._source.handle(command)
                if not isinstance(command, Progress):
                    self._status_due = 0.0
        return any(isinstance(command, Progress) for command in commands)

    def _now(self) -> float:
        """On the clock of the frames."""
        if self._source.status().replay is not None:
            return self._sequencer.latest_time
        bearings = self._bearings()
        return time.time() + (bearings.clock_lead if bearings else 0.0)

    def _bearings(self) -> Bearings | None:
        return self._source.bearings() if hasattr(self._source, "bearings") else None

    def _deliver(self) -> None:
        for item in self._sequencer.take_to_record():
            if self._writer is not None:
                self._writer.append(item)
                self._appended += isinstance(item, Frame)
        if self._writer is not None and self.open().from_files:
            # A file can wait. After a kill, no image is then left of a sweep that is taken again.
            self._writer.wait_until_written(self._appended, _DISK_SECONDS)
        for item in self._sequencer.take_to_publish():
            if isinstance(item, Reference):
                self._published_reference = item
                self._reference_due = time.monotonic() + _REFERENCE_SECONDS
            elif isinstance(item, RegionDrawn):
                self._regions = in_force([*self._regions, item])
            self._send(item)

    def _greet(self) -> None:
        try:
            joined = self._publisher.has_new_subscriber()
        except ZMQError:
            return  # Sending fails as well, and reports it.
        if joined:
            self._send(self.open())
            if self._published_reference is not None:
                self._send(self._published_reference)
            for region in self._regions:
                self._send(region)
            self._status_due = 0.0

    def _report(self, status: DriverStatus) -> None:
        now = time.monotonic()
        if status.state != self._state or now >= self._status_due:
            self._state, self._status_due = status.state, now + _STATUS_SECONDS
            self._send(status)
            self._pulse(self._handover(status))
            if now >= self._reference_due and self._published_reference is not None:
                self._reference_due = now + _REFERENCE_SECONDS
                self._send(self._published_reference)

    def _handover(self, status: DriverStatus) -> Handover:
        left = max(self._deadline - time.monotonic(), 0.0)
        return Handover(
            status.missing_frames,
            status.gaps,
            status.damaged_packets,
            self._earlier.unrecorded_frames + (self._writer.dropped if self._writer else 0),
            tuple(self._regions),
            left if math.isfinite(left) else None,
            self._bearings(),
        )

    def _status(self) -> DriverStatus:
        source, writer = self._source.status(), self._writer
        earlier = self._resumption.frames if self._resumption else 0
        problems = (writer.problem if writer else "", source.problem, self._publishing_problem)
        return DriverStatus(
            state=source.state,
            frames=self._sequencer.frames,
            missing_frames=self._earlier.missing_frames + self._sequencer.missing_frames,
            gaps=self._earlier.gaps + self._sequencer.gaps,
            bytes_received=source.bytes_received,
            damaged_packets=self._earlier.damaged_packets + source.damaged_packets,
            recording=str(writer.folder) if writer else None,
            recorded_frames=earlier + writer.written if writer else 0,
            replay=source.replay,
            warnings=writer.warnings if writer else (),
            problem=" ".join(filter(None, problems)),
        )

    def _send(self, message: Message) -> None:
        try:
            self._publisher.send(message)
        except ZMQError as error:  # Frames cannot be measured again, so recording goes on.
            self._publishing_problem = f"Some messages could not be published: {error}."
