"""Flags that several commands share, apart from the options of the setup file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from daq import addresses
from ohmscope import values
from ohmscope.setup_file import read_setup_file
from ohmscope.survey_flags import survey_options_from

_ADDRESSES = {
    "frames": addresses.FRAMES,
    "commands": addresses.COMMANDS,
    "images": addresses.IMAGES,
}

_READING: dict[str, tuple[str, Any, str]] = {
    "frame_rate": ("HZ", values.positive, "frames a second"),
    "scheme": (
        "NAME|FILE",
        values.name,
        "the order of the readings: adjacent, opposite, skip-N or drive-N, each with -fixed if "
        "not rotated; spectra; abi; or a table of a, b, m, n",
    ),
    "electrodes": ("N", values.count, "how many electrodes there are"),
    "sign": ("normal|reversed|magnitudes", str.lower, "reversed if values are U(n) - U(m)"),
    "variable": ("NAME[,NAME]", values.name, "the arrays of a .mat or .npz file to read"),
    "reference_variable": ("NAME", values.name, "the array of that file to compare them with"),
}


def add_json(parser: ArgumentParser, default: Any = False) -> None:
    parser.add_argument(
        "--json", action="store_true", default=default, help="print the result as one JSON object"
    )


def add_seconds(parser: ArgumentParser) -> None:
    parser.add_argument("--seconds", type=values.positive, metavar="N", help="stop after this long")


def add_source(parser: ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "source",
        type=Path,
        nargs=None if required else "?",
        metavar="SOURCE",
        help="a recording's folder or a vendor's file",
    )
    group = parser.add_argument_group("what a file cannot say")
    for key, (metavar, check, purpose) in _READING.items():
        # A command that can do without a source has these two among the instrument's flags.
        if not required and key in ("scheme", "electrodes"):
            continue
        group.add_argument(f"--{key.replace('_', '-')}", type=check, metavar=metavar, help=purpose)


def reading_from(arguments: Namespace) -> dict[str, Any]:
    """The fields of `ReadOptions` as JSON values, so that they can go to another process."""
    reading = {key: getattr(arguments, key) for key in _READING}
    reading["survey"] = survey_options_from(arguments)
    setup = getattr(arguments, "setup", None)
    if setup and reading["scheme"] is None:
        table = read_setup_file(setup)
        if "scheme" in table:
            reading |= {"scheme": table["scheme"], "scheme_is_fallback": True}
            reading["electrodes"] = reading["electrodes"] or table.get("electrodes")
    return reading


def add_reference(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--reference",
        type=Path,
        metavar="SOURCE",
        help="compare frames with the mean of this recording or file",
    )


def add_overwrite(parser: ArgumentParser, what: str) -> None:
    parser.add_argument("--overwrite", action="store_true", help=f"replace {what} if it exists")


def add_output_file(parser: ArgumentParser, metavar: str) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar=metavar, help="the file to write"
    )
    add_overwrite(parser, "that file")


def add_recording(parser: ArgumentParser, *, by_default: bool) -> None:
    default = "a new one, ohmscope-YYYYMMDD-HHMMSS" if by_default else "do not record"
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"record to this new folder (default: {default})"
    )


def add_window(parser: ArgumentParser) -> None:
    parser.add_argument("--headless", action="store_true", help="open no window")
    parser.add_argument(
        "--screenshot",
        type=Path,
        metavar="FILE.png",
        help="save a picture of the window at the end, also with --headless",
    )
    add_overwrite(parser, "the picture")


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        default="ohmscope",
        metavar="KIND",
        help="the instrument's protocol (default: ohmscope)",
    )


def add_simulation(parser: ArgumentParser) -> None:
    from simulator.scenes import SCENES

    add_device(parser)
    parser.add_argument(
        "--scene", choices=list(SCENES), default="chest", help="what to simulate (default: chest)"
    )
    parser.add_argument(
        "--seed", type=values.seed, default=0, metavar="N", help="of the simulated noise"
    )
    parser.add_argument(
        "--line-noise",
        type=values.fraction,
        default=0.0,
        metavar="FRACTION",
        help="the chance that a byte is damaged on the line",
    )


def simulation_from(arguments: Namespace, **optional: Any) -> dict[str, Any]:
    """The arguments of a `Simulator`. What is None is left to the simulator's default."""
    return {
        "kind": arguments.device,
        "scene": arguments.scene,
        "seed": arguments.seed,
        "line_noise": arguments.line_noise,
    } | {key: value for key, value in optional.items() if value is not None}


def add_log(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--log", type=Path, metavar="FILE", help="add all messages to this file, with their times"
    )


def add_keys(parser: Any, default: Any = None) -> None:
    parser.add_argument(
        "--keys",
        type=Path,
        default=default,
        metavar="DIR",
        help="the folder of keys (default: OHMSCOPE_KEYS, or one among the user's settings)",
    )


def add_addresses(parser: ArgumentParser, unless_given: str = "", **purposes: str) -> None:
    """With `unless_given`, which says what happens then, an address that is left out is None."""
    group = parser.add_argument_group(
        "addresses",
        "Each is HOST:PORT, or HOST with the usual port. 0.0.0.0 listens on every network. Beyond "
        "loopback, links are encrypted and only for allowed machines: see `ohmscope keys`.",
    )
    for link, purpose in purposes.items():
        usual = _ADDRESSES[link]
        group.add_argument(
            f"--{link}",
            type=partial(values.address, default_port=usual.rpartition(":")[2]),
            default=None if unless_given else usual,
            metavar="ADDRESS",
            help=f"{purpose} (default: {unless_given or usual})",
        )
    add_keys(group)
    modes = group.add_mutually_exclusive_group()
    modes.add_argument("--secure", action="store_true", help="need keys on loopback too")
    modes.add_argument(
        "--insecure",
        action="store_true",
        help="use no keys: anyone who can reach a link can read it and send commands",
    )


def links_from(arguments: Namespace, *links: str) -> dict[str, Any]:
    """For a role's job: those of these addresses that are set, and the fields of a `Security`."""
    given = vars(arguments)
    mode = next((mode for mode in ("secure", "insecure") if given.get(mode)), "auto")
    security = {"mode": mode, "keys": str(given["keys"]) if given.get("keys") else None}
    return {link: given[link] for link in links if given.get(link)} | {"security": security}
