"""The variables of a MATLAB file, read without believing the sizes that it claims."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from firmware_protocol.errors import InputError, warn
from firmware_protocol.hdf5_rules import check_contained
from firmware_protocol.limits import MAX_ARRAY_BYTES, MAX_COMPRESSION, room_in

_HEADER = 128
_MATRIX, _COMPRESSED, _SPARSE_CLASS = 14, 15, 5
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINER_CLASSES = {1, 2, 3, 16, 17}
_MOST_PARTS = 200_000


def is_matlab(head: bytes) -> bool:
    return head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"))


def read_variables(path: Path) -> dict[str, Any]:
    """Arrays as they are stored; structs as dictionaries, or lists of them."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            header = file.read(_HEADER)
            if header.startswith(b"MATLAB 7.3"):
                return _read_hdf5(path)
            if path.stat().st_size > MAX_ARRAY_BYTES:
                raise too_large(path)
            content = _unpacked(path, header, memoryview(file.read()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy's own, about classes that hold no readings.
            variables = loadmat(io.BytesIO(content))
        return {name: _plain(v) for name, v in variables.items() if not name.startswith("__")}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy raises whatever the damage happens to cause.
        raise InputError(
            f"{path} is a MATLAB file that is damaged or cut off ({error}). Copy it again."
        ) from None


def room_for(path: Path) -> int:
    """The most that an array file may unpack to, in bytes."""
    return min(MAX_ARRAY_BYTES, room_in(path.stat().st_size))


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path} holds or claims more than {MAX_ARRAY_BYTES // 2**20} MB of numbers, or "
        f"{MAX_COMPRESSION} times its own size. Save the measurement alone, or in several files."
    )


def _unpacked(path: Path, header: bytes, body: memoryview) -> bytes:
    """The file without compression, once each size has been checked against what is there."""
    order = "<" if header.endswith(b"IM") else ">"
    parts: list[Any] = [header]
    room, budget = room_for(path), iter(range(_MOST_PARTS))
    while len(body):
        kind, size = struct.unpack_from(f"{order}II", body) if len(body) >= 8 else (0, 0)
        if 8 + size > len(body):
            if len(parts) == 1:
                raise ValueError("it ends within its first variable")
            warn(f"{path} is cut off: its whole variables are read, and the rest is left out.")
            break
        variable: Any = body[: 8 + size]
        if kind == _COMPRESSED:
            claimed = zlib.decompressobj().decompress(variable[8 : 2**12], 8)
            length = 8 + struct.unpack(f"{order}II", claimed)[1]
            if (room := room - length) < 0:
                raise too_large(path)
            variable = zlib.decompressobj().decompress(variable[8:], length)
        for kind, content in _elements(memoryview(variable), order):
            if kind != _MATRIX:
                raise ValueError("a variable is not an array")
            _check_matrix(content, order, budget)
        parts.append(variable)
        body = body[8 + size :]
    return b"".join(parts)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        start, end = 8, 8 + size + -size % 8
        if kind >> 16:  # Up to four bytes are packed into the tag.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(len(data), end) or kind not in {*_DATA_TYPES, _MATRIX}:
            raise ValueError("an array claims more than the file holds")
        yield kind, data[start : start + size]
        data = data[end:]


def _check_matrix(content: memoryview, order: str, budget: Iterator[int]) -> None:
    kind_of_array = 0
    for position, (kind, part) in enumerate(_elements(content, order)):
        if next(budget, None) is None:
            raise ValueError("it has too many parts")
        if position == 0:
            kind_of_array = struct.unpack_from(f"{order}I", part)[0] & 0xFF
        elif position == 1 and kind == 5:
            shape = np.frombuffer(part[:128], f"{order}i4").tolist()
            count = shape[-1] if kind_of_array == _SPARSE_CLASS else math.prod(shape)
            if min(shape) < 0 or count > len(content):
                raise ValueError("an array claims more than the file holds")
        elif kind == _MATRIX:
            if kind_of_array not in _CONTAINER_CLASSES:
                raise ValueError("an array of numbers holds another array")
            _check_matrix(part, order, budget)


def _plain(value: Any) -> Any:
    if hasattr(value, "toarray"):
        if math.prod(value.shape) > 2**22:
            return None
        value.check_format()
        return value.toarray()
    if not isinstance(value, np.ndarray) or not (value.dtype.names or value.dtype.kind == "O"):
        return value
    names = value.dtype.names
    items = [
        {name: _plain(item[name]) for name in names} if names else _plain(item)
        for item in value.ravel(order="F")
    ]
    return items[0] if len(items) == 1 else items


def _read_hdf5(path: Path) -> dict[str, Any]:
    """The plain arrays of a -v7.3 file, which stores them transposed."""
    import h5py

    variables, room = {}, room_for(path)
    with h5py.File(path, "r") as file:
        check_contained(file, path.stat().st_size)
        for name in file:
            if name.startswith("#"):
                continue
            item = file[name]
            if not isinstance(item, h5py.Dataset):
                warn(f"{path}: the struct {name} is left out. To use it, save the file with -v7.")
            elif not (item.dtype.hasobject or item.attrs.get("MATLAB_class") == b"char"):
                if (room := room - item.nbytes) < 0:
                    raise too_large(path)
                array = np.asarray(item[()]).T
                pairs = array.dtype.names == ("real", "imag")
                variables[name] = array["real"] + 1j * array["imag"] if pairs else array
    return variables
