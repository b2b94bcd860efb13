"""What the benchmarks share."""

from __future__ import annotations

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from threadpoolctl import threadpool_limits


def public_data() -> Path | None:
    """The folder of public measurements, if OHMSCOPE_DATA names one."""
    folder = os.environ.get("OHMSCOPE_DATA")
    return Path(folder) if folder else None


@contextmanager
def one_thread_and_empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        os.environ["OHMSCOPE_CACHE"] = folder
        yield


def peak_megabytes(usage: Any = None) -> float:
    """Resident, of this process or by a child's resource usage. NaN on Windows."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def seconds_a_frame(
    contenders: Mapping[str, Callable[[NDArray[Any]], object]], frames: NDArray[Any], rounds: int
) -> dict[str, float]:
    """The median of the processor's time. They take turns, so that all meet the same load."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            start = time.process_time()
            for frame in frames:
                work(frame)
            times[name].append((time.process_time() - start) / len(frames))
    return {name: statistics.median(each) for name, each in times.items()}
