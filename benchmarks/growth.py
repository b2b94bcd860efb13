"""How set-up, a frame and memory grow with the elements and with the electrodes, on one thread.

    python -m benchmarks.growth [ELECTRODES,ELEMENTS ...]

Each size runs in a process of its own, with an empty cache, on clean data of the adjacent scheme.
It takes about three minutes, half of them for 128 electrodes. Needs a POSIX system.
"""

import multiprocessing
import sys
import time

import numpy as np

import ohmscope as om
from benchmarks.measuring import (
    one_thread_and_empty_cache,
    peak_megabytes,
)

SIZES = [(16, 2800), (16, 28_000), (32, 4500), (64, 4500), (128, 4500)]
METHODS = ("quadratic", "cubic", "gauss-newton")


def measure(electrodes: int, elements: int, quietly: bool = False) -> None:
    scheme, body = om.Scheme.adjacent(electrodes), om.Model.disc(electrodes, int(1.3 * elements))
    spot = np.linalg.norm(body.centres - (0.4, 0.1), axis=1) < 0.3
    reference, frame = body.voltages(scheme), body.voltages(scheme, 1 - 0.3 * spot)
    model = om.Model.disc(electrodes, elements)
    for method in METHODS:
        iterations: list[str] = []
        start = time.process_time()
        imager = om.Imager(model, scheme, reference, method, progress=iterations.append)
        trust = imager(frame).trust
        ready, frames = time.process_time(), 0
        iterations.clear()
        while time.process_time() - ready < 0.3:
            _ = imager(frame).values
            frames += 1
        each = (time.process_time() - ready) / (len(iterations) or frames)
        if not quietly:
            print(
                f"{electrodes:10}{model.elements:10}  {method:14}{ready - start:8.1f}"
                f"{each * 1e3:10.2f}{peak_megabytes():10.0f}{trust:7.2f}",
                flush=True,
            )
        del imager


def alone(electrodes: int, elements: int) -> None:
    with one_thread_and_empty_cache():
        measure(8, 200, quietly=True)  # Loading the kernels is not part of the set-up.
        measure(electrodes, elements)


def main() -> None:
    sizes = [tuple(map(int, size.split(","))) for size in sys.argv[1:]] or SIZES
    print("Gauss-Newton's time is an iteration's. Set-up and memory build on the rows above.")
    print(f"{'electrodes':>10}{'elements':>10}  {'method':14}set-up s  frame ms   peak MB  trust")
    for size in sizes:
        sys.stdout.flush()
        process = multiprocessing.get_context("spawn").Process(target=alone, args=size)
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"The size {size} failed.")


if __name__ == "__main__":
    main()
