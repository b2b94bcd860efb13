"""What a driver knows and the end of its recording does not tell, for one that takes over."""

from __future__ import annotations

from dataclasses import dataclass

from daq.stream import RegionDrawn


@dataclass(frozen=True)
class UsbDevice:
    vendor: int
    product: int
    serial_number: str
    socket: str
    """Where it is plugged in; empty if the system does not say."""
    unique: bool
    """Whether the serial number tells it from every other device that was present."""


@dataclass(frozen=True)
class Bearings:
    """Of an instrument on a port."""

    port: str
    usb: UsbDevice | None = None
    frame_rate: float = 0.0
    """As measured, or else as stated; 0 if unknown."""
    clock_lead: float = 0.0
    """Seconds by which the frames' times are ahead of a host's clock that was set back."""
    halted: str = ""
    """Why it stopped to protect itself or the subject, if it did. Only a person may restart it."""


@dataclass(frozen=True)
class Handover:
    missing_frames: int = 0
    gaps: int = 0
    damaged_packets: int = 0
    unrecorded_frames: int = 0
    """Measured, and lost for want of a disk."""
    regions: tuple[RegionDrawn, ...] = ()
    seconds_left: float | None = None
    bearings: Bearings | None = None
    finished: bool = False
    """The driver has begun to close, and needs no successor."""
