"""Frames from a driver whose clock is not ours."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from daq.bus import Subscriber
from daq.messages import Message
from daq.security import AUTOMATIC, Security, Sparing
from daq.stream import Frame

_PLAUSIBLE_SECONDS = 0.25
"""A frame's way may take this long. Up to here the clocks are believed."""
_MEMORY_SECONDS = 15.0


class ClockOffset:
    """How far our clock is ahead of another, from the least apparent age of its recent frames."""

    def __init__(self) -> None:
        self._older = self._newer = math.inf
        self._turn_at = -math.inf

    def add(self, age: float, now: float, *, awaited: bool) -> float:
        """The offset in seconds, or 0 if the clocks may agree.

        A frame that was not `awaited` has stood in our queue, so it can only lower the estimate.
        Otherwise a reconstruction that lags would be taken for a clock that differs.
        """
        if awaited and now >= self._turn_at:
            self._older, self._newer, self._turn_at = self._newer, age, now + _MEMORY_SECONDS
        elif awaited or age < 0 or self._newer < math.inf:
            self._newer = min(self._newer, age)
        least = min(self._older, self._newer)
        return least if least < 0 or _PLAUSIBLE_SECONDS < least < math.inf else 0.0


class FrameSubscriber(Subscriber):
    """Gives each frame of another computer its `received` by our clock. Its `time` is kept.

    A field computer may be hours off, and its images must not be shown as late for that.
    """

    def __init__(self, address: str, *, security: Security = AUTOMATIC) -> None:
        super().__init__(address, security=security)
        self._offset = ClockOffset()
        self._tell = Sparing(security.tell, seconds=24 * 3600, most=1)

    def receive(self, timeout: float) -> Message | None:
        if not self._dialler.is_remote:
            return super().receive(timeout)
        waiting = super().receive(0)
        message = waiting or super().receive(timeout)
        if not isinstance(message, Frame) or not math.isfinite(message.received):
            return message
        age = time.time() - message.received
        offset = self._offset.add(age, time.monotonic(), awaited=waiting is None)
        if abs(offset) > 1:
            self._tell(
                f"The driver's clock seems {abs(offset):,.0f} s "
                f"{'behind' if offset > 0 else 'ahead of'} this one. Latencies leave that out, and "
                "times stay the driver's. Set both clocks by NTP."
            )
        return replace(message, received=message.received + offset) if offset else message
