"""When a recording goes on in a new file."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Rotation:
    """A file is closed at whichever limit comes first. That bounds what its loss can cost."""

    megabytes: float = 1000.0
    """Of rows, in 10⁶ bytes. A file holds at least one row, however large."""
    minutes: float | None = None
    """From the file's first row, on a clock that is never stepped."""


DEFAULT_ROTATION = Rotation()
