"""How kernels are compiled, and kept for the next start."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.serialize import dumps

from recon.cache import digest, digest_of_files, read_entry, write_entry

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Serial, and cached on disk. It may call what is in its own file and in this package."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    # numba finds no writable folder in a read-only install, and a later numba may be arranged
    # differently. Each start then compiles anew.
    with suppress(RuntimeError, OSError, AttributeError):
        compiled.enable_caching()
        compiled._cache._cache_file = _CheckedFiles(Path(compiled.stats.cache_path), function)
    return compiled


class _CheckedFiles:
    """Takes the place of numba's index and data files, in the folder that numba chose.

    Those have no checksum, so damage ends every later start or is run as machine code. A full disk
    is an error to them, and two processes that compile at once can mix up their entries.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._folder, self._name = folder, f"{source.stem}.{function.__name__}"
        self._stamp = _stamp(source)

    def load(self, key: Any) -> Any:
        entry = read_entry(self._path(key))
        if entry is None or entry["stamp"] != self._stamp:
            return None
        stored_key, code = pickle.loads(entry["code"].tobytes())
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        packed = np.frombuffer(dumps((key, code)), np.uint8)
        write_entry(self._path(key), {"stamp": np.array(self._stamp), "code": packed})

    def flush(self) -> None:
        """There is no index to empty."""

    def _path(self, key: Any) -> Path:
        """One for each signature and processor, so that new code replaces the old."""
        return self._folder / f"{self._name}-{digest(key[:2])[:16]}.kernel"


@cache
def _stamp(source: Path) -> str:
    """Of all that goes into a file's kernels. numba itself looks at that one file only."""
    sources = digest_of_files({source, *Path(__file__).parent.glob("*.py")})
    return digest([sources, numba.__version__, np.__version__, sys.implementation.cache_tag])
