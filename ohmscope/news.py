"""What is worth telling of a driver's statuses, which come several times a second."""

from __future__ import annotations

import math

from daq.doubts import Doubts
from daq.stream import DriverStatus
from ohmscope.console import counted

_GAP_SECONDS = 60.0


class DriverNews:
    """The onset and the end of each problem, and gaps at most once a minute."""

    def __init__(self) -> None:
        self._problems = Doubts()
        self._gaps = self._missing = 0
        self._gaps_told_at = -math.inf

    def count_from(self, gaps: int, missing_frames: int) -> None:
        """These were an earlier driver's to tell."""
        self._gaps, self._missing = gaps, missing_frames

    def of(self, status: DriverStatus, now: float) -> list[str]:
        news = []
        if status.problem:
            # A problem's wording may hold a running count, which is no news.
            news += self._problems.add((status.problem,))
        elif self._problems.texts() and status.state != "ended":
            self._problems = Doubts()
            news.append(f"The problem is over, at frame {status.frames:,}.")
        due = now - self._gaps_told_at >= _GAP_SECONDS or status.state == "ended"
        if status.gaps > self._gaps and due:
            gaps = counted(status.gaps - self._gaps, "gap")
            missing = counted(status.missing_frames - self._missing, "missing frame")
            news.append(f"{gaps} with {missing} before frame {status.frames:,}.")
            self._gaps, self._missing, self._gaps_told_at = status.gaps, status.missing_frames, now
        return news
