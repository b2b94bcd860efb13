"""The linear image and its guarded quadratic correction, at frame rate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recon.inverse.direct.batches import FRAMES, BatchOperator
from recon.inverse.direct.complex_images import ComplexSecondOrder
from recon.inverse.direct.reduction import Reduction
from recon.inverse.framewise import SMALLEST_SHARE_OF_READINGS
from recon.inverse.problem import Problem, Solver
from recon.inverse.span import Span, SpanEstimate
from recon.kernels.lanes import padded
from recon.kernels.second_order import Doubles, Operator, pack_tensor, solve_frame
from recon.kernels.tables import Floats

# Elements × electrodes. A larger model could not be expanded anew in the time that it is given.
_LARGEST_TO_FOLLOW = 160_000

_FEWEST_FOR_PRODUCTS = 32


class SpanSolver(ABC):
    """A `Solver` whose images are coefficients of a `Span`."""

    problem: Problem
    span: Span

    @abstractmethod
    def fill(self, real: Doubles, coefficients: Floats) -> tuple[float, float]:
        """Write one frame's coefficients (2, rank), and return its step and trust."""

    def fill_many(self, real: Doubles, coefficients: Floats) -> Doubles:
        """The same with frames as the first axis. Returns (frames, 2)."""
        return np.reshape(list(map(self.fill, real, coefficients)), (-1, 2))

    def solve(self, voltages: NDArray[Any]) -> SpanEstimate:
        coefficients = np.empty((2, self.span.rank), np.float32)
        step, trust = self.fill(self.problem.calibration.real(voltages), coefficients)
        return SpanEstimate(self.span, coefficients, step, trust)

    def solve_many(self, voltages: NDArray[Any]) -> SpanEstimate:
        real = self.problem.calibration.real(voltages)
        coefficients = np.empty((len(real), 2, self.span.rank), np.float32)
        return SpanEstimate(self.span, coefficients, *self.fill_many(real, coefficients).T)


class SecondOrderSolver(SpanSolver):
    def __init__(self, problem: Problem, longest_step: float) -> None:
        self.problem, self.longest_step = problem, longest_step
        self._weights = problem.weights
        reduction = Reduction.of(problem)
        self.span = Span(reduction.basis)
        self._state_shape = 4, padded(self.span.rank)
        self.operator = self._prepare(reduction)
        # The same readings tend to stay missing, so their operator is worth keeping.
        self._operator_without = lru_cache(maxsize=4)(self._build_without)
        # Compile, or load the compiled code, before the first frame.
        self.solve(problem.calibration.reference)

    def following(self, frame_rate: float | None) -> SpanSolver:
        """A solver for consecutive frames, which expands the model anew if the body drifts far."""
        model = self.problem.subspace.model
        if not self.longest_step or model.elements * model.electrodes > _LARGEST_TO_FOLLOW:
            return self
        from recon.inverse.direct.relinearisation import Relinearising  # It builds on this module.

        return Relinearising(self, frame_rate)

    def fill(self, real: Doubles, coefficients: Floats) -> tuple[float, float]:
        step, trust = self._run(self.operator, real, coefficients)
        if step == step:
            return step, trust
        present = np.isfinite(real)
        share = float(present[self._weights > 0].mean())
        if share >= SMALLEST_SHARE_OF_READINGS:
            step, trust = self._run(self._operator_without(present.tobytes()), real, coefficients)
            if step == step:
                return step, trust * share
        coefficients[:] = np.nan
        return 0.0, 0.0

    def fill_many(self, real: Doubles, coefficients: Floats) -> Doubles:
        if len(real) < _FEWEST_FOR_PRODUCTS:
            return super().fill_many(real, coefficients)
        verdicts = np.empty((len(real), 2))
        for start in range(0, len(real), FRAMES):
            part = slice(start, start + FRAMES)
            verdicts[part] = self._batch.fill(real[part], self.longest_step, coefficients[part])
        for frame in np.flatnonzero(np.isnan(verdicts[:, 0])):
            verdicts[frame] = self.fill(real[frame], coefficients[frame])
        return verdicts

    @cached_property
    def _batch(self) -> BatchOperator:
        return BatchOperator(self.operator)

    def _prepare(self, reduction: Reduction) -> Any:
        """What `_run` needs for one set of readings."""
        rows = np.vstack([reduction.projection, reduction.excused])
        return Operator(
            reduction.channels,
            np.ascontiguousarray(rows, dtype=np.float32),
            *pack_tensor(reduction.form),
            reduction.singular_values.astype(np.float32),
            np.ascontiguousarray(reduction.rotation, dtype=np.float32),
            reduction.noise_energy,
        )

    def _run(self, operator: Any, real: Doubles, coefficients: Floats) -> tuple[float, float]:
        state = np.empty(self._state_shape, np.float32)
        return solve_frame(*operator, self.longest_step, real, coefficients, state)[:2]

    def _build_without(self, present: bytes) -> Any:
        weights = self._weights * np.frombuffer(present, dtype=np.bool_)
        return self._prepare(Reduction.of(self.problem, weights))


def linear(problem: Problem) -> Solver:
    """The second-order term is still worked out, for it tells how far to trust the image."""
    return _solver(problem, longest_step=0.0)


def quadratic(problem: Problem) -> Solver:
    return _solver(problem, longest_step=1.0)


def _solver(problem: Problem, longest_step: float) -> Solver:
    kind = ComplexSecondOrder if problem.calibration.is_complex else SecondOrderSolver
    return kind(problem, longest_step)
