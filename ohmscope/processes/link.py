"""A role's line to whoever runs it: the supervisor through pipes, or the user's own terminal."""

from __future__ import annotations

import json
import math
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ohmscope.console import Notices, say

BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
"""Each is set to 1: the matrices are small, and spinning threads would starve the other roles."""

_MOST_WAITING_REPORTS = 100


class StoppedError(Exception):
    """The role was told to stop before it had begun."""


class Link:
    """Facts come in (the role's job, the others' addresses), and reports go out.

    The kinds of report are `facts` (for the other roles), `summary` (figures so far), `warning`,
    `assumption`, `problem` and `error`.
    """

    def __init__(self, facts: Mapping[str, Any]) -> None:
        self.facts = dict(facts)
        self._stop_at = math.inf
        self._news = threading.Event()

    def report(self, kind: str, content: Any) -> None:
        raise NotImplementedError

    def pulse(self, figures: Mapping[str, Any]) -> None:
        """Report figures that will soon be reported again."""
        self.report("summary", figures)

    def stop(self, delay: float = 0.0) -> None:
        """Safe to call from a signal handler or another thread."""
        self._stop_at = min(self._stop_at, time.monotonic() + delay)

    def should_stop(self) -> bool:
        return time.monotonic() >= self._stop_at

    def need(self, fact: str) -> Any:
        """Wait for a fact that another role supplies."""
        while not self.should_stop():
            self._news.clear()
            if fact in self.facts:
                return self.facts[fact]
            self._news.wait(0.1)
        raise StoppedError


class TerminalLink(Link):
    """For a role that runs alone."""

    def __init__(self, facts: Mapping[str, Any], notices: Notices) -> None:
        super().__init__(facts)
        self.summary: dict[str, Any] = {}
        self._notices = notices

    def report(self, kind: str, content: Any) -> None:
        if kind == "summary":
            self.summary |= content
        elif kind == "facts":
            self._announce(content)
        else:
            tell(self._notices, kind, content)

    def _announce(self, facts: Mapping[str, Any]) -> None:
        if "port" in facts:
            print(facts["port"], flush=True)
        for name in ("frames", "commands", "images"):
            if name in facts:
                say(f"{name.capitalize()}: {facts[name]}")
        if "recording" in facts:
            say(f"Recording to {facts['recording']}")


def tell(notices: Notices, kind: str, text: str) -> None:
    """Pass on a report that is meant for the operator."""
    tellers: dict[str, Callable[[str], None]] = {
        "warning": notices.warn,
        "assumption": notices.assume,
        "problem": say,
    }
    tellers[kind](text)


class PipeLink(Link):
    """For a worker: one JSON object a line on standard input and output.

    The end of standard input means stop. So a supervisor that is killed needs no last word.
    """

    def __init__(self, orphan_seconds: float | None) -> None:
        # Whatever a library prints goes to standard error, and cannot be taken for a report.
        self._output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        super().__init__({})
        self._orphan_seconds = orphan_seconds
        self._reports: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        # A thread does the writing, so that a suspended supervisor cannot stall the role.
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, daemon=True).start()

    def report(self, kind: str, content: Any) -> None:
        self._reports.put(json.dumps({kind: content}).encode() + b"\n")

    def pulse(self, figures: Mapping[str, Any]) -> None:
        # While the supervisor is suspended they would pile up without end.
        if self._reports.qsize() < _MOST_WAITING_REPORTS:
            super().pulse(figures)

    def close(self) -> None:
        self._reports.put(None)
        self._writer.join()

    def _write(self) -> None:
        while line := self._reports.get():
            with suppress(OSError):
                self._output.write(line)
                self._output.flush()

    def _read(self) -> None:
        with suppress(OSError, ValueError):
            for line in sys.stdin.buffer:
                self.facts |= json.loads(line)
                self._news.set()
        self.stop()
        self._news.set()
        if self._orphan_seconds is not None:
            # There may be nobody left to end a role that hangs.
            time.sleep(self._orphan_seconds)
            os._exit(1)
