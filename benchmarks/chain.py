"""Latency, throughput, start-up time and memory of the real processes, on the simulator.

The yardstick for latency is a bare relay in the same run: the same pseudo-terminal and the same
two processes joined by ZeroMQ, with no decoding, recording or imaging. The yardstick for start-up
is a Python that only imports the libraries. Needs a POSIX system.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import platform
import struct
import subprocess
import sys
import tempfile
import time
import tty
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq

FRAME_BYTES = 1800
"""About one frame of 208 complex readings on the line."""
MEGABYTE = 1e6


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    first_image: float
    """Seconds from launch."""
    memory: dict[str, list[tuple[float, int]]]
    """For each process, (Unix time, resident bytes) while the images flowed."""
    frames_on_disk: int
    frames_per_second: float


def run_demo(rate: float, seconds: float, *, viewer: bool = False) -> Run:
    from ohmscope import load

    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "recording")
        command = [sys.executable, "-m", "ohmscope", "demo", "--headless", "--json"]
        command += ["--rate", str(rate), "--seconds", str(seconds), "--out", str(out)]
        command += ["--screenshot", str(Path(scratch, "window.png"))] if viewer else []
        launched = time.time()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as chain:
            samples = _sample_memory(chain)
            output, errors = chain.communicate()
        if chain.returncode:
            sys.exit(f"The chain failed with status {chain.returncode}:\n{errors.decode()}")
        summary = json.loads(output)
        times = load(out).time
    first = summary["first_image_time"]
    memory = {
        role: [sample for sample in series if first <= sample[0] <= times[-1]]
        for role, series in samples.items()
    }
    return Run(summary, first - launched, memory, len(times), (len(times) - 1) / np.ptp(times))


def _sample_memory(chain: subprocess.Popen[bytes]) -> dict[str, list[tuple[float, int]]]:
    supervisor = psutil.Process(chain.pid)
    samples = defaultdict(list)
    while chain.poll() is None:
        with suppress(psutil.Error, IndexError):  # One of them has just ended.
            seen = set()
            for process in (supervisor, *sorted(supervisor.children(), key=lambda p: p.pid)):
                role = "supervisor" if process is supervisor else process.cmdline()[-1]
                role = "standby" if role in seen else role
                seen.add(role)
                samples[role].append((time.time(), process.memory_info().rss))
        time.sleep(0.5)
    return samples


def bare_relay(rate: float, seconds: float) -> tuple[float, float]:
    """Median and 99th percentile, in ms, from the last byte read to the second publication."""
    frames = int(rate * seconds)
    controller, terminal = os.openpty()
    tty.setraw(terminal)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    reader = context.Process(target=_relay_in, args=(os.ttyname(terminal), frames, theirs))
    reader.start()
    writer = context.Process(target=_relay_out, args=(ours.recv(), frames, theirs))
    writer.start()
    ours.recv()  # The two are connected.
    started = time.monotonic()
    with os.fdopen(controller, "wb") as line:
        for frame in range(frames):
            time.sleep(max(0.0, started + frame / rate - time.monotonic()))
            line.write(bytes(FRAME_BYTES))
            line.flush()
        median, p99 = 1000 * np.percentile(ours.recv(), [50, 99])
    reader.join()
    writer.join()
    os.close(terminal)
    return median, p99


def _relay_in(port: str, frames: int, parent: Connection) -> None:
    with zmq.Context() as context, context.socket(zmq.XPUB) as out, Path(port).open("rb") as line:
        out.setsockopt(zmq.SNDHWM, 0)
        parent.send(out.bind_to_random_port("tcp://127.0.0.1"))
        out.recv()
        parent.send("connected")
        for _ in range(frames):
            frame = line.read(FRAME_BYTES)
            out.send(struct.pack("d", time.time()) + frame)


def _relay_out(port: int, frames: int, parent: Connection) -> None:
    with zmq.Context() as context, context.socket(zmq.SUB) as into, context.socket(zmq.PUB) as out:
        out.bind_to_random_port("tcp://127.0.0.1")
        into.subscribe(b"")
        into.connect(f"tcp://127.0.0.1:{port}")
        latencies = []
        for _ in range(frames):
            message = into.recv()
            out.send(message)
            latencies.append(time.time() - struct.unpack_from("d", message)[0])
        parent.send(latencies)


def bare_imports() -> float:
    started = time.perf_counter()
    libraries = "import h5py, numba, numpy, scipy.sparse.linalg, serial, zmq"
    subprocess.run([sys.executable, "-c", libraries], check=True)
    return time.perf_counter() - started


def report_flow(title: str, run: Run, relay: tuple[float, float]) -> None:
    summary = run.summary
    print(f"\n{title}")
    print(
        f"  {summary['frames']} frames at {run.frames_per_second:.1f} a second: "
        f"{run.frames_on_disk} on disk, {summary['images']} images, "
        f"{summary['missing_frames']} missing"
    )
    for key, bare in zip(("median", "p99"), relay, strict=True):
        ours = summary["latency_ms"][key]
        print(f"  latency {key:<6} {ours:7.2f} ms, {ours / bare:5.1f} × the relay's {bare:.2f} ms")
    for role, series in sorted(run.memory.items()):
        if len(series) >= 4:
            # Buffers fill at first, so growth is the slope over the second half.
            when, size = np.array(series[len(series) // 2 :]).T
            growth = 60 * np.polyfit(when - when[0], size, 1)[0] / MEGABYTE
            peak = max(resident for _, resident in series) / MEGABYTE
            print(f"  {role:<10} peak {peak:4.0f} MB, growth {growth:+5.1f} MB a minute")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="of each measured run")
    parser.add_argument("--starts", type=int, default=3, help="how many warm starts to time")
    arguments = parser.parse_args()
    seconds = arguments.seconds
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")

    run_demo(50, 0.5, viewer=True)  # Fills the caches, which is what makes a start warm.
    imports = float(np.median([bare_imports() for _ in range(arguments.starts)]))
    print(f"\nLaunch to first image, median of {arguments.starts} warm starts")
    for title, viewer in (("headless", False), ("with the viewer", True)):
        starts = [run_demo(50, 0.5, viewer=viewer).first_image for _ in range(arguments.starts)]
        start = float(np.median(starts))
        print(f"  {title:<16} {start:.2f} s, {start / imports:.1f} × bare imports' {imports:.2f} s")

    slow, fast = (bare_relay(rate, min(seconds, 10.0)) for rate in (50, 1000))
    report_flow("50 frames/s, headless", run_demo(50, seconds), slow)
    report_flow("50 frames/s, viewer offscreen", run_demo(50, seconds, viewer=True), slow)
    report_flow("1,000 frames/s, headless", run_demo(1000, seconds), fast)


if __name__ == "__main__":
    main()
