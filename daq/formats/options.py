"""What the user says about a file that the file cannot say itself."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daq.soundness import FASTEST_RATE, SLOWEST_RATE
from firmware_protocol.errors import InputError, warn
from firmware_protocol.limits import electrode_count

SIGNS = ("normal", "reversed", "magnitudes")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name. None leaves it to the file and to its data."""

    frame_rate: float | None = None
    scheme: Any = None
    """A pattern's or preset's name, the path of a table, rows (a, b, m, n), or a `Scheme`."""
    electrodes: int | None = None
    sign: str | None = None
    """One of `SIGNS`."""
    variable: str | None = None
    """Which array of a .mat or .npz file holds the frames. Commas join several."""
    reference_variable: str | None = None
    survey: dict[str, Any] | None = None
    """For a field survey: the fields of `daq.surveys.SurveyOptions`."""
    scheme_is_fallback: bool = False
    """The scheme serves only a file that has none, as when it comes from a setup file."""

    def __post_init__(self) -> None:
        if self.frame_rate is not None and not SLOWEST_RATE <= self.frame_rate <= FASTEST_RATE:
            raise InputError(
                f"--frame-rate is a positive number of frames a second, not {self.frame_rate}."
            )
        if self.electrodes is not None:
            object.__setattr__(self, "electrodes", electrode_count(self.electrodes))
        if self.sign not in (None, *SIGNS):
            raise InputError(f"--sign is one of {', '.join(SIGNS)}, not {self.sign!r}.")

    def ignore_frame_rate(self, path: Path) -> None:
        """For a reader whose file has a clock."""
        if self.frame_rate is not None:
            warn(f"--frame-rate is ignored: {path} holds the time of every frame.")

    def rate_notes(self, assumed: float = 1.0) -> tuple[str, ...]:
        """For a reader whose file has neither a clock nor a rate."""
        if self.frame_rate is not None:
            return ()
        return (
            f"The file does not say its frame rate: times assume {assumed:g} "
            f"frame{'s' * (assumed != 1)}/s; --frame-rate sets another.",
        )


def orientation_note(body: str) -> str:
    return f"The file does not name the body: a {body} is assumed; --model sets another."


def warn_cut_off(path: Path, frames: int) -> None:
    warn(f"{path} is cut off: its {frames} whole frames are read, and the rest is left out.")


def orientation_notes(body: str) -> tuple[str, ...]:
    """One sentence for each flag, since giving a flag hides the notes that name it."""
    return (
        orientation_note(body),
        "Electrode 1 is taken to be at the top (a chest's front); --first-electrode moves it.",
        "Electrodes are taken to count as the model's do: clockwise (on a chest, toward the "
        "patient's left) unless it says otherwise; --direction sets that.",
    )
