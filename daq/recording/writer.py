"""Append rows to numbered files from a thread, so that the caller never waits for the disk."""

from __future__ import annotations

import errno
import os
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from daq.recording.backlog import Backlog
from daq.recording.files import HDF5_ERRORS
from daq.recording.folder import reason_for, sync
from daq.recording.room import Room
from daq.recording.series import FileSeries
from daq.rotation import DEFAULT_ROTATION, Rotation

QUEUE_BYTES = 2**26
"""How much may wait for a slow or full disk. Beyond it, rows are dropped."""

_FLUSH_SECONDS = 0.1
_SYNC_SECONDS = 0.25
_RETRY_SECONDS = 1.0
_BEHIND_SECONDS = 3.0
_BATCH_BYTES = 2**19
_MARGIN_BYTES = 2**18
"""Writing pauses this far short of a full disk, since a failure inside HDF5 leaves a torn file."""


class TableWriter:
    """Writes a `FileSeries`. Rows wait while the disk is full or failing, and then go on."""

    def __init__(
        self,
        folder: Path,
        content: str,
        description: Any,
        tables: Mapping[str, np.dtype[Any]],
        *,
        carried: str = "",
        rotation: Rotation = DEFAULT_ROTATION,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        self.folder = folder
        self.written = 0
        """Rows of the main table that a kill can no longer take."""
        self._content, self._row_bytes = content, tables[content].itemsize
        self._files = FileSeries(folder, content, description, tables, carried, rotation)
        self._backlog = Backlog(content, carried, queue_bytes)
        self._room = Room(folder)
        self._write_failure = self._sync_failure = self._sync_loss = ""
        self._closing = threading.Event()
        # Syncing has its own thread: on a slow card it takes seconds, and flushes must go on.
        self._threads = [
            threading.Thread(target=loop, name=f"{content} {name}", daemon=True)
            for name, loop in (("writer", self._keep_writing), ("sync", self._keep_syncing))
        ]

    @property
    def dropped(self) -> int:
        """Rows of the main table that the disk could not take in time."""
        return self._backlog.dropped

    @property
    def problem(self) -> str:
        """What is failing or was lost, for the operator; empty if nothing."""
        sentences = []
        if failure := self._write_failure or self._sync_failure:
            sentences.append(
                f"Cannot write {self._content} to {self.folder}: {failure}. "
                "Free some space or check the disk."
            )
        if self._sync_loss:
            sentences.append(
                f"The disk of {self.folder} did not confirm some {self._content}: "
                f"{self._sync_loss}. They may be damaged; check the disk."
            )
        events = self._backlog.dropped_events
        counts = (self.dropped, self._content), (events, "event" if events == 1 else "events")
        if lost := " and ".join(f"{count} {name}" for count, name in counts if count):
            sentences.append(
                f"{lost} were not recorded, since the disk was too slow or could not be written."
            )
        return " ".join(sentences)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What will cost rows if it goes on. The recording is none the worse for it yet."""
        if self._write_failure:
            return ()
        behind = ""
        if (seconds := self._backlog.seconds) >= _BEHIND_SECONDS:
            behind = (
                f"The disk of {self.folder} is {seconds:.0f} s behind: the {self._content} that "
                f"wait fill {min(self._backlog.share, 1):.0%} of the memory kept for them. "
                "Stop other work on that disk, or record to a faster one."
            )
        return tuple(filter(None, (self._room.warning, behind)))

    def wait_until_written(self, rows: int, seconds: float) -> None:
        """Until `written` is `rows`, unless the disk fails or takes longer than `seconds`."""
        deadline = time.monotonic() + seconds
        while self.written < rows and not self.problem and time.monotonic() < deadline:
            time.sleep(_FLUSH_SECONDS / 10)

    def close(self) -> None:
        """Write and sync what is waiting. `problem` then tells whether anything was lost."""
        self._closing.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        self._backlog.finish()
        self._write_backlog()
        if failure := self._backlog and self._write_failure:
            # The margin has room for the last row, and so the recording itself shows the loss.
            self._backlog.keep_only_last()
            self._write_backlog(margin=_MARGIN_BYTES // 4)
            self._backlog.give_up()
            if self._backlog.dropped:
                self._write_failure = failure
        self._files.close()
        self._sync()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open_file(self) -> None:
        self._files.open()

    def _put(self, table: str, data: bytes) -> None:
        self._backlog.put(table, data)

    def _start(self) -> None:
        for thread in self._threads:
            thread.start()

    def _keep_writing(self) -> None:
        while not self._closing.wait(_RETRY_SECONDS if self._write_failure else _FLUSH_SECONDS):
            self._write_backlog()

    def _write_backlog(self, margin: int = _MARGIN_BYTES) -> None:
        waiting = len(self._backlog)
        self._room.measure(self.written * self._row_bytes)
        try:
            while waiting > 0:
                waiting -= self._write_batch(self._room.free - margin)
                self._write_failure = ""
                if waiting > 0:
                    self._room.measure(self.written * self._row_bytes)
        except HDF5_ERRORS as error:
            self._write_failure = reason_for(error)
        if not self._backlog:
            self._files.close_if_due(None)

    def _write_batch(self, room: float) -> int:
        """Returns how many rows have left the backlog."""
        [oldest] = self._backlog.first(0)
        if len(oldest.data) > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._files.close_if_due(oldest)
        rows = self._backlog.first(min(_BATCH_BYTES, room, self._files.bytes_left))
        self._files.write(rows)
        self._backlog.remove(len(rows))
        self.written += sum(row.table == self._content for row in rows)
        return len(rows)

    def _keep_syncing(self) -> None:
        while not self._closing.wait(_SYNC_SECONDS):
            self._sync()

    def _sync(self) -> None:
        for _ in range(len(self._files.unsynced)):
            try:
                sync(self._files.unsynced.popleft())
                self._sync_failure = ""
            except FileNotFoundError:
                pass  # It was moved away.
            except OSError as error:
                if error.errno in (errno.EIO, errno.ENOSPC):
                    # The system reports this once, and may drop the pages that it could not write.
                    self._sync_loss = reason_for(error)
                else:
                    self._sync_failure = reason_for(error)
