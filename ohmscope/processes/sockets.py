"""The roles' sockets, tied to their link.

The publishers also report the statuses that they send. So the terminal hears of a problem when it
arises, and the counts of a killed process are known.
"""

from __future__ import annotations

import time
from functools import partial

from daq.bus import CommandReceiver, Publisher
from daq.commands import Command
from daq.doubts import Doubts
from daq.images import ImageFrame, ReconStatus
from daq.messages import Message
from daq.security import Security
from daq.stream import DriverStatus, End
from ohmscope.news import DriverNews
from ohmscope.processes.link import Link
from ohmscope.summary import DRIVER_COUNTS
from ohmscope.watchdog import Watchdog

_REMINDER_SECONDS = 3600.0
"""After this long a warning is news again: a disk can fill twice in a season."""


def security_of(link: Link) -> Security:
    return Security(**link.facts.get("security", {}), tell=partial(link.report, "problem"))


class FramePublisher(Publisher):
    def __init__(self, address: str, link: Link) -> None:
        super().__init__(address, security=security_of(link))
        self._link = link
        self.news, self._watchdog = DriverNews(), Watchdog()
        self._warnings, self._remind_at = Doubts(), 0.0
        self.frames = 0
        """According to the last status."""

    def send(self, message: Message) -> None:
        super().send(message)
        if isinstance(message, DriverStatus):
            self.frames = message.frames
            self._link.pulse({key: getattr(message, key) for key in DRIVER_COUNTS})
            if (now := time.monotonic()) >= self._remind_at:
                self._warnings, self._remind_at = Doubts(), now + _REMINDER_SECONDS
            for warning in self._warnings.add(message.warnings):
                self._link.report("warning", warning)
            self._watchdog.feed()
            for news in self.news.of(message, now):
                self._link.report("problem", news)


class ImagePublisher(Publisher):
    def __init__(self, address: str, link: Link) -> None:
        super().__init__(address, security=security_of(link))
        self._link = link
        self._warnings, self._notes = Doubts(), Doubts()
        self.images = 0
        self.ended = False
        """Whether the driver's End has passed through."""

    def send(self, message: Message) -> None:
        super().send(message)
        if isinstance(message, ImageFrame):
            self.images += 1
        elif isinstance(message, ReconStatus):
            counts = {"images": message.images, "skipped_frames": message.skipped_frames}
            self._link.pulse(counts | {"working": message.images > 0})
            for warning in self._warnings.add(message.warnings):
                self._link.report("warning", warning)
            for note in self._notes.add(message.notes):
                self._link.report("assumption", note)
        elif isinstance(message, End):
            self.ended = True


class HeldCommands(CommandReceiver):
    """Can keep commands back until the viewer is watching.

    The driver starts at the reconstruction's first `Progress`. Keeping that back lets the viewer
    load while the reconstruction prepares, and still see the first frame.
    """

    def __init__(self, address: str, link: Link) -> None:
        super().__init__(address, security=security_of(link))
        self._link = link
        self._held_until = 0.0

    def hold_for_viewer(self, at_most: float) -> None:
        self._held_until = time.monotonic() + at_most

    def drain(self) -> list[Command]:
        if "watching" not in self._link.facts and time.monotonic() < self._held_until:
            return []
        return super().drain()
