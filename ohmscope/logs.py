"""`--log FILE`: all that a command tells the operator, with the time, in files of bounded size."""

from __future__ import annotations

import logging
import os
import queue
import shlex
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from logging.handlers import RotatingFileHandler
from pathlib import Path

from firmware_protocol.errors import InputError
from ohmscope import __version__, console

FILE_BYTES = 5_000_000
OLD_FILES = 4
_LONGEST_LINE = 4000
_BACKLOG = 1000
_CLOSING_SECONDS = 2.0


class _Files(RotatingFileHandler):
    failing = False

    def emit(self, record: logging.LogRecord) -> None:
        was_failing, self.failing = self.failing, False
        super().emit(record)
        if self.failing and not was_failing:
            console.show(f"Cannot write the log {self.baseFilename}. The run goes on without it.")

    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802
        self.failing = True
        stream, self.stream = self.stream, None  # type: ignore[assignment, unused-ignore]
        if stream is not None:  # It is opened afresh for the next line.
            with suppress(OSError):
                stream.close()


class Log:
    """A thread does the writing, and lines are dropped rather than waited for."""

    def __init__(self, path: Path, file_bytes: int = FILE_BYTES) -> None:
        self._files = _Files(
            path,
            maxBytes=file_bytes,
            backupCount=OLD_FILES,
            encoding="utf-8",
            errors="backslashreplace",
            delay=True,
        )
        # At exit, logging takes each handler's lock, which a hung disk would hold for ever.
        self._files.lock = None
        self._lines: queue.Queue[str | None] = queue.Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def add(self, text: str) -> None:
        stamp = datetime.now().astimezone().isoformat(timespec="milliseconds")
        line = console.one_line(text[:_LONGEST_LINE])
        with suppress(queue.Full):
            self._lines.put_nowait(f"{stamp} {line}")

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=_CLOSING_SECONDS)
            self._thread.join(_CLOSING_SECONDS)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            self._files.emit(logging.makeLogRecord({"msg": line}))
        with suppress(OSError):
            self._files.close()


def run_logged(run: Callable[[], int], path: Path, words: Sequence[str]) -> int:
    """Run a command, and log its start, whatever it says, and its end."""
    _check(path)
    log = Log(path)
    log.add(f"Started ohmscope {__version__}, process {os.getpid()}: {shlex.join(words)}")
    console.listeners.append(log.add)
    try:
        status = run()
    except BaseException as error:
        log.add(f"Stopped by an error: {error if isinstance(error, InputError) else repr(error)}")
        raise
    else:
        log.add(f"Stopped with status {status}.")
        return status
    finally:
        console.listeners.remove(log.add)
        log.close()


def _check(path: Path) -> None:
    """Refuse a mistaken name. A disk's trouble is no reason not to measure."""
    with suppress(OSError):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot log to {path}. Give --log a file in a folder that exists.")
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(11)
            if start and not (start[:4].isdigit() and start[4::3] == b"--T"):
                raise InputError(f"{path} exists and is not a log. Give --log another file.")
