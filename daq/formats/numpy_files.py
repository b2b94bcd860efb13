"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

from __future__ import annotations

import math
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from daq.archive import Archive
from daq.formats import bare, exported
from daq.formats.matfile import too_large
from daq.formats.options import ReadOptions, warn_cut_off
from daq.formats.schemes import could_be_a_frame
from firmware_protocol.errors import InputError, warn
from firmware_protocol.limits import MAX_ARRAY_BYTES
from firmware_protocol.numpy_arrays import TooLargeError, read_body, read_header, read_npz

DESCRIPTION = ".npy and .npz files"

_NPY_MAGIC = b"\x93NUMPY"


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(_NPY_MAGIC) or (head.startswith(b"PK\3\4") and b".npy" in head[:1024])


def open_archive(path: Path, options: ReadOptions) -> Archive:
    try:
        with path.open("rb") as file:
            single = file.peek(6).startswith(_NPY_MAGIC)
            arrays = _read_npy(path, file, options) if single else _read_npz(path, file)
    except InputError:
        raise
    except TooLargeError:
        raise too_large(path) from None
    except ValueError as error:
        raise InputError(
            f"{path} is a NumPy file that is damaged or cut off ({error}). Copy it again."
        ) from None
    if exported.is_export(arrays) and not (options.variable or options.reference_variable):
        return exported.from_arrays(path, "npz", arrays, options)
    if {"images", "extent"} <= arrays.keys():
        raise InputError(
            f"{path} holds reconstructed images, and no voltages. Name the measurement that they "
            "were made from."
        )
    origin = bare.Origin(path, "npy" if single else "npz", "NumPy file")
    return bare.from_variables(origin, arrays, options)


def _read_npy(path: Path, file: IO[bytes], options: ReadOptions) -> dict[str, NDArray[Any]]:
    shape, fortran, dtype = read_header(file)
    if dtype.hasobject:
        raise _pickled(path)
    held = (path.stat().st_size - file.tell()) // dtype.itemsize
    if math.prod(shape) * dtype.itemsize > MAX_ARRAY_BYTES:
        raise too_large(path)
    if held < math.prod(shape):
        readings = math.prod(shape[:-1] if fortran else shape[1:])
        if held < readings or not could_be_a_frame(readings, options):
            raise ValueError(f"it claims {math.prod(shape):,} values and holds {held:,}")
        shape = (*shape[:-1], held // readings) if fortran else (held // readings, *shape[1:])
        warn_cut_off(path, held // readings)
    return {"array": read_body(file, shape, fortran, dtype)}


def _read_npz(path: Path, file: IO[bytes]) -> dict[str, NDArray[Any]]:
    arrays, pickled = read_npz(file)
    if pickled and not arrays:
        raise _pickled(path)
    if pickled:
        warn(f"{path}: pickled objects are never loaded. Left out: {', '.join(pickled[:20])}.")
    return arrays


def _pickled(path: Path) -> InputError:
    return InputError(
        f"{path} holds pickled Python objects, which could run code and are never loaded. Save "
        "the voltages as a plain array of numbers."
    )
