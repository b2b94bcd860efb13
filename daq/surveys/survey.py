"""One sweep of a field survey, whatever file it came from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_protocol.errors import InputError
from firmware_protocol.field_schemes import half_space_factors
from firmware_protocol.scheme import Scheme

Values: TypeAlias = NDArray[np.float64]

PER_READING = (
    "resistance",
    "apparent_resistivity",
    "geometric_factor",
    "relative_error",
    "stacking_deviation",
    "ip",
    "ip_error",
    "current",
    "voltage",
    "contact_resistance",
    "reading_time",
)
"""The fields of `Survey` that hold a number for each reading."""

CHOICES = {
    "buried": ("yes", "no"),
    "ip": ("phase", "chargeability"),
    "extra_column": ("error", "phase"),
    "y_axis": ("map", "elevation"),
    "distances": ("horizontal", "ground"),
    "date_order": ("dmy", "mdy"),
    "sign": ("normal", "reversed"),
    "cable": ("normal", "reversed"),
}
"""The words that each such field of `SurveyOptions` takes."""


class IncompleteSurveyError(InputError):
    """The file ends too early. If it is still being written, a later try may succeed."""


@dataclass(frozen=True)
class SurveyOptions:
    """What the user knows and a file cannot say. Each field is a flag; None leaves it open."""

    electrode_file: Path | str | None = None
    spacing: float | None = None
    """Metres between neighbours on a straight, level line."""
    buried: str | None = None
    ground_level: float | None = None
    """The z of flat ground. Electrodes below it are buried."""
    ip: str | None = None
    extra_column: str | None = None
    """What follows the resistance in an R2 protocol that has just one more column."""
    y_axis: str | None = None
    distances: str | None = None
    """How the x of a Res2DInv file was measured."""
    date_order: str | None = None
    sign: str | None = None
    """`reversed` changes the sign of every reading."""
    cable: str | None = None
    """`reversed` if the cable was turned round, so that the first electrode was the last."""

    def __post_init__(self) -> None:
        for name, words in CHOICES.items():
            if (word := getattr(self, name)) not in (None, *words):
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} is {' or '.join(map(repr, words))}, not {word!r}.")
        if self.spacing is not None and not 0 < self.spacing < math.inf:
            raise InputError(f"--spacing is a positive number of metres, not {self.spacing}.")
        if self.ground_level is not None and not math.isfinite(self.ground_level):
            raise InputError(f"--ground-level is a number of metres, not {self.ground_level}.")
        if self.spacing is not None and self.electrode_file is not None:
            raise InputError("--spacing and --electrode-file both place the electrodes. Give one.")
        if self.buried == "no" and self.ground_level is not None:
            raise InputError("--ground-level buries electrodes, against --buried no. Give one.")

    @classmethod
    def recorded(cls, stored: Any, electrode_file: Path | str | None) -> SurveyOptions:
        """Those of a stream or a recording, with the electrode file that the user names now."""
        try:
            options = cls(**stored)
        except TypeError:
            raise InputError(
                f"The recorded options for reading surveys are damaged: {stored!r:.200}. "
                "Begin a new recording."
            ) from None
        if options.electrode_file is not None and electrode_file is None:
            raise InputError(
                f"The recording's electrodes were placed by {options.electrode_file!r:.200}. A "
                "path in data is never opened: name it again with --electrode-file FILE."
            )
        return replace(options, electrode_file=electrode_file)


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """The readings in the file's order, in SI units unless stated. Nothing is filtered out.

    A field is None if the file lacks it, and NaN where one reading does.
    """

    scheme: Scheme
    resistance: Values
    """Signed (U(m) − U(n)) / I, in ohms."""
    positions: Values | None = None
    """(scheme.electrodes, 3): x, y and z, with z up. Row 0 is electrode 1."""
    buried: NDArray[np.bool_] | None = None
    """For each electrode, whether it is below the ground or under water. None means none is."""
    burial_stated: bool = False
    """Whether `buried` comes from a file or the user, and not from the look of the positions."""
    ground_level: float = 0.0
    """The z of the ground above buried electrodes, where nothing else tells it."""
    topography: Values = field(default_factory=lambda: np.empty((0, 3)))
    """(points, 3) on the ground, besides the surface electrodes."""
    labels: tuple[str, ...] | None = None
    """The file's name for each electrode, where that is not its number."""
    lists_electrodes: bool = False
    """Whether the survey's own file lists them, including any that no reading uses."""

    resistance_is_derived: bool = False
    """True if the file has only apparent resistivities. `resistance` is then those divided by
    the file's k, or by the flat-ground k of the positions that the file gives."""
    apparent_resistivity: Values | None = None
    """As written. An instrument's knows nothing of topography or burial, and may lack its sign."""
    geometric_factor: Values | None = None
    """As written."""
    relative_error: Values | None = None
    """The user's own standard deviation, as a fraction of the reading."""
    stacking_deviation: Values | None = None
    """The instrument's scatter between cycles, as a fraction. It understates the error."""
    valid: NDArray[np.bool_] | None = None
    """False for readings that the file marks as not to be used."""
    ip: Values | None = None
    """In `ip_unit`, with the file's sign. See `polarisation`."""
    ip_error: Values | None = None
    """Absolute, in `ip_unit`."""
    ip_kind: Literal["phase", "chargeability"] | None = None
    ip_unit: str | None = None
    """"mrad" for a phase; "mV/V" or "ms" for a chargeability."""
    current: Values | None = None
    voltage: Values | None = None
    contact_resistance: Values | None = None
    """Ohms between A and B."""
    reading_time: Values | None = None
    time: float | None = None
    """Unix seconds of the first reading, or else of a date in the file's name."""

    format: str = "memory"
    path: Path | None = None
    proven_whole: bool = True
    """False if the file could have been cut off without showing it, as between two rows of a
    table without a count. Only its ceasing to grow tells that such a file is finished."""
    assumptions: tuple[str, ...] = ()
    """What the file could not say: one sentence each, naming the flag that sets it."""

    def __post_init__(self) -> None:
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys((*PER_READING, "valid"), (len(self),))
        shapes |= {"positions": (self.scheme.electrodes, 3), "buried": (self.scheme.electrodes,)}
        for name, shape in (shapes | {"topography": (len(self.topography), 3)}).items():
            if getattr(self, name) is None:
                continue
            array = np.array(getattr(self, name), bool if name in ("valid", "buried") else float)
            if array.shape != shape:
                raise InputError(
                    f"This survey's {name} needs the shape {shape}, not {array.shape}."
                )
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def name(self) -> str:
        """For messages."""
        return str(self.path or "The survey")

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        """For each electrode, whether any reading uses it."""
        return np.isin(np.arange(1, self.scheme.electrodes + 1), self.scheme.quadrupoles)

    @property
    def electrodes(self) -> int:
        """How many there are. Numbers can be skipped, so `scheme.electrodes` may be larger."""
        return self.scheme.electrodes if self.lists_electrodes else int(self.used.sum())

    @property
    def depths(self) -> Values:
        """Of each electrode below flat ground at `ground_level`; 0 for one on the surface."""
        below = np.maximum(self.ground_level - self.require_positions()[:, 2], 0)
        return below * (0 if self.buried is None else self.buried)

    @property
    def surface(self) -> Values:
        """(points, 3): all that is known to lie on the ground. Empty if that is nothing."""
        positions = self.require_positions()
        above = positions if self.buried is None else positions[~self.buried]
        return np.unique(np.vstack([above, self.topography]), axis=0)

    @cached_property
    def half_space_factor(self) -> Values:
        """The k of each reading if the ground were flat. With topography it must be modelled."""
        return half_space_factors(self.scheme, self.require_positions(), self.depths)

    @property
    def polarisation(self) -> Values | None:
        """`ip`, positive for ordinary ground. Files differ on the sign of a phase."""
        if self.ip is None or self.ip_kind != "phase":
            return self.ip
        return -self.ip if (self.ip < 0).sum() > (self.ip > 0).sum() else self.ip

    def require_positions(self) -> Values:
        if self.positions is None:
            raise InputError(
                f"{self.name} does not say where its electrodes are. Give --electrode-file FILE "
                "with columns x, y, z, or --spacing METRES for a straight, level line."
            )
        return self.positions

    def select(self, readings: ArrayLike) -> Survey:
        """Only these readings, given as a mask or as indices."""
        rows = np.asarray(readings)
        table = self.scheme.quadrupoles[rows] if rows.size else self.scheme.quadrupoles[:0]
        if not len(table):
            raise InputError(f"{self.name} has no reading left. Loosen the filters.")
        columns: dict[str, Any] = {name: values[rows] for name, values in self.columns().items()}
        return replace(self, scheme=Scheme(table, self.scheme.electrodes), **columns)

    def label(self, electrode: int) -> str:
        """What the user calls the electrode with this number."""
        return self.labels[electrode - 1] if self.labels else str(electrode)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Every field that the survey has for each reading."""
        names = (item.name for item in fields(self) if item.name in (*PER_READING, "valid"))
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __len__(self) -> int:
        return self.scheme.readings

    def __repr__(self) -> str:
        return f"Survey({self.format}, {self.electrodes} electrodes, {len(self)} readings)"
