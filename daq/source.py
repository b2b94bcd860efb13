"""The driver's view of where frames come from: an instrument, or a replay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from daq.commands import Command
from daq.stream import DriverState, Event, Frame, ReplayPosition, StreamInfo


@dataclass(frozen=True)
class SourceStatus:
    state: DriverState
    bytes_received: int = 0
    damaged_packets: int = 0
    replay: ReplayPosition | None = None
    problem: str = ""
    alarm: str = ""
    """What a person must see to even after the run, such as a current that may still flow."""
    finished: bool = False
    """Nothing more will come, so the driver stops. A replay held at its end is not finished."""


class Source(Protocol):
    """A source numbers its frames from 0 and reports its own gaps."""

    def open(self) -> StreamInfo:
        """Connect and configure, without driving any current. Raises `InputError`."""

    def start(self) -> None:
        """Begin to measure."""

    def poll(self, timeout: float) -> Sequence[Frame | Event]:
        """What has arrived, in order, as soon as there is anything or after `timeout` seconds."""

    def handle(self, command: Command) -> None:
        """Obey a command that steers a replay; ignore it if it does not apply."""

    def status(self) -> SourceStatus: ...

    def close(self) -> None:
        """Stop the current and let go of the port. Safe to call in any state, and never raises."""
