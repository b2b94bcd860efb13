"""A survey's quality, as commands judge and show it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daq.surveys import Survey
from recon.field.quality import Assessment, Limits, assess


def assess_survey(
    survey: Survey, limits: Limits | None = None, *, geometric_factor: ArrayLike | None = None
) -> Assessment:
    """Without a modelled `geometric_factor`, that of flat ground is used."""
    if geometric_factor is None and survey.positions is not None:
        geometric_factor = survey.half_space_factor
    return assess(
        survey.scheme,
        survey.resistance,
        geometric_factor=geometric_factor,
        relative_error=survey.relative_error,
        valid=survey.valid,
        stacking_deviation=survey.stacking_deviation,
        current=survey.current,
        voltage=survey.voltage,
        limits=limits,
    )


def survey_facts(survey: Survey) -> dict[str, Any]:
    """The keys that `info` adds or replaces for a survey."""
    quality, positions = assess_survey(survey), survey.positions
    differences = quality.pairs.relative_differences(survey.resistance)
    currents = np.abs(np.nan_to_num(survey.current if survey.current is not None else [0.0]))
    times = survey.reading_time
    return {
        "electrodes": survey.electrodes,
        "current": float(currents.max()) or None,
        "duration": None if times is None else float(np.nanmax(times) - np.nanmin(times)),
        "survey": {
            "columns": list(survey.columns()),
            "resistance_is_derived": survey.resistance_is_derived,
            "extent": None if positions is None else [positions.min(0), positions.max(0)],
            "buried_electrodes": 0 if survey.buried is None else int(survey.buried.sum()),
            "topography_points": len(survey.topography),
            "ip_kind": survey.ip_kind,
            "ip_unit": survey.ip_unit,
            "negative_resistances": int((survey.resistance < 0).sum()),
            "reciprocal_pairs": len(differences),
            "median_reciprocal_error": float(np.median(differences)) if len(differences) else None,
            "error_model": quality.model and vars(quality.model),
            "errors": quality.error_sources,
            "suspect": [
                {"reason": dropped.reason, "readings": (dropped.readings + 1).tolist()}
                for dropped in quality.dropped
            ],
        },
    }


def survey_lines(facts: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """For people, from the key `survey` of `survey_facts`."""
    yield "Columns", ", ".join(facts["columns"]).replace("_", " ")
    if facts["extent"] is not None:
        spans = zip("xyz", *facts["extent"], strict=True)
        yield "Positions", ", ".join(f"{axis} {low:g} to {high:g} m" for axis, low, high in spans)
    if facts["buried_electrodes"]:
        yield "Buried", f"{facts['buried_electrodes']:,} electrodes"
    if facts["topography_points"]:
        yield "Topography", f"{facts['topography_points']:,} points"
    if facts["ip_kind"]:
        yield "IP", "{ip_kind} in {ip_unit}".format(**facts)
    if facts["reciprocal_pairs"]:
        text = (
            "{reciprocal_pairs:,} pairs, with a median difference of {median_reciprocal_error:.2%}"
        )
        yield "Reciprocals", text.format(**facts)
    for source in facts["errors"]:
        yield "Errors", source
    for group in facts["suspect"]:
        yield "Suspect", f"{len(group['readings']):,} for {group['reason']}; --json lists them"
