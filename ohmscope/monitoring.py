"""The command line's side of a monitored field site: its flags, defaults and recording."""

from __future__ import annotations

import hashlib
import json
import os
import re
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from firmware_protocol.errors import InputError
from ohmscope import flags, values
from ohmscope.field.flags import add_plan_flags
from ohmscope.instrument import add_line_flags, line_job
from ohmscope.options import Choices
from ohmscope.survey_flags import add_survey_flags, survey_options_from

FIELD = "field"

SERIAL_DEFAULTS = {"scheme": "dipole-dipole-6", "frequencies": [0.0], "current": 0.01, "rate": 1.0}
"""For an instrument that ohmscope sets up."""
DEMO_DEFAULTS = {"scheme": "dipole-dipole-14", "electrodes": 32, "rate": 2.0}

_INVERSION = (
    *("water_level", "water_resistivity", "dimensions", "depth", "refinement"),
    *("robust", "blocky", "vertical_weight", "target_chi2", "error"),
)
_LIMITS = (
    *("max_reciprocal_error", "max_error", "max_geometric_factor"),
    *("min_resistivity", "max_resistivity", "bad_electrodes"),
)
"""These and those above are flags of `invert` too."""


def add_field_flags(parser: ArgumentParser, *, sign: bool) -> None:
    add_survey_flags(parser, sign=sign)
    add_plan_flags(parser, only=(*_INVERSION, *_LIMITS))


def add_live_flags(parser: ArgumentParser) -> None:
    """Where the frames of `live` and `driver` come from."""
    flags.add_device(parser)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--port", help="such as /dev/ttyUSB0, COM3 or socket://HOST:PORT")
    where.add_argument(
        "--watch",
        type=Path,
        metavar="DIR",
        help="take each field survey that arrives in this folder; a restart resumes",
    )
    parser.add_argument(
        "--settle",
        type=values.non_negative,
        metavar="SECONDS",
        help="how long a watched file that may lack its end must stay unchanged (default: 10)",
    )
    parser.add_argument(
        "--resume",
        action="store_true",
        help="go on with the recording in --out if there is one, and record the gap",
    )
    add_line_flags(parser)
    add_field_flags(parser, sign=True)


def with_inversion_flags(arguments: Namespace, choices: Choices) -> Choices:
    layer = {key: getattr(arguments, key) for key in _INVERSION if key in arguments}
    if limits := {key: getattr(arguments, key) for key in _LIMITS if key in arguments}:
        layer["limits"] = json.loads(json.dumps(limits))
    return replace(choices, imaging=[*choices.imaging, layer])


def is_field(choices: Choices) -> bool:
    return choices.overrides().get("model") == FIELD


def live_job(arguments: Namespace, choices: Choices) -> tuple[Choices, dict[str, Any]]:
    """The driver's job. With a folder or with positions on the ground, the model is the field."""
    choices, survey = with_inversion_flags(arguments, choices), survey_options_from(arguments)
    if "electrode_file" in survey:
        survey["electrode_file"] = str(Path(survey["electrode_file"]).resolve())
    if arguments.watch or survey or is_field(choices):
        from recon.field.settings import FieldSettings

        choices = replace(choices, imaging=[{"model": FIELD, "survey": survey}, *choices.imaging])
        FieldSettings.from_mapping(choices.overrides())
    if arguments.watch:
        return choices, _watch_job(arguments)
    if arguments.settle is not None:
        raise InputError("--settle is for the files of --watch. Leave it out.")
    if arguments.resume and arguments.out is None:
        raise InputError("--resume needs to know the recording. Add --out DIR.")
    job = {"device": arguments.device, "port": arguments.port, "resume": arguments.resume}
    job |= line_job(arguments)
    return with_field_defaults(choices, arguments.device), job


def with_field_defaults(choices: Choices, device: str, *, demo: bool = False) -> Choices:
    """What a field site needs of an instrument. Other choices are returned as they are."""
    if not is_field(choices):
        return choices
    survey = choices.overrides().get("survey", {})
    if not {"spacing", "electrode_file"} & set(survey):
        raise InputError(
            "A field site needs the places of its electrodes. Give --electrode-file FILE with "
            "columns x, y, z, or --spacing METRES for a straight, level line."
        )
    if unfit := set(survey) - {"spacing", "electrode_file", "buried", "ground_level", "cable"}:
        flag = "--" + min(unfit).replace("_", "-")
        raise InputError(f"{flag} is for the files of --watch. Leave it out.")
    if demo and device != "ohmscope":
        raise InputError("The field scene is measured by the ohmscope device. Leave out --device.")
    defaults = (SERIAL_DEFAULTS if device == "ohmscope" else {}) | (DEMO_DEFAULTS if demo else {})
    from daq.formats.schemes import names_a_file
    from daq.surveys.electrodes import read_electrodes

    if "electrode_file" in survey:
        defaults["electrodes"] = int((~read_electrodes(survey["electrode_file"]).remote).sum())
    scheme = choices.instrument.get("scheme", "")
    if not isinstance(scheme, str) or names_a_file(scheme):
        defaults.pop("electrodes", None)  # A table tells its own.
    return replace(choices, instrument=defaults | choices.instrument)


def _watch_job(arguments: Namespace) -> dict[str, Any]:
    if not arguments.watch.is_dir():
        raise InputError(
            f"{arguments.watch} is not a folder. Give --watch the one that the instrument writes "
            "its surveys to."
        )
    for name in ("capture", "scheme", "electrodes", "current", "frequencies", "rate", "baud"):
        if getattr(arguments, name) is not None:
            flag = "--frequency" if name == "frequencies" else f"--{name}"
            raise InputError(f"{flag} is for an instrument on a --port. Leave it out.")
    return {"watch": str(arguments.watch), "settle": arguments.settle}


def folder_of_watch(out: Path | None, watched: Path) -> Path:
    """Where a watch records: `out`, or else a folder named after the watched one."""
    watched = watched.resolve()
    name = re.sub(r"[^\w-]+", "-", watched.name)[:40]
    digest = hashlib.sha256(os.fsencode(watched)).hexdigest()[:6]
    path = out or Path(f"ohmscope-{name}-{digest}")
    if path.resolve() == watched:
        raise InputError(f"{path} is the watched folder. Give --out another one.")
    return path
