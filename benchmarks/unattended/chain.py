"""A real `ohmscope live` under observation."""

from __future__ import annotations

import json
import os
import random
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import psutil
import zmq

from daq.bus import Subscriber
from daq.images import ImageFrame
from daq.stream import DriverStatus

T = TypeVar("T")

PATIENCE = 120.0
"""Seconds for anything to recover. A first run compiles its kernels."""
DIALS = ("clock offset", "sync hangs", "disk full")
"""In the order of injected/sitecustomize.py."""


class TrialError(Exception):
    """ohmscope did not do what it promises."""


class Chain:
    """Records to `folder`/recording. Each `start` resumes that, on the same addresses."""

    def __init__(self, folder: Path, port: Path, flags: Sequence[str]) -> None:
        self.recording, self.log = folder / "recording", folder / "stderr.txt"
        self.addresses = dict(
            zip(("frames", "commands", "images"), _free_addresses(3), strict=True)
        )
        self._command = [sys.executable, "-m", "ohmscope", "live", "--port", str(port), *flags]
        self._command += ["--model", "chest", "--headless", "--json"]
        self._command += ["--resume", "--out", str(self.recording)]
        for link, address in self.addresses.items():
            self._command += [f"--{link}", address]
        self._dials = np.memmap(folder / "dials", float, "w+", shape=len(DIALS))
        self._started: list[psutil.Popen] = []
        self._stack = ExitStack()

    @property
    def supervisor(self) -> psutil.Popen:
        return self._started[-1]

    def start(self, *, with_dials: bool = True) -> None:
        environment = dict(os.environ)
        if with_dials:
            paths = [str(Path(__file__).with_name("injected")), os.environ.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
            environment["OHMSCOPE_CAMPAIGN_DIALS"] = str(self._dials.filename)
        process = psutil.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,  # A file would fail along with the recording's.
            env=environment,
            start_new_session=True,
        )
        self._started.append(process)
        threading.Thread(target=self._copy_to_log, args=[process.stderr], daemon=True).start()

    def finish(self) -> dict[str, Any]:
        """End it as a service manager would. Returns its summary."""
        self.supervisor.terminate()
        output = self.supervisor.stdout.read()
        if status := self.supervisor.wait():
            raise TrialError(f"ohmscope ended with status {status}.")
        return dict(json.loads(output))

    def turn(self, dial: str, value: float) -> None:
        self._dials[DIALS.index(dial)] = value

    def workers(self, role: str) -> list[psutil.Process]:
        """The living ones, oldest first. A second driver is the standby."""
        found = []
        for process in self.supervisor.children():
            with suppress(psutil.Error):
                if process.cmdline()[-2:] == ["ohmscope.worker", role]:
                    found.append(process)
        return sorted(found, key=psutil.Process.create_time)

    def is_linked(self, process: psutil.Process, link: str) -> bool:
        port = int(self.addresses[link].rpartition(":")[2])
        with suppress(psutil.Error):
            ends = (end for end in process.net_connections("tcp") if end.status == "ESTABLISHED")
            return any(port in (end.laddr.port, end.raddr.port) for end in ends)
        return False

    def until(self, condition: Callable[[], T | None], what: str) -> T:
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            if time.monotonic() > deadline or self.supervisor.poll() not in (None, -signal.SIGKILL):
                raise TrialError(f"Waited in vain for {what}.")
            time.sleep(0.03)
        return value

    def add_stalled_subscribers(self) -> None:
        """One on each stream. They never read, and have next to no room."""
        context = self._stack.enter_context(zmq.Context())
        for link in ("frames", "images"):
            stalled = self._stack.enter_context(context.socket(zmq.SUB))
            for option, value in ((zmq.RCVHWM, 1), (zmq.RCVBUF, 4096), (zmq.LINGER, 0)):
                stalled.setsockopt(option, value)
            stalled.subscribe(b"")
            stalled.connect(self.addresses[link])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        for process in self._started:
            if process.poll() is None:
                for each in (*process.children(), process):
                    with suppress(psutil.Error):
                        each.kill()
                process.wait()
            process.stdout.close()

    def _copy_to_log(self, errors: Any) -> None:
        with errors, self.log.open("ab", buffering=0) as log:
            log.writelines(errors)


class Watcher:
    """Follows the images as a viewer does, in a thread."""

    def __init__(self, address: str) -> None:
        self.valid_images = 0
        self.driver: DriverStatus | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, args=[address], daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join()

    def _watch(self, address: str) -> None:
        with Subscriber(address) as images:
            while not self._closing.is_set():
                message = images.receive(0.05)
                if isinstance(message, ImageFrame):
                    self.valid_images += message.valid
                elif isinstance(message, DriverStatus):
                    self.driver = message


def _free_addresses(count: int) -> list[str]:
    """Below the ports that the system hands out, so that they stay free through a restart."""
    found: list[str] = []
    for port in random.sample(range(20_000, 30_000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            found.append(f"tcp://127.0.0.1:{port}")
    return found[:count]
