"""A Kalman filter for an image that takes a random walk from frame to frame.

The walk has the prior's shape, so in the modes of the linear problem the filter is a scalar one
for each mode. It is applied to the readings, and any method then images those. Modes that stand
well above the noise pass with no lag; only the faint ones are averaged.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recon.inverse.problem import Problem

_WILD = 10.0
"""A reading that has changed by this much in its logarithm is a fault."""


class KalmanFilter:
    """`change` is the expected change in ln σ from one frame to the next."""

    def __init__(self, problem: Problem, change: float) -> None:
        self._problem, self._change = problem, change
        calibration = problem.calibration
        # Model errors are the same in every frame, so only the noise can be averaged away.
        to_data = calibration.gains / problem.subspace.scales
        self._whitening = np.where(calibration.usable, to_data / calibration.noise, 1)
        self._modes = lru_cache(maxsize=4)(self._modes_of)
        self._expected: tuple[int | None, bytes] | None = None
        self._state: NDArray[Any] = np.empty(0)
        self._variance: NDArray[Any] = np.empty(0)

    def restart(self) -> None:
        self._expected = None

    def __call__(self, voltages: NDArray[Any], counter: int | None = None) -> NDArray[Any]:
        """It restarts if `counter` does not follow on, or if other readings are missing."""
        calibration = self._problem.calibration
        data, present = calibration.data(voltages)
        if np.abs(data).max() > _WILD:  # The faint modes would take minutes to forget it.
            self.restart()
            return voltages
        with np.errstate(invalid="ignore", over="ignore"):
            change = self._whitening * (calibration.aligned(voltages) - calibration.reference)
        modes, walk = self._modes(present.tobytes())
        measured = modes.conj().T @ np.where(present, change, 0)
        if (counter, present.tobytes()) == self._expected:
            predicted = self._variance + walk
            self._variance = predicted / (predicted + 1)  # With unit noise, this is also the gain.
            self._state = self._state + self._variance * (measured - self._state)
        else:
            self._state, self._variance = measured, np.ones(len(walk))
        self._expected = None if counter is None else counter + 1, present.tobytes()
        correction = present * (modes @ (self._state - measured)) / self._whitening
        return voltages + correction / (1 if calibration.phases is None else calibration.phases)

    def _modes_of(self, present: bytes) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """(readings, modes), and the variance of each mode's step in units of the noise's."""
        weights = np.frombuffer(present, np.bool_) / self._problem.calibration.noise
        slopes = self._change * weights[:, None] * self._problem.subspace.first_order
        modes, steps, _ = np.linalg.svd(slopes, full_matrices=False)
        return modes, steps**2
