"""Estimate a lost electrode's readings from the others.

A chest's model fits badly, so its image trusts each reading little and fades where some are left
out: that side seems to take less air. Estimated readings keep the image's balance. They are no
measurement: near the lost electrode the image shows what the rest and the recent past make likely.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recon.faults.wiring import Mask
from recon.inverse.calibration import Calibration

Doubles = NDArray[np.float64]

_UNEXPLAINED = 0.25
"""The share of a real body's change in one reading that the model's patterns do not describe."""
_NOVELTY = 0.2
"""How much change unlike the recent past is expected, beside the past's own size."""
_LEARNT_PATTERNS = 8


def estimator(patterns: Doubles, known: Mask) -> Doubles:
    """(patterns, readings): from a change in the `known` readings to each pattern's amount.

    `patterns` (readings, any) are scaled so that a new kind of change is about one a reading.
    """
    seen = patterns * known[:, None]
    normal = seen.T @ seen + _UNEXPLAINED**2 * np.eye(seen.shape[1])
    return np.asarray(np.linalg.solve(normal, seen.T), np.float64)


def whole_reference(calibration: Calibration, patterns: Doubles, lost: Mask) -> NDArray[Any]:
    """Likely values of a reference's `lost` readings, from how the rest differ from the model."""
    known = calibration.usable & ~lost
    gains = np.log(np.abs(calibration.gains))
    usual = np.median(gains[known])
    likely = usual + patterns @ (estimator(patterns, known) @ (gains - usual))
    aligned = calibration.model_voltages * np.sign(calibration.gains) * np.exp(-likely)
    return np.asarray(aligned if calibration.phases is None else aligned / calibration.phases)[lost]


class Infill:
    """`columns` are the places of the calibration's readings in a frame, and `lost` is one for
    each of those. `past` are recent frames in which no electrode was lost."""

    def __init__(
        self,
        calibration: Calibration,
        patterns: Doubles,
        columns: NDArray[np.intp],
        lost: Mask,
        past: Sequence[NDArray[Any]],
    ) -> None:
        known, wanted = calibration.usable & ~lost, calibration.usable & lost
        phases = np.ones(len(lost)) if calibration.phases is None else calibration.phases
        slope, offset, usual = calibration.curves
        if len(past) > 1:
            seen = np.arcsinh((np.array(past)[:, columns] * phases).real * slope + offset)
            seen = np.where(np.isfinite(seen) & calibration.usable, seen, usual)
            usual = seen.mean(axis=0)
            patterns = np.hstack([patterns, _learnt(seen - usual)])
        self._estimator = estimator(patterns, known)[:, known].T @ patterns[wanted].T
        self._known, self._wanted = columns[known], columns[wanted]
        self._in = (slope * phases)[known], offset[known], usual[known]
        self._out = 1 / (slope * phases)[wanted], offset[wanted], usual[wanted]

    def __call__(self, voltages: NDArray[Any]) -> NDArray[Any]:
        """A copy with the estimates in place. Readings lie along the last axis."""
        slope, offset, usual = self._in
        with np.errstate(all="ignore"):
            change = np.arcsinh((voltages.take(self._known, -1) * slope).real + offset) - usual
            change[~np.isfinite(change)] = 0
            likely = change @ self._estimator
            scale, offset, usual = self._out
            estimates = (np.sinh(likely + usual) - offset) * scale
        filled = voltages.astype(np.result_type(voltages, estimates))
        filled[..., self._wanted] = estimates
        return filled


def _learnt(changes: Doubles) -> Doubles:
    """(readings, few): the chief ways in which the readings have moved together."""
    amounts = np.linalg.eigh(changes @ changes.T)[1][:, -_LEARNT_PATTERNS:]
    size = np.sqrt(np.sum(changes**2) / changes.shape[1])
    return np.asarray(changes.T @ amounts / (_NOVELTY * size or 1.0))
