"""Whole frames through `Imager`, beside pyEIT's `JAC.solve` and `JAC.gn`, on one thread.

    python -m benchmarks.frame_speed [--electrodes 16] [--elements 2800] [--skip-gauss-newton]

Both image the same changing frames, on meshes of at least the same size, in alternating rounds.
Times are the processor's, so other programs disturb them less.
"""

import argparse
import itertools
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ohmscope as om
from benchmarks.measuring import (
    one_thread_and_empty_cache,
    seconds_a_frame,
)

ROUNDS = 20
FRAMES = 100


def breathing(scheme: om.Scheme) -> NDArray[np.float64]:
    """Lungs that fall to half the background's conductivity, with 0.1 % noise. Frame 0 is empty.

    Such clean data keep the most directions in the image, so they are the slowest case.
    """
    body = om.Model.disc(scheme.electrodes, 9000)
    x, y = body.centres.T
    lungs = ((np.abs(x) - 0.45) / 0.25) ** 2 + (y / 0.45) ** 2 < 1
    frames = np.array([body.voltages(scheme, 1 - d * lungs) for d in np.linspace(0, 0.5, FRAMES)])
    return frames * np.random.default_rng(0).normal(1, 1e-3, frames.shape)


def pyeit_solver(electrodes: int, elements: int) -> tuple[Any, int]:
    """Its Jacobian solver, set up on its coarsest disc of at least that many elements."""
    from pyeit import mesh
    from pyeit.eit import jac, protocol

    spacing = 1.01 * np.sqrt(np.pi / (elements * np.sqrt(3) / 4))
    while len((disc := mesh.create(electrodes, h0=spacing)).element) < elements:
        spacing *= 0.998 * np.sqrt(len(disc.element) / elements)
    scheme = protocol.create(electrodes, dist_exc=1, step_meas=1, parser_meas="rotate_meas")
    solver = jac.JAC(disc, scheme)
    solver.setup(p=0.5, lamb=0.01, method="kotre", perm=1, jac_normalized=True)
    return solver, len(disc.element)


def as_shown(image: om.Image) -> object:
    """All that a live run takes from an image."""
    return image.pixels, image.linear_pixels, image.mean


def gauss_newton(model: om.Model, scheme: om.Scheme, frames: NDArray[Any], peer: Any) -> None:
    """Our iteration is a whole call's time over its iterations, so it holds every overhead."""
    measured = 1.1 * peer.fwd.solve_eit()
    iterations: list[str] = []
    imager = om.Imager(
        model, scheme, frames[0], "gauss-newton", progress=iterations.append, frame_rate=50
    )
    rounds = []
    for _ in range(3):
        start = time.process_time()
        peer.gn(measured, maxiter=1)
        theirs = time.process_time() - start
        iterations.clear()
        start = time.process_time()
        for frame in frames[FRAMES // 2 :]:
            _ = imager(frame).values
        rounds.append((theirs, (time.process_time() - start) / len(iterations)))
    theirs, ours = np.median(rounds, axis=0)
    print(f"pyEIT, one Gauss-Newton iteration: {theirs:.2f} s")
    print(f"ohmscope, one iteration: {ours * 1e3:.2f} ms, {theirs / ours:.0f} times faster")

    iterations.clear()
    start = time.process_time()
    for counter, frame in enumerate(frames):
        as_shown(imager(frame, counter))
    each = (time.process_time() - start) / FRAMES
    print(f"a live frame, warm-started: {each * 1e3:.1f} ms, {len(iterations) / FRAMES} iterations")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--electrodes", type=int, default=16)
    parser.add_argument("--elements", type=int, default=2800)
    parser.add_argument("--skip-gauss-newton", action="store_true", help="pyEIT's is slow")
    arguments = parser.parse_args()

    scheme = om.Scheme.adjacent(arguments.electrodes)
    frames = breathing(scheme)
    peer, elements = pyeit_solver(arguments.electrodes, arguments.elements)
    model = om.Model.disc(arguments.electrodes, elements)
    print(f"{len(scheme)} readings; elements: ohmscope {model.elements}, pyEIT {elements}")

    # A small problem first, so that compiling the kernels is not counted as set-up.
    small = om.Model.disc(8, 200)
    om.Imager(small, om.Scheme.adjacent(8), small.voltages(om.Scheme.adjacent(8)))
    for cache in ("empty", "filled"):
        start = time.perf_counter()
        imager = om.Imager(model, scheme, frames[0])
        print(f"set-up with the cache {cache}: {time.perf_counter() - start:.2f} s")

    cubic = om.Imager(model, scheme, frames[0], "cubic")
    counters = itertools.count()

    times = seconds_a_frame(
        {
            "pyEIT, linear": lambda frame: peer.solve(frame, frames[0], normalize=True),
            "ohmscope, guarded quadratic": lambda frame: imager(frame).values,
            "the same, with 64 × 64 pixels": lambda frame: imager(frame).pixels,
            "live: two pictures and the mean": lambda v: as_shown(imager(v, next(counters))),
            "ohmscope, guarded cubic": lambda frame: cubic(frame).values,
        },
        frames,
        ROUNDS,
    )
    for name, seconds in times.items():
        print(f"{name:32} {seconds * 1e6:7.0f} µs {seconds / times['pyEIT, linear']:6.2f} of pyEIT")
    if not arguments.skip_gauss_newton:
        gauss_newton(model, scheme, frames, peer)


if __name__ == "__main__":
    with one_thread_and_empty_cache():
        main()
