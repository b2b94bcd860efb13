"""Replay a long recording through the real processes: their memory, and the time a seek takes."""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from daq.addresses import ANY_PORT
from daq.bus import CommandReceiver, CommandSender, Publisher, Subscriber
from daq.commands import Seek, SetPaused
from daq.driver import Driver
from daq.formats import open_source
from daq.images import ImageFrame
from daq.replay import ReplaySource
from daq.stream import DriverStatus, Jump
from simulator.record import record_scene

SEEKS = 20
MEGABYTE = 1e6

_PATIENCE_SECONDS = 300.0

T = TypeVar("T")


def long_replay(hours: float, rate: float, scratch: Path | None) -> None:
    """A breathing chest, on which an electrode comes loose twenty times."""
    seconds = 3600 * hours
    starts = np.linspace(0, seconds, 22)[1:-1]
    faults = [f"loose:{n % 16 + 1}@{start:.1f}-{start + 5:.1f}" for n, start in enumerate(starts)]
    with tempfile.TemporaryDirectory(dir=scratch) as folder, ExitStack() as stack:
        recording, began = Path(folder, "recording"), time.process_time()
        frames = record_scene(recording, "chest", seconds, rate=rate, faults=faults)
        print(f"Wrote {frames:,} frames in {time.process_time() - began:.0f} s of CPU.", flush=True)
        driver, (frames_address, commands_address) = _start(stack, _drive, recording)
        recon, images_address = _start(stack, _reconstruct, frames_address, commands_address)
        listener = stack.enter_context(Subscriber(images_address))
        commands = stack.enter_context(CommandSender(commands_address))
        _seek(listener, commands, frames, [driver, recon])
        _play(listener, commands, frames, {"driver": driver, "recon": recon})


def _start(stack: ExitStack, role: Callable[..., None], *given: Any) -> tuple[psutil.Process, Any]:
    """The process, and the addresses that it serves at."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=role, args=(theirs, *given), daemon=True)
    process.start()
    theirs.close()
    stack.callback(process.join)
    stack.callback(process.terminate)
    return psutil.Process(process.pid), ours.recv()


def _drive(parent: Connection, recording: Path) -> None:
    with (
        open_source(recording) as archive,
        Publisher(ANY_PORT) as publisher,
        CommandReceiver(ANY_PORT) as commands,
    ):
        parent.send((publisher.address, commands.address))
        source = ReplaySource(archive, speed=None, paced_by_listener=True, hold_at_end=True)
        Driver(source, publisher, commands).run()


def _reconstruct(parent: Connection, frames: str, commands: str) -> None:
    from recon.service import Service

    with Publisher(ANY_PORT) as publisher, threadpool_limits(1):
        parent.send(publisher.address)
        Service(frames, commands, publisher).run(bool, until_end=True)


def _next(listener: Subscriber, kind: type[T], **fields: Any) -> T:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        message = listener.receive(0.1)
        if isinstance(message, kind) and all(getattr(message, k) == v for k, v in fields.items()):
            return message
    raise TimeoutError(f"No {kind.__name__} came.")


def _seek(
    listener: Subscriber, commands: CommandSender, frames: int, processes: list[psutil.Process]
) -> None:
    _next(listener, ImageFrame)
    commands.send(SetPaused(True))
    _next(listener, DriverStatus, state="paused")
    waits, before = [], sum(map(_cpu_seconds, processes))
    for position in [*np.random.default_rng(0).integers(frames, size=SEEKS).tolist(), 0]:
        asked = time.perf_counter()
        commands.send(Seek(position))
        _next(listener, Jump)
        _next(listener, ImageFrame, counter=position)
        waits.append(1e3 * (time.perf_counter() - asked))
    print(f"From a seek to its image: {np.median(waits):.0f} ms, at worst {max(waits):.0f} ms.")
    cost = 1e3 * (sum(map(_cpu_seconds, processes)) - before) / len(waits)
    print(f"A seek takes {cost:.0f} ms of CPU.")


def _cpu_seconds(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def _play(
    listener: Subscriber, commands: CommandSender, frames: int, processes: dict[str, psutil.Process]
) -> None:
    sizes: dict[str, list[float]] = {role: [] for role in processes}
    used = {role: -_cpu_seconds(process) for role, process in processes.items()}
    began = time.perf_counter()
    commands.send(SetPaused(False))
    for goal in np.linspace(0, frames - 1, 11)[1:]:
        while _next(listener, ImageFrame).counter < goal:
            pass
        for role, process in processes.items():
            sizes[role].append(process.memory_info().rss / MEGABYTE)
    print(f"Replayed at {frames / (time.perf_counter() - began):,.0f} frames/s.")
    for role, process in processes.items():
        cost = 1e6 * (used[role] + _cpu_seconds(process)) / frames
        tenths = " ".join(f"{size:.0f}" for size in sizes[role])
        print(f"{role}: {cost:.0f} µs of CPU a frame; MB after each tenth: {tenths}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=0.25, help="of the recording")
    parser.add_argument("--rate", type=float, default=5.0, help="its frames a second")
    parser.add_argument("--scratch", type=Path, help="where to write it: 3.5 kB a frame")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        long_replay(arguments.hours, arguments.rate, arguments.scratch)


if __name__ == "__main__":
    main()
