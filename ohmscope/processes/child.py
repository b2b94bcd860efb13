"""The supervisor's handle on one worker process."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from ohmscope.processes.link import BLAS_THREADS
from ohmscope.processes.signals import held_back


class Child:
    """A fresh interpreter running one role. Its reports, and last its exit, go into `reports`."""

    def __init__(self, role: str, reports: SimpleQueue[tuple[Child, str, Any]]) -> None:
        self.role = role
        self.summary: dict[str, Any] = {}
        self.error = ""
        """The message of the InputError that ended it."""
        self.status: int | None = None
        """The exit status, once all that it reported has been dealt with."""
        self.told_to_stop = self.hung = False
        self._reports = reports
        own_group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # Windows: no Ctrl-C.
        with held_back():
            self._process = subprocess.Popen(
                [sys.executable, *_search_path_flags(), "-m", "ohmscope.worker", role],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(BLAS_THREADS, "1"),
                creationflags=own_group,
            )
            threading.Thread(target=self._listen, daemon=True).start()

    @property
    def running(self) -> bool:
        return self.status is None

    @property
    def was_killed(self) -> bool:
        """From outside, which says nothing against trying again. A crash is no such thing."""
        return sys.platform != "win32" and self.status == -signal.SIGKILL

    def tell(self, facts: Mapping[str, Any]) -> None:
        pipe = self._process.stdin
        if pipe and not pipe.closed:
            with suppress(OSError):  # It has died, and `_listen` will say so.
                pipe.write(json.dumps(facts).encode() + b"\n")
                pipe.flush()

    def stop(self) -> None:
        self.told_to_stop = True
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def continue_if_suspended(self) -> bool:
        """Whether it had been suspended, as by SIGSTOP. Systems without `waitid` cannot tell."""
        if not hasattr(os, "waitid") or self._process.returncode is not None:
            return False
        with suppress(OSError):
            if os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG):
                self._process.send_signal(signal.SIGCONT)
                return True
        return False

    def fate(self) -> str:
        """How it ended, to follow its name in a sentence."""
        if self.error:
            return f"gave up ({self.error.rstrip('.')})"
        if self.hung:
            return "stopped answering"
        if self.status and self.status < 0:
            names = {number.value: number.name for number in signal.Signals}
            return f"was killed by {names.get(-self.status, f'signal {-self.status}')}"
        return f"failed with status {self.status}" if self.status else "was stopped"

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                # A start-up script of the site may print, and a kill may cut a line short.
                with suppress(ValueError, AttributeError):
                    for kind, content in json.loads(line).items():
                        self._reports.put((self, kind, content))
        self._reports.put((self, "exit", self._process.wait()))


def _search_path_flags() -> list[str]:
    """Keep a `viewer.py` or `recon/` of the user's from hiding ours, unless we run from here."""
    return [] if Path(__file__).resolve().parents[2] == Path.cwd().resolve() else ["-P"]
