"""The description of a file that HDF5 cannot open, from the pieces that pass their checksums."""

from __future__ import annotations

import contextlib
import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.fields import from_json
from daq.recording.description import checked_array, checked_fields
from daq.stream import StreamInfo

_SEARCHED_BYTES = 2**18
_FLETCHER_BYTES = 4


def loose_description(head: bytes) -> tuple[StreamInfo | None, bool]:
    """And whether its currents are lost.

    A scheme that HDF5 has split into chunks, or a field site, is not found in this way.
    """
    head = head[:_SEARCHED_BYTES]
    with contextlib.suppress(KeyError, TypeError, ValueError, RecursionError):
        start = head.index(b'{"scheme": ')
        length = json.JSONDecoder().raw_decode(head[start:].decode("latin-1"))[1]
        fields = checked_fields(head[start : start + length])
        scheme = fields["scheme"]
        for quadrupoles, end in _runs_of_electrodes(head, scheme["electrodes"]):
            if zlib.crc32(quadrupoles.tobytes()) == scheme["quadrupoles"]["crc32"]:
                return _described(fields, quadrupoles, head[end + _FLETCHER_BYTES :])
    return None, False


def _described(fields: Any, quadrupoles: NDArray[np.int32], rest: bytes) -> tuple[StreamInfo, bool]:
    arrays: dict[str, Any] = {"quadrupoles": quadrupoles, "currents": None}
    with contextlib.suppress(TypeError, ValueError):
        currents = np.frombuffer(rest, "<f8", len(quadrupoles))
        arrays["currents"] = checked_array(currents, fields["currents"])
    info = from_json(StreamInfo, fields, lambda place: arrays[place["dataset"]])
    return info, info.currents is None and fields.get("currents") is not None


def _runs_of_electrodes(head: bytes, electrodes: int) -> Iterator[tuple[NDArray[np.int32], int]]:
    """Whatever may be the scheme, and where it ends."""
    for shift in range(4):
        numbers = np.frombuffer(head, "<i4", (len(head) - shift) // 4, shift)
        others = np.flatnonzero((numbers < 0) | (numbers > electrodes)).tolist()
        for before, stop in zip([-1, *others], others, strict=False):
            rows = numbers[stop - (stop - before - 1) // 4 * 4 : stop].reshape(-1, 4)
            if rows.any():
                yield rows[rows.any(axis=1).argmax() :], shift + 4 * stop  # Padding lies before it.
