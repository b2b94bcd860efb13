"""The most current that may flow through a person. The sources are in docs/instruments.md.

These are the limits of IEC 60601-1 for patient auxiliary current, type BF, in normal condition.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

DIRECT_LIMIT = 10e-6
LOW_FREQUENCY_LIMIT = 100e-6
HIGHEST_LIMIT = 10e-3

_DIRECT_UP_TO = 0.1
_CORNER = 1e3
_ROUNDING = 1e-6
"""Settings come back in single precision, and the limit itself must stay allowed."""


def patient_limit(frequency: float) -> float:
    """Amperes RMS, for one frequency in hertz."""
    if frequency <= _DIRECT_UP_TO:
        return DIRECT_LIMIT
    return min(HIGHEST_LIMIT, LOW_FREQUENCY_LIMIT * max(1.0, frequency / _CORNER))


def allowed_current(frequencies: Sequence[float], *, one_at_a_time: bool) -> float:
    """Amperes RMS at each of the frequencies. Currents that flow together add as squares."""
    limits = [patient_limit(frequency) for frequency in frequencies]
    return min(limits) if one_at_a_time else 1 / math.hypot(*(1 / limit for limit in limits))


def excess(current: float, frequencies: Sequence[float], *, one_at_a_time: bool) -> str:
    """A sentence if `current` is above the limit, else "".

    It is taken as RMS. If an instrument means the peak, less flows than is assumed here.
    """
    allowed = allowed_current(frequencies, one_at_a_time=one_at_a_time)
    if current <= allowed * (1 + _ROUNDING):
        return ""
    where = f"at {min(frequencies):g} Hz" if min(frequencies) else "for direct current"
    if len(frequencies) > 1 and not one_at_a_time:
        where = f"for {len(frequencies)} frequencies together, from {min(frequencies):g} Hz"
    return (
        f"The current of {current:g} A is above the patient limit of {allowed:.4g} A RMS "
        f"{where} (IEC 60601-1)."
    )
