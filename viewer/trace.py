"""The recent past of one signal, in bounded memory whatever the frame rate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

RESOLUTION = 0.01
"""Seconds. Samples closer than this share a row, which keeps their lowest and highest value."""

ROWS = 65_536
"""At least ten minutes at any rate."""

_TIME, _LOW, _HIGH = range(3)
"""A fourth row says whether the sample starts a line."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Points to draw. `joined[i]` says whether a line goes from point i to the next."""

    time: NDArray[np.float64]
    value: NDArray[np.float64]
    joined: NDArray[np.bool_]

    @property
    def alone(self) -> NDArray[np.intp]:
        """The points that no line touches."""
        touched = self.joined.copy()
        touched[1:] |= self.joined[:-1]
        return np.flatnonzero(~touched)


class Trace:
    """Samples in order of time, with breaks wherever a line between two would be a lie."""

    def __init__(self, rows: int = ROWS) -> None:
        self._kept = rows
        # Spare rows, so that the old ones are moved out in one go now and then.
        self._rows = np.zeros((4, rows + rows // 4 + 1))
        self._count = 0
        self._broken = True

    def __len__(self) -> int:
        return self._count

    def append(self, time: float, value: float) -> None:
        """Add a sample. NaN breaks the line; an earlier time replaces all that followed it."""
        if not (math.isfinite(time) and math.isfinite(value)):
            self._broken = True
            return
        rows = self._rows
        if self._count and time < rows[_TIME, self._count - 1]:
            self.rewind(time)
        last = self._count - 1
        if not self._broken and time - rows[_TIME, last] < RESOLUTION:
            rows[_LOW, last] = min(rows[_LOW, last], value)
            rows[_HIGH, last] = max(rows[_HIGH, last], value)
            return
        if self._count == rows.shape[1]:
            rows[:, : self._kept] = rows[:, -self._kept :]
            self._count = self._kept
        rows[:, self._count] = time, value, value, self._broken
        self._count += 1
        self._broken = False

    def break_line(self) -> None:
        """Do not join the next sample to the last."""
        self._broken = True

    def rewind(self, time: float) -> None:
        """Forget the samples from `time` on."""
        self._count = int(np.searchsorted(self._rows[_TIME, : self._count], time))
        self._broken = True

    def curve(self, start: float, columns: int, span: float) -> Curve:
        """The samples from `start` on, thinned to `columns` a `span` without losing a peak."""
        first = np.searchsorted(self._rows[_TIME, : self._count], start)
        time, low, high, starts_line = self._rows[:, first : self._count]
        return thinned(time, low, high, starts_line > 0, columns, span)


def thinned(
    time: NDArray[np.float64],
    low: NDArray[np.float64],
    high: NDArray[np.float64],
    starts: NDArray[np.bool_],
    columns: int,
    span: float,
) -> Curve:
    """The curve through samples, of which those marked in `starts` begin a new line."""
    last_time = time
    if len(time) > columns:
        # Columns are fixed in time, not on the screen, so the curve does not shimmer.
        column = np.floor(time * (columns / span))
        opens = np.flatnonzero(np.append(True, column[1:] != column[:-1]) | starts)
        time, last_time, starts = time[opens], np.maximum.reduceat(time, opens), starts[opens]
        low, high = np.minimum.reduceat(low, opens), np.maximum.reduceat(high, opens)
    joined = np.zeros_like(starts)
    joined[:-1] = ~starts[1:]
    if np.array_equal(low, high):
        return Curve(time.copy(), low.copy(), joined)
    falling = np.append(False, low[1:] < low[:-1])
    value = np.where(falling, [high, low], [low, high]).T.ravel()
    joined = np.column_stack([np.ones_like(joined), joined]).ravel()
    return Curve(np.column_stack([time, last_time]).ravel(), value, joined)
