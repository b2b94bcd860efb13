"""What the commands that drive an instrument share: their flags, and the source made from them."""

from __future__ import annotations

import itertools
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmware_protocol.errors import InputError

if TYPE_CHECKING:
    from daq.instruments.source import InstrumentSource
    from ohmscope.options import Choices

PATIENT_MODELS = "chest"
"""A model whose name starts with this is taken to be a person."""


def add_line_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--capture",
        type=Path,
        metavar="FILE",
        help="also save every byte on the line to this new file, which `replay` plays",
    )
    # Not a key of the setup file: it has to be meant for each run.
    parser.add_argument(
        "--exceed-patient-limit",
        action="store_true",
        help="allow a current above the limit of IEC 60601-1 with a chest model; this is recorded",
    )


def line_job(arguments: Namespace) -> dict[str, Any]:
    capture = arguments.capture
    if capture and capture.exists():
        if not getattr(arguments, "resume", False):
            raise InputError(f"{capture} exists already. Give --capture a new name.")
        numbered = (capture.with_stem(f"{capture.stem}-{number}") for number in itertools.count(2))
        capture = next(name for name in numbered if not name.exists())
    return {
        "capture": capture and str(capture),
        "exceed_patient_limit": arguments.exceed_patient_limit,
    }


def source_for(job: Mapping[str, Any], choices: Choices, port: str) -> InstrumentSource:
    from daq.instruments import instrument_source
    from daq.instruments.patient import PatientLimit

    options = choices.instrument_options()
    if "scheme" not in choices.instrument:
        # A number of electrodes alone leaves the pattern to the instrument.
        options = replace(options, scheme=None, electrodes=choices.instrument.get("electrodes"))
    on_a_person = choices.settings({}).model.lower().startswith(PATIENT_MODELS)
    return instrument_source(
        job["device"],
        port,
        options,
        capture=Path(job["capture"]) if job.get("capture") else None,
        limit=PatientLimit(job.get("exceed_patient_limit", False)) if on_a_person else None,
    )
