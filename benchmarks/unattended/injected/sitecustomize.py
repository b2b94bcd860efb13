"""Gives the processes under test a clock and a disk that the campaign controls.

Python loads this at start-up when its folder is on PYTHONPATH. The computer's own clock and disks
are not touched, and ohmscope has no hook for it.
"""

import mmap
import os
import shutil
import time
from pathlib import Path
from typing import Any

CLOCK_OFFSET, SYNC_DELAY, DISK_FULL = range(3)

with Path(os.environ["OHMSCOPE_CAMPAIGN_DIALS"]).open("rb") as _file:
    _dials = memoryview(mmap.mmap(_file.fileno(), 0, access=mmap.ACCESS_READ)).cast("d")
_time, _fsync, _disk_usage = time.time, os.fsync, shutil.disk_usage


def _set_time() -> float:
    return _time() + _dials[CLOCK_OFFSET]


def _slow_fsync(descriptor: Any) -> None:
    while _dials[SYNC_DELAY]:
        time.sleep(0.05)
    _fsync(descriptor)


def _full_disk_usage(path: Any) -> Any:
    usage = _disk_usage(path)
    return usage._replace(used=usage.total, free=0) if _dials[DISK_FULL] else usage


time.time, os.fsync, shutil.disk_usage = _set_time, _slow_fsync, _full_disk_usage  # type: ignore[assignment]
