"""The flags that say when a recording goes on in a new file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

from daq.rotation import DEFAULT_ROTATION
from ohmscope import values


def add_rotation_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--rotate-mb",
        type=values.positive,
        default=DEFAULT_ROTATION.megabytes,
        metavar="N",
        help="go on in a new file of the recording after N megabytes (default: %(default)g)",
    )
    parser.add_argument(
        "--rotate-minutes",
        type=values.positive,
        metavar="N",
        help="go on in a new file of the recording after N minutes (default: by size alone)",
    )


def rotation_job(arguments: Namespace) -> dict[str, Any]:
    """The fields of a `Rotation`, as part of a role's job."""
    return {"rotation": {"megabytes": arguments.rotate_mb, "minutes": arguments.rotate_minutes}}
