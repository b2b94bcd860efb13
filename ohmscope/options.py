"""The imaging and instrument options: one table behind the flags and the setup file's keys."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmware_protocol.errors import InputError
from firmware_protocol.options import InstrumentOptions
from ohmscope import values
from ohmscope.console import suggestion
from ohmscope.flag_table import Option, add_group, flag_of, switch
from ohmscope.setup_file import read_setup_file
from recon.settings import (
    METHODS,
    MODELS,
    UNKNOWNS,
    Settings,
    chosen_settings,
    is_mesh_file,
    overlay,
)

if TYPE_CHECKING:
    from firmware_protocol.scheme import Scheme


def _rings(value: Any) -> Any:
    """The setup file may list their heights instead."""
    return value if isinstance(value, list) else values.count(value)


def _names(value: Any) -> Any:
    """A flag separates them with commas. `Settings` checks them."""
    return value.split(",") if isinstance(value, str) else value


def _number_or_name(value: Any) -> Any:
    """`Settings` checks it."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _numbers(value: Any) -> Any:
    return list(map(_number_or_name, value.split(","))) if isinstance(value, str) else value


IMAGING = (
    Option("model", "NAME|MESHFILE", values.name, f"the body: {', '.join(MODELS)}, or a mesh"),
    Option("rings", "N", _rings, "how many rings of electrodes a 3D body has (default: 2)"),
    Option("slices", "N", values.count, "how many slices show a 3D body (default: 5)"),
    Option("electrode_model", "NAME", values.name, "complete (the default), smooth or point"),
    Option("method", "NAME", values.name, f"the reconstruction: {', '.join(METHODS)}"),
    Option("pixels", "N", values.count, "pixels along a side of the image"),
    Option("elements", "N", values.count, "about how many elements the mesh has"),
    Option("first_electrode", "DEGREES", values.finite, "electrode 1, clockwise from the top"),
    Option("direction", "cw|ccw", values.name, "which way the electrodes count in the picture"),
    Option("electrode_positions", "FILE", values.positions, "a table of angles, or of x and y"),
    Option("noise", "FRACTION", values.positive, "the relative noise that the imaging assumes"),
    Option("model_error", "FRACTION", values.positive, "the model's error; more is smoother"),
    Option("iterations", "N", values.count, "the most that an iterative method may take"),
    Option("unknowns", "NAMES", _names, f"allow for these: {','.join(UNKNOWNS)}; or none"),
    Option("prior", "NAME", values.name, "gaussian (the default), laplace or noser"),
    Option("regularisation", "X|RULE", _number_or_name, "a factor, discrepancy, gcv or l-curve"),
    Option("noise_figure", "X", values.positive, "regularise to this noise figure, such as 0.5"),
    Option("noise_frames", "N", values.count, "measure each channel's noise from N frames"),
    Option("kalman", "CHANGE", values.positive, "filter in time; ln σ's expected change a frame"),
    switch("independent_frames", "no warm start or relinearisation"),
    switch("channel_gains", "each channel has an unknown gain"),
    Option("frequency_difference", "HZ,HZ", _numbers, "image one frequency against another"),
    Option("exclude", "N,N", _numbers, "leave out these electrodes, counted from 1"),
    switch("ignore_faults", "do not look for failed electrodes"),
    switch("complex", "image conductivity and permittivity together"),
)
"""The fields of `Settings` that have a flag. The setup file takes all the others too."""

INSTRUMENT = (
    Option("scheme", "NAME|FILE", values.scheme, "adjacent, opposite, skip-N, a preset or a table"),
    Option("electrodes", "N", values.count, "how many electrodes the scheme uses (default: 16)"),
    Option("current", "AMPERES", values.positive, "the drive current; 1 mA is 0.001"),
    Option("frequencies", "HZ", values.non_negative, "may be repeated; 0 is DC", item="frequency"),
    Option("rate", "HZ", values.positive, "frames a second"),
    Option("baud", "N", values.count, "the speed of the serial line"),
    Option("input_range", "VOLTS", values.positive, "of a Sciospec: 1, 5 or 10 (default: 1)"),
)

DEFAULT_ELECTRODES = 16


@dataclass(frozen=True)
class Choices:
    """What the user asked for, in JSON values, so that it can be sent to another process."""

    imaging: list[dict[str, Any]] = field(default_factory=list)
    """Layers of settings, the weakest first."""
    instrument: dict[str, Any] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    """The flags that were given, or whose keys the setup file has."""

    def overrides(self) -> dict[str, Any]:
        return overlay(*self.imaging)

    def settings(self, source_setup: Mapping[str, Any]) -> Settings:
        """The user's choices, over the source's own setup, over the defaults."""
        if source_setup.get("model") == "field":
            raise InputError(
                "The source holds the sweeps of a field site. Image them with `ohmscope replay`, "
                "or their surveys with `ohmscope invert`."
            )
        own = {"model": Settings().model, **source_setup}
        return chosen_settings(own, *self.imaging)

    def scheme(self) -> Scheme | None:
        """None leaves it to the instrument."""
        return _scheme(self.instrument.get("scheme"), self.instrument.get("electrodes"))

    def instrument_options(self) -> InstrumentOptions:
        chosen = self.instrument
        return InstrumentOptions(
            scheme=self.scheme(),
            current=chosen.get("current"),
            frequencies=tuple(chosen.get("frequencies", ())),
            rate=chosen.get("rate"),
            baud=chosen.get("baud"),
            input_range=chosen.get("input_range"),
        )


def _scheme(pattern: str | list[Any] | None, electrodes: int | None) -> Scheme | None:
    if pattern is None and electrodes is None:
        return None
    from daq.formats.schemes import resolve_scheme

    return resolve_scheme(pattern or "adjacent", electrodes)


def add_option_flags(parser: ArgumentParser, *, instrument: bool = False) -> None:
    """Add `--setup` and the imaging flags, and those of the instrument if there is one."""
    parser.add_argument(
        "--setup", type=Path, metavar="FILE.toml", help="read options from a file; flags win"
    )
    groups = {"imaging": IMAGING} | ({"instrument": INSTRUMENT} if instrument else {})
    for title, options in groups.items():
        add_group(parser, title, options)


def choices_from(arguments: Namespace) -> Choices:
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    imaging, instrument = _read_options(given["setup"]) if "setup" in given else ({}, {})
    flagged = {option.key: given[option.key] for option in IMAGING if option.key in given}
    instrument |= {option.key: given[option.key] for option in INSTRUMENT if option.key in given}
    _check_settings(overlay(imaging, flagged))
    return Choices([imaging, flagged], instrument, given_flags(arguments, *imaging, *instrument))


def given_flags(arguments: Namespace, *setup_keys: str) -> list[str]:
    """The flags that have a value, on the command line or through a key of the setup file."""
    given = {key for key, value in vars(arguments).items() if value is not None}
    spelling = {option.key: option.flag for option in INSTRUMENT}
    # Naming a setup file settles nothing by itself: its keys do.
    keys = given.union(setup_keys) - {"setup"}
    return sorted(spelling.get(key, flag_of(key)) for key in keys)


def _read_options(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The imaging and the instrument options of a setup file."""
    table = read_setup_file(path)
    imaging_keys = [setting.name for setting in fields(Settings) if setting.name != "mesh_data"]
    known = [*imaging_keys, *(option.key for option in INSTRUMENT)]
    for key, value in table.items():
        if key not in known:
            cure = suggestion(key, known) or f" The keys are {', '.join(known)}."
            if isinstance(value, dict):
                cure = f" The file has no sections: delete the line [{key}]."
            raise InputError(f"{path}: unknown key {key!r}.{cure}")
    for option in (*IMAGING, *INSTRUMENT):
        if option.key in table:
            table[option.key] = _checked(path, option, table[option.key])
    imaging = {key: table.pop(key) for key in imaging_keys if key in table}
    if is_mesh_file(imaging.get("model")):
        imaging["model"] = str(path.parent / imaging["model"])
    try:
        _check_settings(imaging)
        if "scheme" in table:
            _scheme(table["scheme"], table.get("electrodes"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return imaging, table


def _check_settings(chosen: Mapping[str, Any]) -> None:
    """Refuse what no source could make right. The model may still come from the source."""
    if chosen.get("model") == "field":
        return  # A field site has settings of its own, which the monitoring checks.
    Settings.from_mapping({"model": "polygon", **chosen} if "outline" in chosen else chosen)


def _checked(path: Path, option: Option, value: Any) -> Any:
    try:
        if option.item:
            return [option.check(item) for item in (value if isinstance(value, list) else [value])]
        return option.check(value)
    except values.BadValueError as error:
        raise InputError(f"{path}: {option.key} {error}.") from None
