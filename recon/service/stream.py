"""What the service's loop needs of whatever turns frames into images."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

from daq.messages import Message
from daq.rotation import Rotation
from daq.stream import DriverStatus, Event, Frame, Reference, StreamInfo


class Writer(Protocol):
    @property
    def problem(self) -> str: ...

    def append(self, image: Any) -> None: ...

    def close(self) -> None: ...


class Stream(ABC):
    """One run of one driver. The loop publishes whatever messages these methods return."""

    layout: Message
    """How to draw the images. It is published before `warm_up`."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.reference: Reference | None = None
        self.next_index = 0
        self.warnings: tuple[str, ...] = ()
        """What is doubtful at present."""
        self.notes: tuple[str, ...] = ()
        """What was assumed."""

    @abstractmethod
    def warm_up(self) -> None:
        """Do the slow work that needs no frame."""

    @abstractmethod
    def set_reference(self, reference: Reference) -> None:
        """Keep it as `reference`. No frame is given before the first."""

    @abstractmethod
    def image(self, frame: Frame) -> Message:
        """As quickly as can be: what can wait belongs in `after_image`."""

    def missed(self, index: int) -> Iterable[Frame]:
        """The frames from `next_index` up to `index`, if they can be had again."""
        return ()

    def after_image(self) -> Sequence[Message]:
        """Called once the image is published."""
        return ()

    def event(self, event: Event | DriverStatus) -> Sequence[Message]:
        """Anything of the driver's but a frame or a reference, once it has been passed on."""
        return ()

    def status(self) -> Sequence[Message]:
        """Sent a few times a second."""
        return ()

    def greeting(self) -> Sequence[Message]:
        """What a viewer that joins late needs, beside the layout and the status."""
        return ()

    def findings(self) -> dict[str, Any]:
        """JSON values for the run's summary."""
        return {}

    def open_writer(self, folder: Path, rotation: Rotation) -> Writer | None:
        """What records the images, if they are recorded."""
        return None
