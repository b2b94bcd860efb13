"""What methods that work on one frame at a time have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve

from firmware_protocol.errors import InputError
from recon.inverse.problem import Estimate, Problem, stacked
from recon.inverse.subspace import single
from recon.inverse.whitening import Whitening

SMALLEST_SHARE_OF_READINGS = 0.1

DOUBTED_TRUST = 0.25
"""The trust of an image with a doubt is scaled by this."""

QUIET = 25.0
"""A change of less than this many times the noise's energy need not be explained."""

_POOR_FIT = (
    "An image explains less than half of the measured change, and may be wrong. "
    "Check the electrodes, the model and the order of the readings."
)


class Target(NamedTuple):
    """One frame, as the model would read it. A missing reading shows no change."""

    voltages: NDArray[Any]
    """For one ampere."""
    data: NDArray[Any]
    """y, as `Calibration.transform` gives it."""
    weights: NDArray[np.float64]
    """One over each error in y; 0 for a reading that is missing."""
    whitening: Whitening | None = None
    """For the errors that many readings share, if there are any."""

    def whitened(self, columns: NDArray[Any]) -> NDArray[Any]:
        """W times a change in y, or times (readings, any), so that its errors are unit normal."""
        weighted = (self.weights * columns.T).T
        return self.whitening(weighted) if self.whitening else weighted

    def precise(self, columns: NDArray[Any]) -> NDArray[Any]:
        """Wᴴ W times the same."""
        whitened = self.whitened(columns)
        return (self.weights * (self.whitening(whitened) if self.whitening else whitened).T).T


class Fit(NamedTuple):
    """What a method makes of a `Target`."""

    values: NDArray[Any]
    """ln(σ / σ_reference), one an element."""
    voltages: NDArray[Any] | None = None
    """The readings that the full model gives for it. If None, they are worked out from `values`."""
    step: float = 1.0
    doubts: tuple[str, ...] = ()
    explained: float | None = None
    """The method's own estimate of one less its relative misfit, to save that solve."""


class FrameSolver(ABC):
    """A `Solver` from `fit` alone: batches, missing readings, and trust from the true misfit."""

    takes_complex = False
    """Whether `fit` can make complex images."""

    def __init__(self, problem: Problem) -> None:
        if problem.calibration.is_complex and not self.takes_complex:
            raise InputError(
                "This method makes real images only. Leave out --complex and use a real model, or "
                "choose linear, quadratic, quadratic-regression or gauss-newton."
            )
        self.problem = problem
        self._whitening = lru_cache(maxsize=4)(
            lambda weights: Whitening(np.frombuffer(weights), problem.nuisance)
        )
        self.weights = problem.calibration.weights(problem.prior.deviation)
        self._linear: tuple[Target, NDArray[Any], Any] | None = None
        self._place = ""

    @abstractmethod
    def fit(self, target: Target) -> Fit: ...

    def solve(self, voltages: NDArray[Any]) -> Estimate:
        target = self.target(voltages)
        share = np.count_nonzero(target.weights) / np.count_nonzero(self.weights)
        if share < SMALLEST_SHARE_OF_READINGS:
            kind = np.result_type(target.data, np.float32)
            blank = np.full(self.problem.subspace.model.elements, np.nan, dtype=kind)
            return Estimate(single(blank), 0.0, 0.0, lambda: single(blank))
        fit = self.fit(target)
        explained, doubts = fit.explained, fit.doubts
        if explained is None:
            explained = self.explained(target, fit)
            doubts = doubts or ((_POOR_FIT,) if explained < 0.5 else ())
        trust = explained * share * (DOUBTED_TRUST if fit.doubts else 1)
        return Estimate(
            single(fit.values), fit.step, trust, lambda: self.linear_values(target), doubts
        )

    def solve_many(self, voltages: NDArray[Any]) -> Estimate:
        estimates = []
        for number, frame in enumerate(voltages, start=1):
            self._place = f"frame {number} of {len(voltages)}: " if len(voltages) > 1 else ""
            estimates.append(self.solve(frame))
        self._place = ""
        return stacked(estimates, self.problem.subspace.model.elements)

    def report(self, news: str) -> None:
        """Tell the user how far the work has come."""
        self.problem.options.progress(self._place + news)

    def target(self, voltages: NDArray[Any]) -> Target:
        calibration = self.problem.calibration
        as_model, present = calibration.completed(voltages)
        weights = self.weights * present
        whitening = None if self.problem.nuisance is None else self._whitening(weights.tobytes())
        return Target(as_model, calibration.transform(as_model), weights, whitening)

    def noise_energy(self, target: Target) -> float:
        """The squared norm of the weighted data that noise alone would give."""
        calibration = self.problem.calibration
        return (2 if calibration.is_complex else 1) * energy(target.weights * calibration.noise)

    def explained(self, target: Target, fit: Fit) -> float:
        """One less the relative misfit of the full model, from 0 to 1."""
        subspace, voltages = self.problem.subspace, fit.voltages
        if voltages is None:
            with np.errstate(over="ignore", invalid="ignore"):
                conductivity = subspace.model.conductivity * np.exp(fit.values)
            try:
                voltages = subspace.entries.voltages(subspace.model.solve(conductivity))
            except InputError:  # No body is like this image.
                return 0.0
        left = target.whitened(target.data - self.problem.calibration.transform(voltages))
        signal = energy(target.weights * target.data) + QUIET * self.noise_energy(target)
        return float(np.nan_to_num(np.clip(1 - np.sqrt(energy(left) / signal), 0, 1)))

    def linear_values(self, target: Target) -> NDArray[Any]:
        subspace, deviation = self.problem.subspace, self.problem.prior.deviation
        known = self._linear
        # A live run asks with every frame, and the same readings tend to be present.
        if not (
            known
            and known[0].whitening is target.whitening
            and np.array_equal(known[0].weights, target.weights)
        ):
            whitened = target.whitened(deviation * subspace.first_order)
            adjoint = whitened.conj().T
            curvature = adjoint @ whitened + np.eye(len(adjoint))
            known = self._linear = target, adjoint, lu_factor(curvature, check_finite=False)
        coefficients = lu_solve(
            known[2], known[1] @ target.whitened(target.data), check_finite=False
        )
        return single(deviation * coefficients) @ subspace.basis


def energy(values: NDArray[Any]) -> float:
    """The squared norm, of real or complex values."""
    return float(np.vdot(values, values).real)
