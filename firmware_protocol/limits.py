"""The largest inputs that ohmscope takes, for all layers. docs/reference.md explains them.

Each is checked before memory is set aside, so that a claim alone costs nothing.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from firmware_protocol.errors import InputError

MAX_ELECTRODES = 4096
MAX_BODY_ELECTRODES = 1024
MAX_RING_ELECTRODES = 256
"""For a pattern that is given by name, whose readings grow with the square of this."""
MAX_READINGS = 10**6
MAX_FRAME_VALUES = 2**22
"""Readings times frequencies."""

MAX_ELEMENTS = 500_000
MAX_PIXELS = 1024
"""Along a side of an image."""
MAX_IMAGE_VALUES = 2**22
"""In all slices of an image together."""

MAX_MESSAGE_BYTES = 2**28
MAX_HEADER_BYTES = 2**25
"""Of a message's JSON, which takes many times its size once it is parsed."""
MAX_COMMAND_BYTES = 2**20
MAX_PACKET_BYTES = 2**20
MAX_SERIAL_LINE = 2**20
MAX_LINE = 2**22
"""Characters in a line of a file. A frame of 256 electrodes fits."""

SMALLEST_SETTING, LARGEST_SETTING = 1e-15, 1e15
"""Of a positive number, so that its powers and products stay finite."""
MAX_NESTING = 16
"""Of lists and tables in a setup."""

MAX_ARRAY_BYTES = 2**30
"""Of the numbers in a file that is read whole."""
MAX_COMPRESSION = 100
FREE_BYTES = 2**25
"""Up to this size, content may be compressed by any factor."""

TOO_LARGE = (
    "This needs more memory than there is. Give fewer --elements or --pixels, use fewer readings, "
    "or split the source."
)


def room_in(file_bytes: int) -> int:
    """How many bytes a file of that size may unpack to. Measurements compress only a little."""
    return max(FREE_BYTES, MAX_COMPRESSION * file_bytes)


def shallow(value: Any) -> Any:
    """The JSON `value`. Raises `ValueError` if walking it by recursion could fill the stack."""
    level = [value]
    for _ in range(MAX_NESTING):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [
            item
            for items in inner
            if isinstance(items, Iterable) and not isinstance(items, str)
            for item in items
        ]
    if level:
        raise ValueError(f"lists are nested more than {MAX_NESTING} deep")
    return value


def electrode_count(given: Any) -> int:
    """As an integer, however it was written."""
    if given not in range(2, MAX_ELECTRODES + 1):
        raise InputError(
            f"There are 2 to {MAX_ELECTRODES} electrodes, not {given!r:.40}. Correct --electrodes."
        )
    return int(given)


def check_count(count: int, limit: int, what: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {cure}.")
