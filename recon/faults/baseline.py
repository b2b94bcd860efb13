"""The reference as the search for faults sees it, and how to mend it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recon.faults.infill import estimator
from recon.faults.misfit import Limits, Misfit, Values
from recon.faults.wiring import Mask, Wiring
from recon.inverse.calibration import Calibration, calibrate, in_phase
from recon.inverse.subspace import Subspace
from recon.kernels.watch import weighted_change

TOLERANCE = 3e-3
"""A reading's error, beside changes of one in ln σ."""

_MODEL_TOLERANCE = 1e-2
_UNSOUND = Limits(size=0.1, ratio=2.5)
_SILENCE = 0.05


class Expectation:
    """What the model has to say about the readings of a scheme, whatever the reference."""

    def __init__(self, subspace: Subspace, signed: bool | None, own_gains: bool) -> None:
        self.wiring = Wiring(subspace.scheme)
        self.voltages, self.knees = in_phase(subspace.voltages), np.abs(subspace.knees)
        self.slopes = subspace.first_order.real
        self._scheme, self._signed, self._own_gains = subspace.scheme, signed, own_gains
        self._scales = np.hypot(self.voltages, self.knees)
        self.strong: Mask = np.abs(self.voltages) > 0.7 * self._scales

    @cached_property
    def patterns(self) -> NDArray[np.float64]:
        """(readings, any): the changes that a body makes, a uniform one among them."""
        patterns = np.column_stack([self.slopes, self.voltages / self._scales])
        return np.asarray(patterns / np.sqrt(np.sum(patterns**2) / len(patterns)))

    def calibrate(self, reference: NDArray[Any]) -> Calibration:
        return calibrate(
            self._scheme,
            reference,
            self.voltages,
            self.knees,
            signed=self._signed,
            own_gains=self._own_gains,
        )

    def firmness(self, calibration: Calibration) -> NDArray[np.float64]:
        """0 to 1: less for a reading that is much weaker than the model has it.

        In this body it is near a zero crossing, so its relative change is large and fits nothing.
        A weakness that most of an electrode's readings share is not excused.
        """
        weakness, usable = np.abs(calibration.gains), calibration.usable
        if self._own_gains:
            return np.ones(len(weakness))
        usual = np.full(len(weakness), np.median(weakness[usable]))
        for own in self.wiring.uses & usable:
            if own.any():
                usual[own] = np.maximum(usual[own], np.median(weakness[own]))
        return np.asarray((usual / np.maximum(weakness, usual)) ** 2)

    def unsoundness(self, voltages: NDArray[Any], used: Mask, electrode: int) -> float:
        """How badly an electrode's readings fit any body at all, with no reference. 1 is too bad.

        This is coarse, since it sees every channel's gain.
        """
        used = used & self.strong & np.isfinite(voltages)
        return self._misfit.excess(
            self._against_model(voltages, used, electrode), used, electrode, _UNSOUND
        )

    def unrest(
        self, now: NDArray[Any], before: NDArray[Any], used: Mask, electrode: int, limits: Limits
    ) -> float:
        """The same for the step between two frames, in which the gains cancel."""
        used = used & self.strong & np.isfinite(now) & np.isfinite(before)
        new, old = (self._against_model(each, used, electrode) for each in (now, before))
        return self._misfit.excess((new - old) / np.float32(np.sqrt(2)), used, electrode, limits)

    def _against_model(self, voltages: NDArray[Any], used: Mask, electrode: int) -> Values:
        sizes = np.where(used, np.abs(voltages), 0)
        others = used & ~self.wiring.uses[electrode] & (sizes > 0)
        if not others.any():
            return np.zeros(len(used), np.float32)
        gain, soft = np.median((sizes / self._scales)[others]), 0.2 * self._scales
        data = np.arcsinh(sizes / (gain * soft)) - np.arcsinh(np.abs(self.voltages) / soft)
        return np.asarray(data * used, np.float32)

    @cached_property
    def _misfit(self) -> Misfit:
        weights = np.ones(len(self.voltages), np.float32)
        return Misfit(self.wiring, self.slopes, weights, _MODEL_TOLERANCE)


class Baseline:
    """Raises `InputError` for a reference with no usable reading."""

    def __init__(self, expectation: Expectation, reference: NDArray[Any]) -> None:
        self.reference, self._expectation = reference, expectation
        calibration = expectation.calibrate(reference)
        self.usable = calibration.usable
        usual = np.median(calibration.noise[self.usable])
        weights = self.usable * usual / np.maximum(calibration.noise, usual)
        weights *= expectation.firmness(calibration)
        self._weights = weights.astype(np.float32)
        self.misfit = Misfit(expectation.wiring, expectation.slopes, self._weights, TOLERANCE)
        self._phases = calibration.phases
        silence = _SILENCE * np.abs(calibration.reference) * expectation.strong
        self._channels = np.array([*calibration.curves, self._weights, silence])

    def read(self, voltages: NDArray[Any]) -> tuple[Values, Mask]:
        """The weighted change from the reference, and which readings have all but vanished."""
        real = (voltages if self._phases is None else voltages * self._phases).real
        if real.ndim == 1:
            change, faint = np.empty(len(real), np.float32), np.empty(len(real), np.bool_)
            weighted_change(real.astype(np.float64), self._channels, change, faint)
            return change, faint
        # NumPy's asinh is vectorised, and so the faster for many frames.
        slope, offset, origin, _, silence = self._channels
        curved = np.arcsinh(slope * real + offset) - origin
        return curved.astype(np.float32) * self._weights, np.abs(real) < silence

    def mended(self, voltages: NDArray[Any], sound: Mask, anew: Mask) -> NDArray[Any]:
        """The reference, with the readings `anew` as they would have been had they been sound.

        That is this frame's, less the change that the `sound` readings imply for them.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            data = np.where(sound, self.read(voltages)[0] / self._weights, 0)
        patterns = self._expectation.patterns
        change = patterns @ (estimator(patterns, sound) @ data)
        draft = np.where(anew, voltages, self.reference)
        calibration = self._expectation.calibrate(draft)
        knees = calibration.knees / calibration.gains
        now = calibration.reference / knees
        shift = knees * (np.sinh(np.arcsinh(now) - change) - now)
        phases = 1 if calibration.phases is None else calibration.phases
        return np.where(anew, draft + shift / phases, draft)
