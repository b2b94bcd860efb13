"""What the driver sends: a description, then frames with events between them, in one order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from firmware_protocol.scheme import Scheme


@dataclass(frozen=True)
class Channel:
    """An auxiliary signal sampled once a frame, such as airway pressure."""

    name: str
    unit: str


@dataclass(frozen=True, eq=False)
class FieldSite:
    """Where electrodes in the ground are. Lengths are metres, with z up."""

    positions: NDArray[np.float64]
    """(electrodes, 3)"""
    buried: NDArray[np.uint8]
    """For each electrode, 1 if it is below the ground or under water."""
    topography: NDArray[np.float64]
    """(points, 3) on the ground, besides the surface electrodes."""
    ground_level: float = 0.0


@dataclass(frozen=True, eq=False)
class StreamInfo:
    """All that is needed to understand the frames that follow."""

    scheme: Scheme
    source: str
    """The instrument or the kind of file, for people to read."""
    frame_rate: float | None = None
    """Frames a second, or None if the source does not say."""
    frequencies: tuple[float | None, ...] = (None,)
    """Hz, one for each row of a frame's voltages; None where unknown."""
    currents: NDArray[np.float64] | None = None
    """Amperes, one a reading, or None if unknown."""
    unit: str = "V"
    """Of the voltages: "V", or "arbitrary" where only relative changes mean anything."""
    signed: bool | None = True
    """False if the values are magnitudes; None if the source does not say."""
    complex_values: bool = False
    contact_impedances: bool = False
    """Whether frames carry them."""
    auxiliary: tuple[Channel, ...] = ()
    setup: Mapping[str, Any] = field(default_factory=dict)
    """Geometry and imaging settings as JSON values: the fields of `recon.settings.Settings`."""
    assumptions: tuple[str, ...] = ()
    """What the source could not say: one sentence each, naming the flag that sets it."""
    run: str = ""
    """Differs for each start of a driver, so that a listener can tell a restart from a repeat."""
    site: FieldSite | None = None
    """Of a field survey, whose frames are sweeps."""
    from_files: bool = False
    """Whether each frame came from a file, and carries its name and errors."""
    continues: str = ""
    """The `run` of the recording that this one has resumed."""

    @property
    def series(self) -> str:
        """The same for all the drivers that have written one recording."""
        return self.continues or self.run


@dataclass(frozen=True, eq=False)
class Frame:
    """One value for every reading of the scheme, at every frequency."""

    index: int
    """Position in the stream, from 0 and without holes. A listener that sees a hole lost frames."""
    counter: int
    """The device's own count, unwrapped. A hole in it is reported by a `Gap`."""
    device_time: float
    """Seconds on the device's clock; NaN if it has none."""
    time: float
    """Unix seconds on the host when the frame was measured. From 0 if a file does not say."""
    received: float
    """Unix seconds when this driver read the frame's last byte. Latency counts from here."""
    voltages: NDArray[Any]
    """(frequencies, readings), real or complex. NaN is a missing reading."""
    contact_impedances: NDArray[Any]
    """Ohms, one an electrode, or empty."""
    auxiliary: NDArray[Any]
    """One value for each auxiliary channel."""
    flags: int = 0
    """A sum of `firmware_protocol.session.CLIPPED` and its like."""
    relative_error: NDArray[np.float64] | None = None
    """The user's own, one a reading, as a fraction. NaN where there is none."""
    origin: str = ""
    """The name of the file that it came from."""


@dataclass(frozen=True)
class Event:
    """Something that happened just before frame `index`, at `time` on the clock of `Frame.time`."""

    index: int
    time: float


TEXT_BYTES = 1024
"""The longest text that an event keeps, in bytes of UTF-8."""


def storable_text(text: str) -> str:
    """`text` as a recording keeps it. A longer one ends in "…", after a whole character."""
    # HDF5 ends a text at NUL, and half of a surrogate pair has no UTF-8 form.
    data = text.replace("\0", " ").encode(errors="replace")
    if len(data) <= TEXT_BYTES:
        return data.decode()
    return data[: TEXT_BYTES - len("…".encode())].decode(errors="ignore") + "…"


@dataclass(frozen=True)
class Mark(Event):
    """The operator's note."""

    text: str


Corners = tuple[tuple[float, float], ...]
"""Of a polygon, in fractions of the image from its top left corner."""


@dataclass(frozen=True)
class RegionDrawn(Event):
    """The operator's region of this name from here on. Without corners, it is removed."""

    name: str
    corners: Corners


@dataclass(frozen=True)
class Gap(Event):
    """Frames that the device measured, or should have, and that never arrived whole."""

    missing: int
    cause: str


@dataclass(frozen=True)
class Jump(Event):
    """A replay moved to another place: the next frame does not follow from the one before."""


@dataclass(frozen=True, eq=False)
class Reference(Event):
    """The voltages that frames are compared with from here on.

    It carries the values themselves, so an image depends on nothing but the setup, the reference
    in force and its frame. That is what lets a late listener or a replay give the same images.
    """

    voltages: NDArray[Any]
    """(frequencies, readings)"""
    description: str
    relative_error: NDArray[np.float64] | None = None
    """As in `Frame`."""


DriverState = Literal["connecting", "running", "silent", "disconnected", "paused", "ended"]


@dataclass(frozen=True)
class ReplayPosition:
    position: int
    """The frame of the source that was sent last, from 0."""
    frames: int
    speed: float | None
    """Times real time; None is as fast as the reconstruction takes them."""


@dataclass(frozen=True)
class DriverStatus:
    """Sent a few times a second, also when no frames come, so that silence means a dead link."""

    state: DriverState
    frames: int
    missing_frames: int
    gaps: int
    bytes_received: int = 0
    damaged_packets: int = 0
    recording: str | None = None
    """The folder being written, if any."""
    recorded_frames: int = 0
    replay: ReplayPosition | None = None
    problem: str = ""
    """What is wrong at present, for the operator; empty if nothing."""
    warnings: tuple[str, ...] = ()
    """What has cost nothing yet, but will if it goes on, such as a disk that is filling up."""


@dataclass(frozen=True)
class End:
    """The driver has stopped, after this many frames. Nothing follows."""

    frames: int
