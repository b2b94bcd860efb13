"""From a file's own values to a survey on its site: the user's options, and what is assumed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.surveys.draft import divide
from daq.surveys.electrodes import place, read_electrodes
from daq.surveys.survey import Survey, SurveyOptions, Values
from daq.surveys.times import time_in_name
from firmware_protocol.errors import InputError, warn
from firmware_protocol.scheme import REMOTE, Scheme

_STEEPEST_GROUND = 5.0
"""Rise over run. Neighbours that lie steeper than this are taken to share a borehole."""
_LEVEL = 1e-6
"""Metres within which two heights are the same."""


def complete(survey: Survey, options: SurveyOptions) -> Survey:
    nominal = survey.positions is not None
    if nominal:
        # Apparent resistivities were worked out from the file's positions, right or wrong.
        moved = options.electrode_file is not None
        own = _bury(survey, SurveyOptions() if moved else options)
        derived = _derive(own)
        note = derived.assumptions[len(own.assumptions) :]
        survey = _assume(replace(survey, resistance=derived.resistance), *note)
    if options.spacing is not None:
        survey = _space(survey, options.spacing)
    if options.electrode_file is not None:
        survey = place(survey, read_electrodes(options.electrode_file))
    if options.cable == "reversed":
        survey = _turn_cable(survey)
    if survey.positions is None:
        survey = _assume(
            survey,
            "The file has no positions, which an image needs; give --electrode-file or --spacing.",
        )
    else:
        survey = _bury(survey, options)
    if not nominal:
        survey = _derive(survey)
    if options.sign == "reversed":
        signed = ["resistance", "voltage"] + ["apparent_resistivity"] * survey.resistance_is_derived
        flipped: dict[str, Any] = {n: -v for n, v in survey.columns().items() if n in signed}
        survey = replace(survey, **flipped)
    _doubt(survey, options)
    return _date(survey)


def _assume(survey: Survey, *sentences: str) -> Survey:
    return replace(survey, assumptions=(*survey.assumptions, *sentences))


def _derive(survey: Survey) -> Survey:
    resistivity, factors = survey.apparent_resistivity, survey.geometric_factor
    if not survey.resistance_is_derived or resistivity is None:
        return survey
    whose = "its own k" if factors is not None else "the k of flat ground"
    survey = _assume(survey, f"The file has apparent resistivities; resistances come from {whose}.")
    if np.isfinite(survey.resistance).any():
        return survey
    if factors is None:
        factors = survey.half_space_factor
    return replace(survey, resistance=divide(resistivity, factors))


def _space(survey: Survey, spacing: float) -> Survey:
    if survey.positions is None:
        if len({label.rpartition(" ")[0] for label in survey.labels or ()}) > 1:
            raise InputError(f"{survey.name} has several strings. Give --electrode-file instead.")
        x = spacing * np.arange(survey.scheme.electrodes, dtype=np.float64)
    else:
        x = survey.positions[:, 0]
        gap = np.diff(np.sort(x)).min()
        if np.ptp(survey.positions[:, 1:], axis=0).any() or len(survey.topography) or not gap:
            raise InputError(
                f"{survey.name} is not a straight, level line, so --spacing cannot stretch it. "
                "Give --electrode-file instead."
            )
        x = x * (spacing / gap)
    stretched = replace(survey, positions=np.outer(x, [1, 0, 0]) + 0.0)
    if survey.positions is None:
        return stretched
    return replace(
        stretched, apparent_resistivity=None, geometric_factor=None, resistance_is_derived=False
    )


def _turn_cable(survey: Survey) -> Survey:
    table, count = survey.scheme.quadrupoles, survey.scheme.electrodes
    if survey.positions is not None and survey.labels is None:
        gaps = np.linalg.norm(np.diff(survey.positions, axis=0), axis=1)
        if not np.allclose(gaps, gaps[::-1], rtol=0.25):
            raise InputError(
                f"{survey.name} skips electrodes, so --cable reversed cannot tell which were "
                "meant. List all of the cable's in an --electrode-file."
            )
    return replace(
        survey, scheme=Scheme(np.where(table == REMOTE, REMOTE, count + 1 - table), count)
    )


def _in_boreholes(positions: Values) -> NDArray[np.bool_]:
    found = np.zeros(len(positions), bool)
    for order in (np.arange(len(positions)), np.lexsort(positions.T[::-1])):
        steps = np.diff(positions[order], axis=0)
        steep = np.abs(steps[:, 2]) > _STEEPEST_GROUND * np.hypot(steps[:, 0], steps[:, 1]) + _LEVEL
        found[order] |= np.append(steep, False) | np.append(False, steep)
    return found


def _bury(survey: Survey, options: SurveyOptions) -> Survey:
    """Settle which electrodes are below the ground, and where the ground is."""
    positions = survey.require_positions()
    z = positions[:, 2]
    stated = survey.buried if survey.burial_stated and options.buried is None else None
    if stated is not None:
        below = stated
    elif options.buried or options.ground_level is not None:
        below = np.full(len(z), options.buried != "no")
    else:
        below = _in_boreholes(positions)
    ground = np.concatenate([z[~below], survey.topography[:, 2]])
    level, notes = options.ground_level, []
    if level is None and stated is not None and survey.ground_level:
        level = survey.ground_level
    if level is None and len(ground):
        level = float(np.median(ground))
    if level is None:
        level = max(0.0, float(z.max()))
        notes.append(f"The ground is taken to be flat at z = {level:g}; --ground-level sets it.")
    if stated is None:
        below = below & (z < level - _LEVEL)
    told = stated is not None or options.buried is not None or options.ground_level is not None
    if not told and below.any():
        notes.append(
            f"{below.sum()} electrodes lie one above another and are taken to be in boreholes; "
            "--buried yes|no says whether they are."
        )
    elif not told and (np.ptp(z) > _LEVEL or z[0] < 0) and not len(survey.topography):
        notes.append(
            "z is read as the height of the ground at each electrode; --buried yes puts them "
            "below flat ground."
        )
    return _assume(replace(survey, buried=below, burial_stated=told, ground_level=level), *notes)


def _doubt(survey: Survey, options: SurveyOptions) -> None:
    if missing := int(np.isnan(survey.resistance).sum()):
        first = int(np.argmax(np.isnan(survey.resistance))) + 1
        warn(f"{survey.name}: {missing} of its readings have no value, the first being {first}.")
    if survey.positions is None:
        return
    used = survey.positions[survey.used]
    if len(np.unique(used, axis=0)) < len(used):
        warn(f"{survey.name}: some electrodes share one position. Check the positions.")
    negative = survey.half_space_factor * survey.resistance < 0
    if options.sign is None and negative.mean() > 0.75:
        warn(
            f"{survey.name}: {negative.sum()} of {len(survey)} readings give a negative "
            "resistivity, as if A and B were exchanged. --sign reversed changes every sign."
        )


def _date(survey: Survey) -> Survey:
    if survey.reading_time is not None:
        return replace(survey, time=float(np.nanmin(survey.reading_time)))
    if survey.time is None and survey.path and (time := time_in_name(survey.path.name)):
        return _assume(replace(survey, time=time), "The time is read from the file's name.")
    return survey
