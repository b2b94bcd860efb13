"""Keep precomputed arrays on disk, named by a hash of all that they depend on.

The cache only saves time: if it is missing, damaged or read-only, the arrays are computed anew.
It never moves to a temporary folder, where another user could have put entries.
"""

import contextlib
import hashlib
import os
import uuid
import zlib
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import platformdirs
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]

MAX_BYTES = 2 * 1024**3

_CHECKSUM_BYTES = 4


def cache_folder() -> Path | None:
    """None for a user without a home, as in some containers and services."""
    if chosen := os.environ.get("OHMSCOPE_CACHE"):
        return Path(chosen)
    with contextlib.suppress(RuntimeError, KeyError):
        if (folder := Path(platformdirs.user_cache_dir("ohmscope"))).is_absolute():
            return folder
    return None


def cached(name: str, key_parts: Iterable[object], compute: Callable[[], Arrays]) -> Arrays:
    """The stored result for these key parts (arrays, numbers, strings), or else `compute()`."""
    if (folder := cache_folder()) is None:
        return compute()
    path = folder / f"{name}-{digest([_code_digest(), *key_parts])}.arrays"
    if (arrays := read_entry(path)) is not None:
        with contextlib.suppress(OSError):
            os.utime(path)
        return arrays
    arrays = compute()
    write_entry(path, arrays)
    with contextlib.suppress(OSError):
        _prune(folder)
    return arrays


def digest(parts: Iterable[object]) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype.str}{part.shape}".encode())
            hasher.update(part.tobytes())
        else:
            hasher.update(repr(part).encode() + b"\0")
    return hasher.hexdigest()[:32]


def digest_of_files(paths: Iterable[Path]) -> str:
    return digest(np.frombuffer(path.read_bytes(), np.uint8) for path in sorted(paths))


def read_entry(path: Path) -> Arrays | None:
    """None unless the whole file is as it was written.

    An entry is a checksum of the rest, the names, and each array as in a `.npy` file. An `.npz`
    will not do: its checksums leave out the list of members, and are skipped if a shape shrinks.
    """
    with contextlib.suppress(OSError, EOFError), path.open("rb") as file:
        if file.read(_CHECKSUM_BYTES) == _checksum(file):
            file.seek(_CHECKSUM_BYTES)
            return {name: np.load(file) for name in np.load(file).tolist()}
    return None


def write_entry(path: Path, arrays: Arrays) -> None:
    """Does nothing where it cannot write."""
    # Renamed into place, so that a process starting beside us never reads half a file.
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("x+b") as file:
                file.write(bytes(_CHECKSUM_BYTES))
                for array in (np.array(list(arrays), dtype=np.str_), *arrays.values()):
                    np.save(file, array, allow_pickle=False)
                checksum = _checksum(file)
                file.seek(0)
                file.write(checksum)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _checksum(file: BinaryIO) -> bytes:
    file.seek(_CHECKSUM_BYTES)
    value = 1  # So that a file of zeros is wrong at any length.
    while piece := file.read(2**20):
        value = zlib.crc32(piece, value)
    return value.to_bytes(_CHECKSUM_BYTES)


@cache
def _code_digest() -> str:
    """Any change to the numerics invalidates the cache, with no version number to forget."""
    return digest_of_files(Path(__file__).parent.rglob("*.py"))


def _prune(folder: Path) -> None:
    """Drop the entries used longest ago, among them those that a killed process left half written.

    Only our own names match, should the folder be shared.
    """
    entries = [(path.stat(), path) for path in folder.glob("*-" + "[0-9a-f]" * 32 + ".arrays*")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink()
