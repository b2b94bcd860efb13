"""A series solver that follows a body away from its reference, by expanding the model anew.

All is counted in frames, never by the clock, so a replay decides and changes over exactly as the
live run did. The new expansion is made on a thread meanwhile; if it is late, the frame waits.
"""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_protocol.errors import InputError
from recon.inverse.direct.second_order import SecondOrderSolver, SpanSolver
from recon.inverse.forward_map import ForwardMap, Point
from recon.inverse.framewise import energy
from recon.inverse.problem import Problem
from recon.inverse.whitening import Whitening
from recon.kernels.second_order import Doubles, add_complete
from recon.kernels.tables import Floats

PERIOD_SECONDS = 10.0
"""Of each stage: averaging, which must span breaths; working out the expansion; changing over."""

ASSUMED_FRAME_RATE = 50.0

# The guard's step, on a period's mean frame, below which the body has left the operating point,
# and above which the reference's own expansion will do again.
_LEFT = 0.7
_BACK = 0.85

# The full model must bring the cost down to this share, or nonlinearity is not what is wrong.
_WORTHWHILE = 0.7
_LONGEST_REST = 32
_ITERATIONS = 12


class OperatingPoint(NamedTuple):
    solver: SecondOrderSolver
    """It images the change from the point."""
    coefficients: Floats
    explained: float
    """One less the relative misfit of the point itself."""


class Relinearising(SpanSolver):
    def __init__(self, base: SecondOrderSolver, frame_rate: float | None) -> None:
        self.problem, self.span, self._base = base.problem, base.span, base
        self._period = max(1, round(PERIOD_SECONDS * (frame_rate or ASSUMED_FRAME_RATE)))
        self._usable = np.flatnonzero(base.problem.weights)
        self._total, self._counted, self._seen = np.zeros(len(self._usable)), 0, 0
        # None stands for the reference. While the two differ, the image passes to the new.
        self._old: OperatingPoint | None = None
        self._new: OperatingPoint | None = None
        self._pending: Future[OperatingPoint | None] | None = None
        self._rest, self._next_rest = 0, 1
        self._count(np.empty((0, len(base.problem.weights))))  # Compile before the first frame.

    def fill(self, real: Doubles, coefficients: Floats) -> tuple[float, float]:
        if self._old or self._new:
            step, trust = self.fill_many(real[None], coefficients[None])[0].tolist()
        else:
            step, trust = self._base.fill(real, coefficients)
            self._count(real[None])
        return step, trust

    def fill_many(self, real: Doubles, coefficients: Floats) -> Doubles:
        verdicts = self._base.fill_many(real, coefficients)
        ends = range(self._period - self._seen, len(real), self._period)
        for part in map(slice, [0, *ends], [*ends, len(real)]):
            if self._old or self._new:
                plain = np.hstack([coefficients[part, 0], verdicts[part]])
                mixed = self._at(self._new, real[part], plain)
                if self._old is not self._new:
                    old = self._at(self._old, real[part], plain)
                    share = (self._seen + np.arange(len(old))[:, None]) / self._period
                    mixed = old + share**2 * (3 - 2 * share) * (mixed - old)
                coefficients[part, 0], verdicts[part] = mixed[:, :-2], mixed[:, -2:]
            self._count(real[part])
        return verdicts

    def skip(self, voltages: NDArray[Any]) -> None:
        """Take note of a frame without imaging it."""
        self._count(self.problem.calibration.real(voltages)[None])

    def _at(self, point: OperatingPoint | None, real: Doubles, plain: Doubles) -> Doubles:
        """A row a frame: the coefficients, the step and the trust. `plain` is the reference's."""
        if point is None:
            return plain
        change = np.empty((len(real), 2, self.span.rank), np.float32)
        verdicts = point.solver.fill_many(real, change) * (1, point.explained)
        return np.hstack([point.coefficients + change[:, 0], verdicts])

    def _count(self, real: Doubles) -> None:
        """Of frames within one period."""
        self._counted += add_complete(real, self._usable, self._total)
        self._seen += len(real)
        if self._seen == self._period:
            self._end_period()
            self._total[:], self._counted, self._seen = 0, 0, 0

    def _end_period(self) -> None:
        self._old = self._new
        if self._pending is not None:
            found, self._pending = self._pending.result(), None
            self._new = found or self._new
            self._rest = 0 if found else self._next_rest
            self._next_rest = 1 if found else min(2 * self._next_rest, _LONGEST_REST)
        elif self._rest:
            self._rest -= 1
        elif 2 * self._counted > self._period:
            mean = self.problem.calibration.reference.copy()
            mean[self._usable] = self._total / self._counted
            self._review(mean)

    def _review(self, mean: Doubles) -> None:
        plain = np.empty((2, self.span.rank), np.float32)
        step, trust = self._base.fill(mean, plain)
        if step >= _BACK:
            self._new = None
            return
        present = self._at(self._new, mean[None], np.append(plain[0], (step, trust))[None])[0]
        if present[-2] < _LEFT:
            worker = ThreadPoolExecutor(1, "relinearisation")
            self._pending = worker.submit(operating_point, self._base, mean, present[:-2])
            worker.shutdown(wait=False)


def operating_point(
    base: SecondOrderSolver, mean: Doubles, start: Doubles
) -> OperatingPoint | None:
    """The expansion round the full model's image of `mean`; None if `start` fits about as well."""
    problem = base.problem
    subspace, calibration = problem.subspace, problem.calibration
    try:
        found = _fit(problem, calibration.data(mean)[0], start)
    except InputError:  # No body is like these readings.
        return None
    if found is None:
        return None
    coefficients, point, explained = found
    moved = replace(
        subspace,
        model=replace(subspace.model, conductivity=point.solution.conductivity),
        voltages=point.voltages,
        first_order=ForwardMap(subspace).jacobian(point) @ subspace.basis.T,
    )
    calibration = replace(calibration, reference=mean, model_voltages=calibration.as_model(mean))
    solver = type(base)(replace(problem, subspace=moved, calibration=calibration), 1.0)
    return OperatingPoint(solver, coefficients.astype(np.float32), explained)


def _fit(problem: Problem, data: Doubles, start: Doubles) -> tuple[Doubles, Point, float] | None:
    """Gauss-Newton in the series solver's own directions, with its own cost."""
    forward, weights = ForwardMap(problem.subspace), problem.weights
    whitening = Whitening(weights, problem.nuisance)
    basis = problem.prior.deviation * problem.subspace.basis[: len(start)].T.astype(np.float64)

    def visit(coefficients: Doubles) -> tuple[float, Doubles, Point, Doubles]:
        point = forward.at(basis @ coefficients)
        residual = whitening(weights * (data - point.data))
        return energy(residual) + energy(coefficients), coefficients, point, residual

    if not forward.admits(basis @ start):
        start = 0 * start
    here = first = visit(start)
    for _ in range(_ITERATIONS):
        cost, coefficients, point, residual = here
        slopes = whitening(weights[:, None] * (forward.jacobian(point) @ basis))
        curvature = slopes.T @ slopes + np.eye(len(start))
        change = np.linalg.solve(curvature, slopes.T @ residual - coefficients)
        tries = (coefficients + 0.5**k * change for k in range(6))
        visits = (visit(each) for each in tries if forward.admits(basis @ each))
        here = next((there for there in visits if there[0] < cost), here)
        if here[0] > 0.995 * cost:
            break
    cost, coefficients, point, residual = here
    if not cost < _WORTHWHILE * first[0]:
        return None
    return coefficients, point, max(0.0, 1 - (energy(residual) / energy(weights * data)) ** 0.5)
