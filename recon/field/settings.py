"""The choices that go into the images of a monitored site, as a stream carries them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from firmware_protocol.errors import InputError
from firmware_protocol.limits import SMALLEST_SETTING
from recon.field.quality import Limits
from recon.settings import Settings, is_number


@dataclass(frozen=True)
class FieldSettings:
    """None leaves a choice to the site or to the data. Lengths are metres."""

    model: str = "field"
    method: str = "quadratic"
    pixels: int | None = None
    slices: int = 5
    noise: float = 0.03
    """The relative error of a reading that has none of its own, and no reciprocals to tell it."""
    error: float | None = None
    """The relative error of every reading, in place of its own."""
    iterations: int = 20
    target_chi2: float = 1.0
    dimensions: int | None = None
    robust: bool = False
    blocky: bool = False
    vertical_weight: float = 1.0
    refinement: float = 1.0
    depth: float | None = None
    water_level: float | None = None
    water_resistivity: float | None = None
    limits: Mapping[str, Any] = field(default_factory=dict)
    """The fields of `Limits` that differ from their defaults."""
    from_apparent: bool = False
    """Whether the resistances are apparent resistivities over the k of flat ground."""
    survey: Mapping[str, Any] = field(default_factory=dict)
    """How the files are read and the electrodes placed. It is kept for a restart. Its
    `electrode_file` is only a record: a path in a stream or a recording is never opened."""

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any]) -> FieldSettings:
        known = {setting.name for setting in fields(cls)}
        for key, value in mapping.items():
            if key not in known or (key in ("model", "method") and value != getattr(cls, key)):
                raise InputError(
                    f"The setting {key} = {value!r:.40} does not apply to a field site, which is "
                    "meshed from its electrodes and imaged by the quadratic method. Leave it out."
                )
        shared = ("pixels", "slices", "noise", "iterations")
        Settings.from_mapping({key: mapping[key] for key in shared if key in mapping})
        for key, (wanted, is_fit) in _CHECKS.items():
            value = mapping.get(key, getattr(cls(), key))
            if value is not getattr(cls(), key) and not is_fit(value):
                raise InputError(f"--{key.replace('_', '-')} is {wanted}, not {value!r:.40}.")
        Limits(**mapping.get("limits", {}))
        return cls(**mapping)

    def to_mapping(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


def _is_limit(name: str, value: Any) -> bool:
    if name == "bad_electrodes":
        return isinstance(value, list | tuple) and all(type(number) is int for number in value)
    return name in {limit.name for limit in fields(Limits)} and (value is None or is_number(value))


def _is_reading_option(name: str, value: Any) -> bool:
    return is_number(value) if name in ("spacing", "ground_level") else isinstance(value, str)


def _table_of(is_fit: Callable[[str, Any], bool]) -> Callable[[Any], bool]:
    return lambda table: isinstance(table, Mapping) and all(map(is_fit, table, table.values()))


_POSITIVE = "a positive number", lambda value: is_number(value) and value >= SMALLEST_SETTING
_SWITCH = "true or false", lambda value: isinstance(value, bool)
_CHECKS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    **dict.fromkeys(("target_chi2", "vertical_weight", "refinement"), _POSITIVE),
    **dict.fromkeys(("depth", "water_resistivity"), _POSITIVE),
    **dict.fromkeys(("robust", "blocky", "from_apparent"), _SWITCH),
    "error": ("a fraction such as 0.03", lambda value: is_number(value) and 0 < value < 1),
    "dimensions": ("2 or 3", lambda value: type(value) is int and value in (2, 3)),
    "water_level": ("a height in metres", is_number),
    "limits": ("a table of filters and their limits", _table_of(_is_limit)),
    "survey": ("a table of the flags that read a survey", _table_of(_is_reading_option)),
}
