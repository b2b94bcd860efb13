"""The rows that wait for the disk, in bounded memory."""

from __future__ import annotations

import threading
import time
from collections import deque
from typing import NamedTuple

_OVERHEAD_BYTES = 200
"""What Python needs for a waiting row beside its data."""


class Row(NamedTuple):
    table: str
    data: bytes
    time: float
    """When it came, on the monotonic clock."""
    follows_loss: bool = False


class Backlog:
    """One thread puts rows and another takes them. What does not fit is dropped and counted.

    Rows of the `main` table may fill `most_bytes`, and the events of other tables a quarter as
    much again. The latest row of the table `carried` outlives a drop, since later rows need it.
    """

    def __init__(self, main: str, carried: str, most_bytes: int) -> None:
        self.dropped = self.dropped_events = 0
        self._main, self._carried, self._most_bytes = main, carried, most_bytes
        self._rows: deque[Row] = deque()
        self._bytes = self._event_bytes = 0
        self._last_dropped: Row | None = None
        self._held_back: Row | None = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def share(self) -> float:
        """Of the room for main rows, how much is taken."""
        return self._bytes / self._most_bytes

    @property
    def seconds(self) -> float:
        """How long the oldest row has waited."""
        with self._lock:
            return time.monotonic() - self._rows[0].time if self._rows else 0.0

    def put(self, table: str, data: bytes) -> None:
        row = Row(table, data, time.monotonic())
        with self._lock:
            if table != self._main:
                self._put_event(row)
            # Resume only when there is real room, or a slow disk would get a file for every row.
            elif self._bytes >= self._most_bytes / (2 if self._last_dropped else 1):
                self._last_dropped = row
                self.dropped += 1
            else:
                self._put_main(row)

    def first(self, most_bytes: float) -> list[Row]:
        """The oldest row, and those that follow it without a hole and fit. They stay waiting."""
        rows: list[Row] = []
        with self._lock:
            for row in self._rows:
                most_bytes -= len(row.data)
                if rows and (most_bytes < 0 or row.follows_loss):
                    break
                rows.append(row)
        return rows

    def remove(self, count: int) -> None:
        """Forget the oldest rows."""
        with self._lock:
            for _ in range(count):
                self._count(self._rows.popleft(), -1)

    def finish(self) -> None:
        """Take the last row after all, so that a loss at the very end shows as a hole before it."""
        with self._lock:
            if self._last_dropped:
                self.dropped -= 1
                self._put_main(self._last_dropped)
            self._release_held_back()

    def keep_only_last(self) -> None:
        """Give up the main rows before the last, for the same reason."""
        with self._lock:
            main = [row for row in self._rows if row.table == self._main]
            if len(main) > 1:
                self.dropped += len(main) - 1
                self._rows = deque(row for row in self._rows if row.table != self._main)
                self._bytes = 0
                self._add(main[-1]._replace(follows_loss=True))

    def give_up(self) -> None:
        with self._lock:
            main = sum(row.table == self._main for row in self._rows)
            self.dropped += main
            self.dropped_events += len(self._rows) - main
            self._rows.clear()
            self._bytes = self._event_bytes = 0

    def _put_main(self, row: Row) -> None:
        self._release_held_back()
        self._add(row._replace(follows_loss=True) if self._last_dropped else row)
        self._last_dropped = None

    def _put_event(self, row: Row) -> None:
        if self._event_bytes < self._most_bytes / 4:
            self._release_held_back()
            self._add(row)
        elif row.table == self._carried:
            self.dropped_events += self._held_back is not None
            self._held_back = row
        else:
            self.dropped_events += 1

    def _release_held_back(self) -> None:
        if self._held_back:
            self._add(self._held_back)
            self._held_back = None

    def _add(self, row: Row) -> None:
        self._rows.append(row)
        self._count(row, 1)

    def _count(self, row: Row, sign: int) -> None:
        size = sign * (len(row.data) + _OVERHEAD_BYTES)
        if row.table == self._main:
            self._bytes += size
        else:
            self._event_bytes += size
