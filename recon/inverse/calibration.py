"""Bring an instrument's readings and the model's together, by way of the reference frame.

The reference gives each channel's gain, phase and sign. It also tells how good the data are (its
reciprocity) and how good the model is (its misfit), and those two set the regularisation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_protocol.errors import InputError
from firmware_protocol.scheme import Scheme

Doubles = NDArray[np.float64]
Mask = NDArray[np.bool_]

SMALLEST_NOISE = 1e-3
LARGEST_NOISE = 1e-2
"""Reciprocity errors beyond this are taken for the channels' gains, which cancel in a ratio."""
ASSUMED_NOISE = 3e-3
"""For a scheme without reciprocal readings."""

SMALLEST_MODEL_ERROR = 6e-3
"""Even a perfect model is cut off after its second-order term."""
LARGEST_MODEL_ERROR = 0.7

_MEDIAN_TO_DEVIATION = 1.4826


@dataclass(frozen=True, eq=False)
class Calibration:
    """An aligned reading v stands for the voltage `model_voltages + gains × (v − reference)`."""

    model_voltages: NDArray[Any]
    knees: NDArray[Any]
    reference: NDArray[Any]
    """Aligned; 0 where a reading is not usable. It is complex if the images are to be."""
    gains: NDArray[Any]
    phases: NDArray[np.complex128] | None
    """Turn complex readings onto the real axis."""
    usable: Mask
    noise: Doubles
    """The standard deviation of each reading's y."""
    model_error: Doubles
    """The error of each reading's y, relative to the image's size in ln σ."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    regularisation: float = 1.0
    """The weights take the errors to be this many times as large."""

    def real(self, voltages: NDArray[Any]) -> Doubles:
        """Always a fresh, writable array: for any other kind the kernels would compile anew."""
        if self.phases is not None:
            with np.errstate(invalid="ignore"):
                voltages = voltages * self.phases
        return np.array(voltages.real, dtype=np.float64, order="C")

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.reference)

    def aligned(self, voltages: NDArray[Any]) -> NDArray[Any]:
        """The readings turned by `phases`. Only complex imaging keeps their imaginary part."""
        return voltages * self.phases if self.is_complex else self.real(voltages)

    def as_model(self, voltages: NDArray[Any]) -> NDArray[Any]:
        """What the model would read, for one ampere, had it changed as the body did."""
        return self.model_voltages + self.gains * (self.aligned(voltages) - self.reference)

    def transform(self, model_voltages: NDArray[Any]) -> NDArray[Any]:
        """y: the change from the reference, logarithmic for strong readings."""
        return np.arcsinh(model_voltages / self.knees) - np.arcsinh(
            self.model_voltages / self.knees
        )

    def completed(self, voltages: NDArray[Any]) -> tuple[NDArray[Any], Mask]:
        """A frame `as_model`, and which of its readings are present. The others show no change."""
        with np.errstate(invalid="ignore", over="ignore"):
            as_model = self.as_model(voltages)
            present = (np.abs(as_model) < 1e150) & self.usable
        return np.where(present, as_model, self.model_voltages), present

    def data(self, voltages: NDArray[Any]) -> tuple[NDArray[Any], Mask]:
        """The y of the `completed` frame, and which of its readings are present."""
        as_model, present = self.completed(voltages)
        return self.transform(as_model), present

    @property
    def curves(self) -> tuple[Doubles, Doubles, Doubles]:
        """(slope, offset, origin): a real reading v gives y = asinh(slope v + offset) − origin."""
        slope, level = self.gains / self.knees, self.model_voltages / self.knees
        return slope, level - slope * self.reference, np.arcsinh(level)

    def weights(self, prior_deviation: float) -> Doubles:
        """One over each reading's error in y, for an image of the expected size, or 0."""
        errors = np.hypot(self.noise, self.model_error * prior_deviation)
        return self.usable / (self.regularisation * errors)


def calibrate(
    scheme: Scheme,
    reference: NDArray[Any],
    model_voltages: Doubles,
    knees: Doubles,
    *,
    signed: bool | None = None,
    noise: float | None = None,
    model_error: float | None = None,
    own_gains: bool = False,
) -> Calibration:
    """`signed`, `noise` and `model_error` are found from the reference where they are None.

    With `own_gains`, each channel has an unknown gain, so the reference's pattern tells nothing.
    """
    scales = np.hypot(model_voltages, knees)
    strong = np.abs(model_voltages) > 0.7 * scales
    # An exact zero is a dead channel, unless the model too has next to nothing there.
    usable = np.isfinite(reference) & ((reference != 0) | ~strong)
    if not (usable & strong).any():
        raise InputError(
            "The reference frame has no usable reading: all are zero or missing. "
            "Check the electrodes and the current, then take another reference."
        )
    warnings = []
    if not usable.all():
        warnings.append(
            f"{(~usable).sum()} of {len(usable)} readings are zero or missing in the reference "
            "and are left out. Check the electrodes, then take another reference."
        )
    reference, phases = _onto_real_axis(np.where(usable, reference, 0), usable & strong)
    if own_gains:
        usable = usable & strong  # A reading near zero does not tell its channel's gain.
        sizes = np.where(usable, reference, 1)
        floor = np.quantile(np.abs(sizes[usable]), 0.25) / 2
        return Calibration(
            model_voltages=model_voltages,
            knees=knees,
            reference=reference,
            gains=np.where(usable, model_voltages / sizes, 1),
            phases=phases,
            usable=usable,
            noise=(noise or ASSUMED_NOISE) * np.hypot(1, usable * floor / sizes),
            model_error=np.full(len(sizes), model_error or SMALLEST_MODEL_ERROR)
            * np.sqrt(_redundancy(scheme)),
            notes=(),
            warnings=tuple(warnings),
        )
    signs, unsigned, notes = _signs(reference, model_voltages, usable & strong, signed)
    if unsigned:
        usable = usable & strong  # Near zero, the model cannot tell which sign was lost.
    measured, anchors = signs * reference, usable & strong

    common_gain = np.median(np.abs(measured / scales)[anchors])
    measured_scales = np.hypot(measured, common_gain * knees)
    weakest_quarter = np.quantile(measured_scales[usable], 0.25)
    # A channel far weaker than both the model and its fellows expect is near a zero crossing.
    # Dividing by it would turn its noise into stripes.
    floor = 0.3 * np.minimum(common_gain * scales, weakest_quarter)
    measured_scales = np.maximum(measured_scales, floor)

    # A field that the boundary impresses makes even the model's readings differ from their twins.
    first, second, sign = scheme.reciprocal_pairs
    comparable = usable.copy()
    comparable[first] &= (
        abs(model_voltages[first] - sign * model_voltages[second]) < 1e-3 * scales[first]
    )
    reciprocity = reciprocity_error(scheme, np.where(comparable, measured, np.nan), measured_scales)
    # Of the difference of two readings: a reciprocal pair, or a frame and the reference.
    scatter = ASSUMED_NOISE if reciprocity is None else _MEDIAN_TO_DEVIATION * reciprocity
    if noise is None:
        noise = float(np.clip(scatter, SMALLEST_NOISE, LARGEST_NOISE))

    soft = np.maximum(knees, 0.2 * scales)
    misfit = np.arcsinh(measured / (common_gain * soft)) - np.arcsinh(model_voltages / soft)
    typical = robust_deviation(misfit[usable])
    if model_error is None:
        # The misfit that breaks reciprocity is the instrument's fault, not the model's. The
        # difference of two estimates is rough, so it may take away no more than half.
        remaining = np.sqrt(max(typical**2 - scatter**2 / 2, typical**2 / 4))
        model_error = float(np.clip(remaining, SMALLEST_MODEL_ERROR, LARGEST_MODEL_ERROR))
    outlying = 3 * np.maximum(np.abs(misfit) - 3 * max(typical, model_error), 0)

    warnings += _doubts(measured[anchors], model_voltages[anchors], reciprocity)
    return Calibration(
        model_voltages=model_voltages,
        knees=knees,
        reference=reference,
        gains=signs * scales / measured_scales,
        phases=phases,
        usable=usable,
        # Part of the noise is the amplifier's own, and does not shrink with the reading.
        noise=noise * np.hypot(measured, weakest_quarter / 2) / measured_scales,
        model_error=np.hypot(model_error, outlying) * np.sqrt(_redundancy(scheme)),
        notes=notes,
        warnings=tuple(warnings),
    )


def with_phase(
    calibration: Calibration,
    reference: NDArray[Any],
    model_voltages: NDArray[Any],
    knees: NDArray[Any],
) -> Calibration:
    """Make a calibration against `in_phase(model_voltages)` keep the readings' imaginary part."""
    _, model_phases = _onto_real_axis(model_voltages, model_voltages != 0)
    return replace(
        calibration,
        model_voltages=model_voltages,
        knees=knees,
        reference=np.where(calibration.usable, reference, 0) * calibration.phases,
        gains=calibration.gains / (1 if model_phases is None else model_phases),
    )


def in_phase(model_voltages: NDArray[Any]) -> Doubles:
    """The readings of a real or complex model, each turned onto the real axis."""
    return _onto_real_axis(model_voltages, model_voltages != 0)[0]


def reciprocity_error(scheme: Scheme, voltages: Doubles, scales: Doubles) -> float | None:
    """The median relative difference between reciprocal readings; None if there are few."""
    first, second, sign = scheme.reciprocal_pairs
    errors = (
        2 * np.abs(voltages[first] - sign * voltages[second]) / (scales[first] + scales[second])
    )
    errors = errors[np.isfinite(errors)]
    return float(np.median(errors)) if len(errors) >= 5 else None


def _redundancy(scheme: Scheme) -> float:
    """Readings beyond one full adjacent scan average noise away, but not the model's error."""
    return max(1.0, scheme.readings / max(1, scheme.electrodes * (scheme.electrodes - 3)))


def _onto_real_axis(
    reference: NDArray[Any], anchors: Mask
) -> tuple[Doubles, NDArray[np.complex128] | None]:
    if not np.iscomplexobj(reference):
        return reference.astype(np.float64), None
    reference = reference.astype(np.complex128)
    # Squaring makes the phase blind to each reading's sign.
    common = np.exp(0.5j * np.angle(np.exp(2j * np.angle(reference[anchors])).sum()))
    folded = reference * np.where((reference / common).real < 0, -1, 1)
    # A weak channel's own phase is noise, so it takes the common one.
    lean = 0.3 * np.quantile(np.abs(reference[anchors]), 0.25) * common
    phases = np.exp(-1j * np.angle(folded + lean))
    return (reference * phases).real, phases


def _signs(
    reference: Doubles, model_voltages: Doubles, anchors: Mask, signed: bool | None
) -> tuple[Doubles, bool, tuple[str, ...]]:
    """(the factor that gives each reading the model's convention, whether unsigned, notes)"""
    agreeing = np.mean((reference * model_voltages)[anchors] > 0)
    if signed is False or (signed is None and agreeing < 1 and (reference >= 0).all()):
        note = "No reading of the reference is negative: taken as magnitudes, signed by the model."
        signs = np.where(model_voltages < 0, -1.0, 1.0) * np.where(reference < 0, -1.0, 1.0)
        return signs, True, (note,) if signed is None else ()
    if agreeing < 0.5:
        note = (
            "The readings have the opposite sign to the scheme's U(m) − U(n), and are turned over."
        )
        return -np.ones_like(reference), False, (note,)
    return np.ones_like(reference), False, ()


def robust_deviation(values: Doubles) -> float:
    """The root mean square, with the few wild values of a bad electrode pulled in."""
    limit = 3 * _MEDIAN_TO_DEVIATION * np.median(np.abs(values))
    return float(np.sqrt(np.mean(np.clip(values, -limit, limit) ** 2)))


def _doubts(measured: Doubles, expected: Doubles, reciprocity: float | None) -> list[str]:
    """Limits that a real chest on a flat, uniform model passes, and a wrong order does not."""
    reasons = []
    wrong_signs = np.mean(measured * expected < 0)
    if wrong_signs > 0.15:
        reasons.append(f"{wrong_signs:.0%} of the readings have the wrong sign")
    sizes = np.log(np.abs([measured, expected]) + np.finfo(float).tiny)
    # A few weak channels must not decide it.
    sizes = np.maximum(sizes, np.quantile(sizes, 0.1, axis=1, keepdims=True))
    if sizes[1].std() > 0.2:
        correlation = np.corrcoef(sizes)[0, 1] if sizes[0].std() > 1e-9 else 0.0
        if correlation < 0.7:
            reasons.append(f"its pattern correlates only {correlation:.2f} with the model's")
    if reciprocity is not None and reciprocity > 0.15:
        reasons.append(f"reciprocal readings differ by {reciprocity:.0%}")
    if not reasons:
        return []
    return [
        f"The reference does not fit the scheme and model: {', and '.join(reasons)}. The images "
        "may be wrong. Check the order of the readings, the drive pattern and the model. "
        "If each channel has a gain of its own, say so with --channel-gains."
    ]
