"""How much room a recording's disk has left, and for how long."""

from __future__ import annotations

import math
import shutil
import time
from collections import deque
from pathlib import Path

_RESERVE_BYTES = 10**9
_WARNING_SECONDS = 3600.0
_SETTLING_SECONDS = 10.0
"""A rate over less than this may be a burst, and is no reason for a warning."""
_WINDOW_SECONDS = 30.0
_DURATIONS = ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))


class Room:
    """Only `measure` touches the disk. The attributes may be read from any thread."""

    def __init__(self, folder: Path) -> None:
        self.free = math.inf
        """Bytes; infinite if the system does not say."""
        self.reserve = 0.0
        """The last bytes of the disk, which are kept for what cannot be made again."""
        self.warning = ""
        self._folder = folder
        self._began = time.monotonic()
        self._history: deque[tuple[float, float]] = deque()

    def measure(self, written_bytes: int) -> None:
        """`written_bytes` is all that the caller has written so far."""
        try:
            # A folder of images is made only with its first file.
            nearest = next(filter(Path.exists, (self._folder, *self._folder.parents)), self._folder)
            total, _, free = shutil.disk_usage(nearest)
        except OSError:  # Writing fails too, and says why.
            total = 0
        if not total:  # Some network drives report no size.
            self.free, self.warning = math.inf, ""
            return
        self.free, self.reserve = free, min(_RESERVE_BYTES, total / 4)
        now = time.monotonic()
        self._history.append((now, free))
        while now - self._history[0][0] > _WINDOW_SECONDS:
            self._history.popleft()
        own_rate = written_bytes / max(now - self._began, _SETTLING_SECONDS)
        soon = now - self._began >= _SETTLING_SECONDS and free < own_rate * _WARNING_SECONDS
        low = soon or free < 2 * self.reserve
        self.warning = self._sentence(now, written_bytes) if low else ""

    def _sentence(self, now: float, written_bytes: int) -> str:
        """Others' writing, such as the images', shortens the time, but alone starts no warning."""
        then, free_then = self._history[0]
        lasting = ""
        if written_bytes and now - then >= 1:
            rate = max(written_bytes / (now - self._began), (free_then - self.free) / (now - then))
            lasting = f", enough for about {_duration(self.free / rate)} at the present rate"
        return (
            f"The disk of {self._folder} is filling up: {self.free / 1e6:,.0f} MB are free"
            f"{lasting}. Free some space; all but the recording's newest files may be moved away."
        )


def _duration(seconds: float) -> str:
    unit, name = next((pair for pair in _DURATIONS if seconds >= 2 * pair[0]), _DURATIONS[-1])
    return f"{seconds / unit:,.0f} {name}"
