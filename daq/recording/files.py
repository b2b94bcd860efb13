"""Create and open the HDF5 files of a recording, so that a kill at any moment does no harm."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import sys
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from daq.recording.description import describe
from daq.recording.folder import DRAFT_SUFFIX, give_next_name, sync
from firmware_protocol.errors import InputError
from firmware_protocol.hdf5_rules import check_contained

FORMAT = "ohmscope recording"
VERSION = 1
HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)
"""h5py reports a damaged file or a failing disk as any of these."""

_METADATA_CACHE_BYTES = 2**18
_READ_ATTEMPTS = 26


class DamagedFileError(InputError):
    """A file of a recording cannot be read. Its other files may still be good."""


def create_file(
    folder: Path, content: str, description: Any, tables: Mapping[str, np.dtype[Any]], least: int
) -> Path:
    """The next numbered file from `least` up, with empty tables.

    It is made under another name first: a half-made HDF5 file cannot be opened.
    """
    draft = folder / f"{content}-{uuid.uuid4().hex}{DRAFT_SUFFIX}"
    try:
        with draft.open("xb") as output:
            output.write(_empty_file(draft.name, content, description, tables))
        sync(draft)
        return give_next_name(draft, content, least)
    finally:
        draft.unlink(missing_ok=True)


def open_to_append(path: Path) -> h5py.File:
    """Others may read the file meanwhile."""
    # Opening and then switching to SWMR would leave a moment in which a kill locks readers out.
    return _open(path, h5py.h5f.ACC_RDWR | h5py.h5f.ACC_SWMR_WRITE, locking=False)


def open_file(path: Path) -> h5py.File:
    """Open for reading, whether its writer is at work, was killed or has closed it."""
    flags = h5py.h5f.ACC_RDONLY | h5py.h5f.ACC_SWMR_READ
    try:
        return _open(path, flags, locking=False)
    except OSError:
        # HDF5 wants all who have a file open in one process to agree on locking.
        return _open(path, flags, locking=None)


def content_of(file: h5py.File) -> str | None:
    """Whether this holds "frames" or "images"; None if it is someone else's HDF5 file."""
    if not np.array_equal(file.attrs.get("format"), np.bytes_(FORMAT)):
        return None
    version = int(file.attrs["version"])
    if version > VERSION:
        raise InputError(
            f"{file.filename} is in recording format {version}, and this ohmscope reads up to "
            f"format {VERSION}. Upgrade ohmscope to open it."
        )
    return bytes.decode(file.attrs["content"])


@contextlib.contextmanager
def reading(path: Path, content: str) -> Iterator[h5py.File]:
    """An open file of this content. Whatever goes wrong with it becomes an `InputError`."""
    try:
        with open_file(path) as file:
            if content_of(file) != content:
                raise ValueError(f"it does not hold the {content} of an ohmscope recording")
            check_contained(file, path.stat().st_size)
            yield file
    except HDF5_ERRORS as error:
        if isinstance(error, InputError):
            raise
        raise DamagedFileError(f"{path} cannot be read: {error}. {cure_for(content)}") from None


def cure_for(table: str) -> str:
    if table == "images":
        return "Copy it again, or make new images from the frames with `ohmscope replay`."
    return "Copy it again, or save what is intact with `ohmscope recover DIR --out NEW`."


def _empty_file(
    name: str, content: str, description: Any, tables: Mapping[str, np.dtype[Any]]
) -> bytes:
    """Built in memory, since HDF5 recovers badly from a full disk and plain writing does not."""
    with h5py.File(name, "x", driver="core", backing_store=False, libver=("v110", "v110")) as file:

        def store(field: str, array: NDArray[Any]) -> None:
            file.create_dataset(field, data=array, fletcher32=array.size > 0)

        # Text of fixed length is covered by HDF5's checksums; variable-length text is not.
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["version"] = VERSION
        file.attrs["content"] = np.bytes_(content)
        file.attrs["description"] = np.bytes_(describe(description, store))
        for table, dtype in tables.items():
            # One row a chunk: no chunk is ever written twice, so a kill cannot tear an old row
            # and a live reader cannot meet a half-changed one.
            file.create_dataset(table, (0,), dtype, maxshape=(None,), chunks=(1,), fletcher32=True)
        file.flush()
        return bytes(file.id.get_file_image())


def _open(path: Path, flags: int, *, locking: bool | None) -> h5py.File:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    if locking is not None:
        access.set_file_locking(locking, ignore_when_disabled=False)
    if flags & h5py.h5f.ACC_RDWR:
        access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
    else:
        _limit_read_attempts(access)
    # Rows are touched once, so caches would only grow: none for chunks, a small one for the index.
    access.set_cache(0, 1, 0, 1.0)
    cache = access.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = _METADATA_CACHE_BYTES
    access.set_mdc_config(cache)
    if flags & h5py.h5f.ACC_RDWR and (opened := _open_beside_other_threads(path, flags, access)):
        return h5py.File(opened)
    return h5py.File(h5py.h5f.open(os.fsencode(path), flags, access))


def _open_beside_other_threads(
    path: Path, flags: int, access: h5py.h5p.PropFAID
) -> h5py.h5f.FileID | None:
    """None if that fails; h5py then finds out why.

    Opening writes to the file, and h5py holds the interpreter's lock meanwhile, so that a slow disk
    would halt the acquisition. A call through ctypes lets go of it.
    """
    with contextlib.suppress(OSError, AttributeError), h5py._objects.phil:
        call = _library().H5Fopen
        call.restype = ctypes.c_int64
        identifier = call(os.fsencode(path), ctypes.c_uint(flags), ctypes.c_int64(access.id))
        if identifier >= 0:
            return h5py.h5f.FileID(identifier)
    return None


@functools.cache
def _library() -> ctypes.CDLL:
    """The HDF5 that h5py has loaded."""
    return ctypes.CDLL("hdf5.dll" if sys.platform == "win32" else h5py.h5p.__file__)


def _limit_read_attempts(access: h5py.h5p.PropFAID) -> None:
    """Make damaged metadata an error and not a hang.

    A SWMR reader takes a bad checksum for a write in progress and tries again, 100 times, with a
    pause that doubles from 1 ns. h5py does not wrap the call that sets the number.
    """
    with contextlib.suppress(OSError, AttributeError), h5py._objects.phil:
        _library().H5Pset_metadata_read_attempts(
            ctypes.c_int64(access.id), ctypes.c_uint(_READ_ATTEMPTS)
        )
