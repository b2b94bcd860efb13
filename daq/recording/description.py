"""A file's description: JSON with arrays beside it, each part under a CRC-32 of its own.

HDF5's checksums leave out a long attribute, and Fletcher's cannot tell zeros from ones.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from daq.fields import from_json, to_json

T = TypeVar("T")

_LAST_KEY = b', "crc32": '


def describe(value: Any, store: Callable[[str, NDArray[Any]], object]) -> bytes:
    """`store` keeps an array as the dataset of that name."""

    def place(name: str, array: NDArray[Any]) -> dict[str, Any]:
        store(name, array)
        return {"dataset": name, "crc32": zlib.crc32(array.tobytes())}

    return with_crc(json.dumps(to_json(value, place)).encode())


def with_crc(text: bytes) -> bytes:
    """The JSON object `text` with a last key, whose value covers all before that key's comma."""
    return b"%b%b%d}" % (text[:-1], _LAST_KEY, zlib.crc32(text[:-1]))


def checked_fields(text: bytes) -> Any:
    """Raises `ValueError`, like all below."""
    if not isinstance(text, bytes) or with_crc(text.rpartition(_LAST_KEY)[0] + b"}") != text:
        raise ValueError("its description fails its check")
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("its description is nested too deeply") from None


def checked_array(array: NDArray[Any], place: Any) -> NDArray[Any]:
    if zlib.crc32(array.tobytes()) != place["crc32"]:
        raise ValueError("it fails its check")
    return array


def read_description(file: h5py.File, cls: type[T]) -> T:
    def load(place: Any) -> NDArray[Any]:
        return checked_array(np.asarray(file[place["dataset"]]), place)

    return from_json(cls, checked_fields(file.attrs["description"]), load)
