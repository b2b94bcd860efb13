"""The set-up and one live quadratic frame of a 3D body, on one thread.

    python -m benchmarks.frame_3d [--electrodes 32] [--elements 30000]

A frame is what the live service works out: the image, its slices and those of the linear image.
The peer is the least that any linear method does: one product with a dense matrix of single
precision, readings to elements.
"""

import argparse
import time

import numpy as np
from numpy.typing import NDArray

import ohmscope as om
from benchmarks.measuring import (
    one_thread_and_empty_cache,
    peak_megabytes,
    seconds_a_frame,
)

FRAMES = 6
ROUNDS = 40


def rising_ball(scheme: om.Scheme, elements: int) -> NDArray[np.float64]:
    """A ball of half the conductivity, on another mesh, with 0.1 % noise. Frame 0 is empty."""
    body = om.Model.cylinder(scheme.electrodes, elements * 4 // 3)
    frames = [body.voltages(scheme)]
    for z in np.linspace(0.6, 1.4, FRAMES - 1):
        inside = np.linalg.norm(body.centres - [0.4, 0, z], axis=1) < 0.35
        frames.append(body.voltages(scheme, 1 - 0.5 * inside))
    return frames * np.random.default_rng(0).normal(1, 1e-3, (FRAMES, scheme.readings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--electrodes", type=int, default=32)
    parser.add_argument("--elements", type=int, default=30_000)
    arguments = parser.parse_args()
    scheme = om.Scheme.adjacent(arguments.electrodes)
    reference, *others = rising_ball(scheme, arguments.elements)
    frames = np.array(others)

    for cache in ("empty", "filled"):
        wall, processor = time.perf_counter(), time.process_time()
        model = om.Model.cylinder(arguments.electrodes, arguments.elements)
        imager = om.Imager(model, scheme, reference)
        _ = imager(reference).pixels
        print(
            f"set-up with the cache {cache}: {time.process_time() - processor:.1f} s of processor "
            f"time, {time.perf_counter() - wall:.1f} s by the clock; "
            f"peak memory {peak_megabytes() / 1e3:.2f} GB"
        )
    print(f"{model}, {scheme.readings} readings, pictures of {imager.grid.shape}")

    def live(frame: NDArray[np.float64]) -> object:
        image = imager(frame)
        return image.pixels, image.linear_pixels

    matrix = np.full((model.elements, scheme.readings), 0.5, dtype=np.float32)
    contenders = {
        "a dense linear operator": lambda frame: matrix @ frame.astype(np.float32),
        "guarded quadratic": lambda frame: imager(frame).values,
        "live: that, the linear image and slices": live,
    }
    # Each on its own: in turns, they would push each other's tables out of the processor's cache.
    times = {
        name: seconds_a_frame({name: work}, frames, ROUNDS)[name]
        for name, work in contenders.items()
    }
    peer = times["a dense linear operator"]
    for name, seconds in times.items():
        print(f"{name:40} {seconds * 1e3:6.2f} ms {seconds / peer:6.2f} of the dense operator")


if __name__ == "__main__":
    with one_thread_and_empty_cache():
        main()
