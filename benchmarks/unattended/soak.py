"""Millions of frames through the real processes, each checked against what was sent.

    python -m benchmarks.unattended.soak [--frames 5000000] [--rate 1000] [--pixels 32] [--viewer]

Finished files are checked and deleted on the way, so 3 GB of disk are enough. Two subscribers that
never read stay connected. The exit status is 1 if a frame is lost or memory grows.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.unattended.audit import Hole, find_holes, read_rows
from benchmarks.unattended.chain import Chain, TrialError
from benchmarks.unattended.instrument import Instrument
from daq.recording.folder import numbered_files

MOST_GROWTH = 0.02
"""Of a process's memory, from the second quarter of the run to the last."""
_SAMPLES = 400
_LONGEST_TURN = 5.0


@dataclass(frozen=True)
class Soak:
    sent: int
    recorded: int
    holes: list[Hole]
    summary: dict[str, Any]
    memory: dict[str, list[tuple[int, int]]]
    """For each process, (frames sent, resident bytes)."""

    def quarters(self, process: str) -> NDArray[np.float64]:
        """The median megabytes in each quarter of the run."""
        sent, size = np.array(self.memory[process]).T
        quarter = np.minimum(4 * sent // self.sent, 3)
        return np.array([np.median(size[quarter == each]) / 1e6 for each in range(4)])


def run_soak(folder: Path, frames: int, rate: float, *, pixels: int, viewer: bool) -> Soak:
    flags = ["--rate", str(rate), "--pixels", str(pixels), "--rotate-mb", "200"]
    flags += ["--screenshot", str(folder / "window.png")] if viewer else []
    memory, checks = defaultdict(list), dict[Path, Future[NDArray[np.void]]]()
    with (
        # In a process of its own, since the instrument in this one must keep its pace.
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _be_nice) as checker,
        Instrument(folder / "port", seed=0) as instrument,
        Chain(folder, instrument.port, flags) as chain,
    ):
        chain.start(with_dials=False)
        chain.add_stalled_subscribers()
        while (sent := instrument.sent) < frames:
            time.sleep(min(frames / rate / _SAMPLES, _LONGEST_TURN))
            chain.until(lambda: instrument.sent > sent, "frames")
            for name, size in _resident_bytes(chain).items():
                memory[name].append((sent, size))
            for path in numbered_files(chain.recording, "frames")[:-1]:
                checks[path] = checks.get(path) or checker.submit(_read_and_delete, path)
            for path in numbered_files(chain.recording, "images")[:-1]:
                path.unlink()
        summary = chain.finish()
        for path in numbered_files(chain.recording, "frames"):
            checks[path] = checks.get(path) or checker.submit(_read_and_delete, path)
        parts = [check.result() for check in checks.values()]
    holes = find_holes(parts, instrument.ledger, 1 / rate)
    return Soak(instrument.sent, sum(map(len, parts)), holes, summary, memory)


def _be_nice() -> None:
    os.nice(10)


def _read_and_delete(path: Path) -> NDArray[np.void]:
    rows = read_rows(path)
    path.unlink()
    return rows


def _resident_bytes(chain: Chain) -> dict[str, int]:
    processes = {"supervisor": chain.supervisor}
    processes |= dict(zip(("driver", "standby"), chain.workers("driver"), strict=False))
    processes |= {role: each for role in ("recon", "viewer") for each in chain.workers(role)}
    return {name: process.memory_info().rss for name, process in processes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=5_000_000)
    parser.add_argument("--rate", type=float, default=1000.0, help="frames a second")
    parser.add_argument("--pixels", type=int, default=32, help="across an image")
    parser.add_argument("--viewer", action="store_true", help="also run the viewer, offscreen")
    arguments = parser.parse_args()
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            soak = run_soak(
                Path(scratch),
                arguments.frames,
                arguments.rate,
                viewer=arguments.viewer,
                pixels=arguments.pixels,
            )
        except TrialError as error:
            sys.exit(str(error))
        finally:
            print(Path(scratch, "stderr.txt").read_text()[-3000:], file=sys.stderr)
    counts = ("images", "skipped_frames", "missing_frames", "gaps", "restarts")
    print(f"{soak.sent:,} frames sent, {soak.recorded:,} recorded, {len(soak.holes)} holes")
    print(", ".join(f"{key} {soak.summary[key]:,}" for key in counts))
    print(
        "latency, ms: {median:.1f} (median), {p99:.1f} (p99)".format(**soak.summary["latency_ms"])
    )
    print(f"{'resident MB':12}{'median of each quarter':>32}{'peak':>8}")
    grown = []
    for process, samples in soak.memory.items():
        quarters, peak = soak.quarters(process), max(size for _, size in samples) / 1e6
        print(f"{process:12}{''.join(f'{each:8.1f}' for each in (*quarters, peak))}")
        grown += [process] * bool(quarters[3] > (1 + MOST_GROWTH) * quarters[1])
    if soak.holes or grown:
        sys.exit(f"Failed: {len(soak.holes)} holes; memory grew in: {', '.join(grown) or 'none'}.")


if __name__ == "__main__":
    main()
