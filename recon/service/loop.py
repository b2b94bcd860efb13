"""Frames from the driver's stream in, images out."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from daq.bus import CommandSender, Publisher, Subscriber
from daq.clocks import FrameSubscriber
from daq.commands import Progress
from daq.doubts import Doubts
from daq.images import ReconStatus
from daq.latency import LatencyHistogram
from daq.messages import Message
from daq.rotation import DEFAULT_ROTATION, Rotation
from daq.security import AUTOMATIC, Security
from daq.stream import DriverStatus, End, Event, Frame, Reference, StreamInfo
from recon.service.choice import open_stream
from recon.service.stream import Stream, Writer

STATUS_SECONDS = 0.25
_PROGRESS_FRAMES = 16
_DRAIN_SECONDS = 2.0


@dataclass(frozen=True)
class ServiceSummary:
    images: int
    skipped_frames: int
    latency_median: float | None
    """Seconds from a frame's last byte to its image's publication."""
    latency_p99: float | None
    first_image_time: float | None
    """Unix seconds."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    findings: Mapping[str, Any] = field(default_factory=dict)
    """What the last stream has to add, such as the electrodes that it left out."""


class Service:
    """Images every frame in order, and passes the driver's events on between the images."""

    def __init__(
        self,
        frames_address: str,
        commands_address: str,
        publisher: Publisher,
        *,
        out: Path | None = None,
        rotation: Rotation = DEFAULT_ROTATION,
        overrides: Mapping[str, Any] | None = None,
        security: Security = AUTOMATIC,
    ) -> None:
        self._security = security
        self._frames_address, self._commands_address = frames_address, commands_address
        self._publisher, self._out, self._overrides = publisher, out, overrides or {}
        self._stream: Stream | None = None
        self._rotation = rotation
        self._writer: Writer | None = None
        self._driver_status: DriverStatus | None = None
        self._last_image: Message | None = None
        self._latencies = LatencyHistogram()
        self._images = self._skipped = 0
        self._has_joined = False
        self._first_image_time: float | None = None
        self._warnings = Doubts()

    def run(self, should_stop: Callable[[], bool], *, until_end: bool) -> ServiceSummary:
        """Serve until told to stop or, with `until_end`, until the driver ends its stream."""
        with ExitStack() as stack:
            stack.callback(self._close_writer)
            frames = FrameSubscriber(self._frames_address, security=self._security)
            stack.enter_context(frames)
            commands = CommandSender(self._commands_address, security=self._security)
            stack.enter_context(commands)
            next_status, reported = 0.0, -1
            while not should_stop():
                message = frames.receive(0.02)
                self._handle(message)
                if isinstance(message, End) and until_end:
                    break
                if self._publisher.has_new_subscriber():
                    self._greet()
                due = time.monotonic() >= next_status
                if due:
                    next_status = time.monotonic() + STATUS_SECONDS
                    self._send(self._statuses())
                if self._stream is None:
                    commands.attend()
                else:
                    index = self._stream.next_index
                    behind = abs(index - reported) >= (1 if message is None else _PROGRESS_FRAMES)
                    if (due or behind or reported < 0) and commands.send(Progress(index)):
                        reported = index
            else:
                self._drain(frames)
            self._send(self._statuses())
        stream = self._stream
        return ServiceSummary(
            images=self._images,
            skipped_frames=self._skipped,
            latency_median=self._latencies.quantile(0.5),
            latency_p99=self._latencies.quantile(0.99),
            first_image_time=self._first_image_time,
            warnings=self._warnings.texts(),
            notes=stream.notes if stream else (),
            findings=stream.findings() if stream else {},
        )

    def _drain(self, frames: Subscriber) -> None:
        """Image what has already arrived, but do not follow a driver that goes on."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        while self._stream and time.monotonic() < deadline and (message := frames.receive(0)):
            self._handle(message)

    def _handle(self, message: object) -> None:
        stream = self._stream
        if isinstance(message, StreamInfo):
            if stream is None or message.series != stream.info.series:
                self._begin(message)
            elif message.run != stream.info.run:
                # A new driver has taken over the recording, so the trends go on too.
                stream.info = message
                self._publisher.send(message)
        elif stream is None:
            if isinstance(message, DriverStatus):  # A watched folder may still be empty.
                self._publisher.send(message)
        elif isinstance(message, Frame):
            self._catch_up(stream, message.index)
            if not self._has_joined:
                # Those before may have been imaged by a predecessor, or a season ago.
                self._has_joined, stream.next_index = True, max(stream.next_index, message.index)
            self._image(stream, message)
        elif isinstance(message, Reference):
            if not _same_reference(message, stream.reference):
                stream.set_reference(message)
                self._warnings.add(stream.warnings)
                self._publisher.send(message)
        elif isinstance(message, Event | DriverStatus | End):
            if isinstance(message, DriverStatus | End):
                self._catch_up(stream, message.frames)
            if isinstance(message, DriverStatus):
                self._driver_status = message
            elif isinstance(message, End):
                self._skip_to(stream, message.frames)
            self._publisher.send(message)
            if not isinstance(message, End):
                self._send(stream.event(message))

    def _begin(self, info: StreamInfo) -> None:
        self._close_writer()
        self._driver_status = self._last_image = None
        self._has_joined = False
        self._publisher.send(info)
        self._publisher.send(ReconStatus(self._images, self._skipped, "preparing"))
        stream = open_stream(info, self._overrides)
        self._send([stream.layout, *stream.greeting()])
        stream.warm_up()
        self._stream = stream
        if self._out is not None:
            self._writer = stream.open_writer(self._out, self._rotation)

    def _catch_up(self, stream: Stream, index: int) -> None:
        if index > stream.next_index and stream.reference is not None:
            for frame in stream.missed(index):
                self._image(stream, frame)

    def _image(self, stream: Stream, frame: Frame) -> None:
        shape = len(stream.info.frequencies), stream.info.scheme.readings
        if stream.reference is None or frame.voltages.shape != shape:
            self._skip_to(stream, frame.index + 1)
            return
        self._skip_to(stream, frame.index)
        stream.next_index = frame.index + 1
        image = self._last_image = stream.image(frame)
        self._publisher.send(image)
        now = time.time()
        self._latencies.add(now - frame.received)
        self._first_image_time = self._first_image_time or now
        self._images += 1
        if self._writer is not None:
            self._writer.append(image)
        self._send(stream.after_image())
        self._warnings.add(stream.warnings)

    def _send(self, messages: Iterable[Message | None]) -> None:
        for message in messages:
            if message is not None:
                self._publisher.send(message)

    def _skip_to(self, stream: Stream, index: int) -> None:
        self._skipped += max(0, index - stream.next_index)
        stream.next_index = max(index, stream.next_index)

    def _greet(self) -> None:
        """What a viewer that joins late needs. Those already listening ignore the repeat."""
        if stream := self._stream:
            self._send([stream.info, stream.layout, stream.reference, *stream.greeting()])
        self._send([self._driver_status, *self._statuses(), self._last_image])

    def _statuses(self) -> list[Message]:
        stream = self._stream
        others = stream.status() if stream else ()
        problems, notes = (stream.warnings, stream.notes) if stream else ((), ())
        if self._writer is not None and self._writer.problem:
            problems += (self._writer.problem,)
        state = "imaging" if stream and stream.reference else "waiting"
        return [ReconStatus(self._images, self._skipped, state, problems, notes), *others]

    def _close_writer(self) -> None:
        if self._writer is not None:
            self._writer.close()
            if self._writer.problem:
                self._warnings.add((self._writer.problem,))
            self._writer = None


def _same_reference(new: Reference, old: Reference | None) -> bool:
    """The driver repeats the reference in force whenever anyone joins."""
    return (
        old is not None
        and new.index == old.index
        and np.array_equal(new.voltages, old.voltages, equal_nan=True)
    )
