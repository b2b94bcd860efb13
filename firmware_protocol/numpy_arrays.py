"""The arrays in a NumPy file that the caller has opened. No claim is believed, nothing unpickled.

Measurements, images and baselines are read in different layers, so this lives in the lowest.
"""

from __future__ import annotations

import contextlib
import io
import math
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from firmware_protocol.limits import MAX_ARRAY_BYTES, room_in

_LONGEST_HEADER = 2**16
_DAMAGE = (EOFError, SyntaxError, TypeError, RuntimeError, OverflowError, TokenError)


class TooLargeError(ValueError):
    """The file would unpack to more than its size allows."""


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Of an .npy: its shape, whether it is in Fortran's order, and its type."""
    with _as_value_error():
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        # NumPy would set aside whatever length the header claims, and only then object.
        length = file.read(2 if old else 4)
        header = file.read(min(int.from_bytes(length, "little"), _LONGEST_HEADER))
        shape, fortran, dtype = read(io.BytesIO(length + header))
    if min(shape, default=0) < 0 or max(shape, default=0) > 2**40 or not dtype.itemsize:
        raise ValueError("an array has an impossible shape")
    return shape, fortran, dtype


def read_body(file: IO[bytes], shape: tuple[int, ...], fortran: bool, dtype: Any) -> NDArray[Any]:
    with _as_value_error():
        data = file.read(math.prod(shape) * dtype.itemsize)
        return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")


def read_npz(file: IO[bytes]) -> tuple[dict[str, NDArray[Any]], list[str]]:
    """The arrays, read-only, and the names of the pickled ones. Damage is a `ValueError`."""
    arrays, pickled, size = {}, [], file.seek(0, io.SEEK_END)
    # What is stored unpacked, as by `export`, can be no larger than the file.
    room = max(size, min(MAX_ARRAY_BYTES, room_in(size)))
    with _as_value_error(), zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if sum(member.file_size for member in members) > room:
            raise TooLargeError("it claims far more than its own size")
        for member in members:
            # zipfile unpacks the other methods without a bound, whatever size is claimed.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is compressed in a way that NumPy does not use")
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                shape, fortran, dtype = read_header(stream)
                if dtype.hasobject:
                    pickled.append(name)
                elif math.prod(shape) * dtype.itemsize > member.file_size:
                    raise ValueError(f"{name} claims {math.prod(shape):,} values")
                else:
                    arrays[name] = read_body(stream, shape, fortran, dtype)
    return arrays, pickled


@contextlib.contextmanager
def _as_value_error() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(str(error)) from None
