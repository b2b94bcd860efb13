"""The flags that say how a survey is inverted. Their keys are those of `Plan.of`."""

from __future__ import annotations

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ohmscope import values
from ohmscope.flag_table import Option, add_group, switch
from ohmscope.survey_flags import survey_options_from

if TYPE_CHECKING:
    from ohmscope.field.study import Plan


def _limit(text: str) -> float | None:
    return None if text.lower() == "off" else values.non_negative(text)


def _electrodes(text: str) -> tuple[int, ...]:
    return tuple(values.count(number) for number in text.split(","))


_MODEL = (
    Option("water_level", "Z", values.finite, "water lies between the ground and this height"),
    Option(
        "water_resistivity", "OHM_M", values.positive, "hold the water at this (default: fit it)"
    ),
    Option(
        "dimensions",
        "2|3",
        values.count,
        "(default: 2 if the electrodes are in one vertical plane)",
    ),
    Option("depth", "METRES", values.positive, "of the image (default: from the readings)"),
    Option("refinement", "FACTOR", values.positive, "divides the sizes of cells and elements"),
    Option("element_order", "1|2", values.count, "(default: 2, but 1 for a large 3D model)"),
)
_FIT = (
    switch("robust", "weigh down readings that the model cannot explain"),
    switch("blocky", "prefer sharp boundaries to smooth ones"),
    Option("vertical_weight", "FACTOR", values.positive, "below 1 favours layers (default: 1)"),
    Option("regularisation", "LAMBDA", values.positive, "hold it at this (default: choose it)"),
    Option("target_chi2", "CHI2", values.positive, "the fit to choose it for (default: 1)"),
    Option("iterations", "N", values.count, "at most (default: 20)"),
)
_ERRORS = (
    Option("error", "FRACTION", values.positive, "of every reading, in place of the file's"),
    Option("absolute_error", "OHM", values.positive, "added to each reading's error"),
    Option("ip_error", "VALUE", values.positive, "of every IP reading, in its own unit"),
    switch("no_ip", "leave the IP readings out"),
    Option("apparent", "modelled|flat", str.lower, "the k behind a file's apparent resistivities"),
)
_FILTERS = (
    Option("max_reciprocal_error", "FRACTION", _limit, "between a pair (default: 0.2)"),
    Option("max_error", "FRACTION", _limit, "of a reading"),
    Option("max_stacking_deviation", "FRACTION", _limit, "as the instrument reports it"),
    Option("max_geometric_factor", "METRES", _limit, "of either sign"),
    Option("min_current", "AMPERES", _limit, "of either sign"),
    Option("min_voltage", "VOLTS", _limit, "of either sign"),
    Option("min_resistivity", "OHM_M", _limit, "apparent (default: 0)"),
    Option("max_resistivity", "OHM_M", _limit, "apparent"),
    Option("bad_electrodes", "N[,N]", _electrodes, "drop the readings that use them"),
)
_GROUPS = {
    "the ground": _MODEL,
    "the fit": _FIT,
    "errors and IP": _ERRORS,
    "filters; `off` lifts a limit": _FILTERS,
}


def add_plan_flags(parser: ArgumentParser, only: Sequence[str] | None = None) -> None:
    """`only` chooses among them, for a command that images other bodies too."""
    for title, table in _GROUPS.items():
        options = [option for option in table if only is None or option.key in only]
        add_group(parser, title if only is None else f"a field site: {title}", options, SUPPRESS)


def plan_from(arguments: Namespace) -> Plan:
    from ohmscope.field.study import Plan

    keys = [option.key for table in _GROUPS.values() for option in table if option.key in arguments]
    return Plan.of(**survey_options_from(arguments), **{k: getattr(arguments, k) for k in keys})


def baseline_flags(arguments: Namespace) -> list[str]:
    """Of the flags that were given, those that a saved baseline has settled."""
    return [option.flag for option in (*_MODEL, *_FIT) if option.key in arguments]
