"""The flags that tell what a survey's file cannot say. Each is a field of `SurveyOptions`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

from ohmscope import values
from ohmscope.flag_table import Option, add_group

_FLAGS = (
    Option(
        "electrode_file", "FILE", values.name, "a table of x, y, z, and perhaps buried and remote"
    ),
    Option(
        "spacing", "METRES", values.positive, "between the electrodes of a straight, level line"
    ),
    Option(
        "buried", "yes|no", str.lower, "whether z is below flat ground, or is the ground's height"
    ),
    Option("ground_level", "Z", values.finite, "of flat ground; electrodes below it are buried"),
    Option("ip", "phase|chargeability", str.lower, "what a column called ip holds: mrad or mV/V"),
    Option(
        "extra_column", "error|phase", str.lower, "what follows the resistance in an R2 protocol"
    ),
    Option(
        "y_axis", "map|elevation", str.lower, "what y is, in a unified file without heights in z"
    ),
    Option(
        "distances", "horizontal|ground", str.lower, "how the x of a Res2DInv file was measured"
    ),
    Option("date_order", "dmy|mdy", str.lower, "whether the day or the month comes first"),
    Option("cable", "normal|reversed", str.lower, "reversed if it was laid out from the other end"),
)
_SIGN = Option("sign", "normal|reversed", str.lower, "reversed changes every reading's sign")


def add_survey_flags(parser: ArgumentParser, *, sign: bool = False) -> None:
    """`sign` adds that flag too, for a command that does not have it from `flags.add_source`."""
    add_group(parser, "what a field survey cannot say", (*_FLAGS, _SIGN) if sign else _FLAGS)


def survey_options_from(arguments: Namespace) -> dict[str, Any]:
    """Those that were given, as JSON values, so that they can go to another process."""
    given = {option.key: getattr(arguments, option.key, None) for option in (*_FLAGS, _SIGN)}
    return {key: value for key, value in given.items() if value is not None}
