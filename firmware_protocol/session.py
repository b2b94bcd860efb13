"""The host's side of a conversation with any instrument: bytes and time in, reports and bytes out.

A session lasts for one connection, and begins its set-up when first advanced. It has no port and
no clock, so a transcript can drive it. To recover from anything, the caller makes a new one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

from numpy.typing import NDArray

from firmware_protocol.scheme import Scheme

CLIPPED = 1
"""Flag of a frame in which at least one reading was beyond the converter's range."""


@dataclass(frozen=True)
class Ready:
    """The instrument is set up, and drives no current unless `free_running`. It measures this."""

    name: str
    scheme: Scheme
    frame_rate: float | None = None
    frequencies: tuple[float | None, ...] = (None,)
    current: float | None = None
    unit: str = "V"
    signed: bool | None = True
    complex_values: bool = False
    contact_impedances: bool = False
    auxiliary: tuple[tuple[str, str], ...] = ()
    """The name and unit of each channel."""
    counter_modulus: int = 2**32
    """The frame counter wraps to 0 on reaching this."""
    free_running: bool = False
    """It measures whenever it has power, so measurements follow at once, without a start."""
    outlives_host: bool = False
    """Once started, it drives current until it hears a stop."""
    one_frequency_at_a_time: bool = False
    """False if the currents of several frequencies may flow together."""
    longest_period: float = 10.0
    """Seconds to allow for a frame while the rate is neither stated nor measured."""
    notes: tuple[str, ...] = ()
    """Sentences for the user: what was assumed, or set otherwise than asked."""

    def measures_like(self, first: Ready | None) -> bool:
        """A stream is described once, so frames of any other kind cannot join it."""
        return first is not None and replace(self, notes=first.notes) == first


@dataclass(frozen=True, eq=False)
class Measurement:
    """One whole frame, in the shapes and units of `daq.stream.Frame`."""

    counter: int
    """From 0 at the start. The session counts for an instrument that does not."""
    device_time: float
    """Seconds; NaN if the instrument has no clock."""
    voltages: NDArray[Any]
    contact_impedances: NDArray[Any]
    auxiliary: NDArray[Any]
    flags: int = 0


@dataclass(frozen=True)
class Stopped:
    """The instrument has confirmed a stop, or has no way to be stopped."""


@dataclass(frozen=True)
class Unanswered:
    """The session has given up waiting for the instrument."""


@dataclass(frozen=True)
class Refused:
    """The instrument cannot be set up as asked."""

    reason: str


@dataclass(frozen=True)
class Interrupted:
    """The instrument stopped for a harmless reason, such as a reboot, and can be set up anew."""

    reason: str


@dataclass(frozen=True)
class Lost:
    """Frames may be missing here, but the instrument goes on without a new set-up."""

    reason: str


@dataclass(frozen=True)
class Halted:
    """The instrument stopped to protect itself or the subject. Only a person may restart it."""

    reason: str


Report = Ready | Measurement | Stopped | Unanswered | Refused | Interrupted | Lost | Halted


class Session(Protocol):
    """Made from `InstrumentOptions`. `now` is seconds on any clock that never steps."""

    @property
    def damaged_packets(self) -> int: ...

    def advance(self, data: bytes, now: float) -> list[Report]:
        """Take the bytes that have come, if any, and do what is due. Call it every 0.1 s or so."""

    def outgoing(self) -> bytes:
        """The bytes to write now. Each is handed out once."""

    def start(self, now: float) -> None:
        """Begin to measure. Only after `Ready`."""

    def stop(self, now: float) -> None:
        """Switch the current off, from any state. No `Measurement` follows the `Stopped`."""


class Listener(Protocol):
    """Follows one captured connection without taking part. Made from `InstrumentOptions`."""

    def hear(self, sent: bytes, received: bytes, now: float) -> list[Report]:
        """Take what the host sent and what it received. `Ready` comes before any `Measurement`."""

    def finish(self) -> list[Report]:
        """The connection has ended. Report what was held back."""
