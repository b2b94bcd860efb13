"""When a role that died is started again, and when one that lives is taken for hung. No I/O."""

from __future__ import annotations

from collections import deque

MAX_FAILURES = 5
FAILURE_MEMORY = 60.0
"""Seconds after which a failure no longer counts against `MAX_FAILURES`."""
HUNG_SECONDS = 15.0
"""A driver reports five times a second. Its longest wait, for a TCP port, is 5 s."""

_LONGEST_TURN = 0.5


class Failures:
    """Of one role. A few in a row mean that starting it again at once will not help."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=MAX_FAILURES + 1)

    def add(self, now: float) -> bool:
        """Whether this one is too many. `now` is seconds on a steady clock."""
        self._times.append(now)
        return len(self._times) > MAX_FAILURES and now - self._times[0] < FAILURE_MEMORY


class Silence:
    """Counts only the time for which the listener was itself awake to hear anything."""

    def __init__(self, now: float) -> None:
        self._asked, self._seconds = now, 0.0

    def end(self) -> None:
        self._seconds = 0.0

    def is_too_long(self, now: float) -> bool:
        self._seconds += min(now - self._asked, _LONGEST_TURN)
        self._asked = now
        return self._seconds > HUNG_SECONDS
