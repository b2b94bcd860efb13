"""How far each kernel is from what this machine could do, on one thread.

    python -m benchmarks.kernel_limits

The limits are measured in the same run: arithmetic by a large matrix product of the same precision,
and memory by summing an array of the size that the kernel reads. The slower of the two is the
kernel's floor. Each kernel runs alone here, so it finds more in the cache than it does in a frame.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import ohmscope as om
from recon.inverse.direct.second_order import SecondOrderSolver
from recon.inverse.direct.third_order import network_of
from recon.inverse.iterative.modal_map import ModalMap
from recon.kernels import sparse, tables, third_order
from recon.kernels.lanes import aligned_zeros
from recon.kernels.pixels import interpolate


class Kernel(NamedTuple):
    name: str
    run: Callable[[], object]
    operations: float
    touched: list[Any]
    precision: type = np.float32


def seconds(run: Callable[[], object]) -> float:
    """The best of several rounds."""
    rounds = []
    for _ in range(12):
        start, count = time.process_time(), 0
        while time.process_time() - start < 0.02:
            for _ in range(5):
                run()
            count += 5
        rounds.append((time.process_time() - start) / count)
    return min(rounds)


def kernels() -> list[Kernel]:
    model, scheme = om.Model.disc(16, 2800), om.Scheme.adjacent(16)
    imager = om.Imager(model, scheme, model.voltages(scheme))
    solver = SecondOrderSolver(imager.problem, 1.0)
    tensor, basis = solver.operator.tensor, solver.span.table.digits
    ones, out = np.ones(tensor.shape[1], np.float32), aligned_zeros((2, 4096))
    corners, weights = imager.grid.interpolation.corners, imager.grid.interpolation.weights
    nodal = np.ones((1, len(model.mesh.nodes)), np.float32)

    network, forward = network_of(model), ModalMap(imager.problem.subspace)
    work, image = aligned_zeros((3, *network.fields.shape)), np.ones(model.elements, np.float32)
    blank, entries, links = 0 * network.fields, len(network.rows), len(network.ends)
    conductivity, origin = np.asarray(model.conductivity), forward.at(np.zeros(forward.size))
    factor, rows = origin.solution[1], forward.differentiate(origin).rows
    nodes = network.fields.shape[1]
    return [
        Kernel("T(c, c)", lambda: tables.combine(tensor, ones, out[0]), 2 * tensor.size, [tensor]),
        Kernel(
            "the guard's two products",
            lambda: tables.combine_two(tensor, ones, ones, out),
            4 * tensor.size,
            [tensor],
        ),
        Kernel("values", lambda: tables.combine(basis, ones, out[0]), 2 * basis.size, [basis]),
        Kernel(
            "pixels from nodes",
            lambda: interpolate(corners, weights, nodal, out[:1]),
            2 * weights.size,
            [corners, weights, out[0]],
        ),
        Kernel(
            "back substitution",
            lambda: sparse.substitute_back(*network[:3], blank),
            32 * entries,
            [*network[:3], blank],
        ),
        Kernel(
            "third-order term",
            lambda: third_order.transfer_term(*network, image, work),
            32 * (2 * entries + 8 * links + 32 * nodes),
            [*network, work],
        ),
        Kernel(
            "assemble, factor and read",
            lambda: forward.system.factor(conductivity),
            float((np.diff(network.starts) ** 2).sum()) + 32 * entries,
            [*factor, network.rows, forward.system.assembly.data],
            np.float64,
        ),
        Kernel(
            "Jacobian and its Gram matrix",
            lambda: forward.differentiate(origin),
            # Two products and four corners an element, then the Gram matrix in double precision.
            12 * model.elements * len(rows) + 32 * entries + 2 * len(rows) * rows.size,
            [*factor, network.fields, forward.system.slopes, rows],
        ),
    ]


def main() -> None:
    peak: dict[type, float] = {}
    for precision in (np.float32, np.float64):
        square = np.ones((400, 400), precision)
        peak[precision] = 2 * 400**3 / seconds(partial(np.matmul, square, square))
        print(f"{precision.__name__}: {peak[precision] / 1e9:.0f} GFLOP/s")
    print(f"{'':30}{'kB':>6}{'µs':>8}{'arithmetic':>12}{'memory':>8}  times its floor")
    for kernel in kernels():
        size = sum(array.nbytes for array in kernel.touched)
        block = aligned_zeros((size // 4,))
        block[:] = 1
        memory = seconds(partial(np.dot, block, block))
        arithmetic, taken = kernel.operations / peak[kernel.precision], seconds(kernel.run)
        print(
            f"{kernel.name:30}{size / 1e3:6.0f}{taken * 1e6:8.1f}{arithmetic * 1e6:12.1f}"
            f"{memory * 1e6:8.1f}  {taken / max(memory, arithmetic):.1f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
