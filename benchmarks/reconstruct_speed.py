"""`ohmscope reconstruct` on an hour's recording at 50 frames/s: its time and its memory.

    python -m benchmarks.reconstruct_speed [--minutes 60] [--scene chest]

The yardstick is writing as many bytes to the same folder, 3 GB for an hour. Needs a POSIX system.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import (
    peak_megabytes,
)
from daq.formats import open_source
from daq.recording import FrameWriter
from daq.stream import Frame, Reference
from simulator.record import record_scene

RATE = 50
SCENE_SECONDS = 60


def record(scene: Path, folder: Path, frames: int) -> None:
    """The recording of a scene over and over, since simulating an hour would take minutes."""
    with open_source(scene) as archive:
        info, read = archive.info, archive.read(0, len(archive))
    folder.mkdir()
    with FrameWriter(folder, info) as writer:
        writer.append(Reference(0, 0.0, read.voltages.mean(axis=0), "the mean frame"))
        for index in range(frames):
            row, now = index % len(read), index / RATE
            measured = read.voltages[row], read.contact_impedances[row], read.auxiliary[row]
            writer.append(Frame(index, index, now, now, now, *measured))
            # A child's peak memory starts from its parent's, so the queue must stay short.
            while index - writer.written > 2000 and not writer.problem:
                time.sleep(0.01)


def reconstruct(source: Path, out: Path, *flags: str) -> tuple[float, float, float]:
    """Seconds by the clock and of the processor, and the peak memory in MB."""
    command = [sys.executable, "-m", "ohmscope", "reconstruct", str(source), "--out", str(out)]
    start = time.perf_counter()
    process = subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit("reconstruct failed.")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_megabytes(usage)


def plain_write(path: Path, size: int) -> float:
    block, start = np.random.default_rng(0).bytes(2**23), time.perf_counter()
    with path.open("wb") as file:
        for _ in range(size // len(block)):
            file.write(block)
        os.fsync(file.fileno())
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--scene", default="chest")
    arguments = parser.parse_args()
    minutes = arguments.minutes
    with tempfile.TemporaryDirectory() as scratch:
        scene = Path(scratch, "scene")
        record_scene(scene, arguments.scene, SCENE_SECONDS, rate=RATE)
        for share in (0.1, 1):
            folder = Path(scratch, str(share))
            folder.mkdir()
            source, out = folder / "recording", folder / "images.npz"
            record(scene, source, round(share * minutes * 60 * RATE))
            reconstruct(source, folder / "fills-the-cache.npz", "--frame", "1")
            wall, processor, megabytes = reconstruct(source, out)
            size = out.stat().st_size
            out.unlink()
            print(
                f"{share * minutes:g} minutes: {wall:.1f} s ({processor:.1f} s of the processor), "
                f"{megabytes:.0f} MB at most; only writing {size / 1e9:.2f} GB takes "
                f"{plain_write(out, size):.1f} s"
            )


if __name__ == "__main__":
    main()
