"""The host's clock, which a person or a time server may set at any moment."""

from __future__ import annotations

import time
from typing import NamedTuple

LEAST_STEP = 0.1
"""Seconds. Smaller changes pass for the wandering of a clock."""
_LONGEST_READING = 0.01


class Reading(NamedTuple):
    unix: float
    steady: float
    """Seconds on a clock that nobody sets."""

    def step_since(self, earlier: Reading) -> float:
        """Seconds by which the clock was set forward in between; negative if back."""
        step = (self.unix - earlier.unix) - (self.steady - earlier.steady)
        return step if abs(step) >= LEAST_STEP else 0.0


def read_clock() -> Reading:
    """Both at one moment. A process held up between the two would see a step that never was."""
    while True:
        steady, unix = _steady(), time.time()
        if _steady() - steady < _LONGEST_READING:
            return Reading(unix, steady)


def _steady() -> float:
    # Unlike the monotonic clock, this one runs on while the computer sleeps.
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()
