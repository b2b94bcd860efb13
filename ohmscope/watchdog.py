"""Signs of life for systemd's watchdog, by the protocol of sd_notify(3)."""

from __future__ import annotations

import os
import socket
import sys
import time
from contextlib import suppress


class Watchdog:
    """Does nothing unless a service manager has asked for them."""

    def __init__(self) -> None:
        address, limit = os.environ.get("NOTIFY_SOCKET", ""), os.environ.get("WATCHDOG_USEC", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._interval = min(1.0, int(limit) / 4e6) if address and limit.isdecimal() else None
        self._due = 0.0

    def feed(self) -> None:
        """Call from the loop whose hanging should end the service. Never waits or raises."""
        if sys.platform == "win32" or self._interval is None or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._interval
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto(b"WATCHDOG=1", socket.MSG_DONTWAIT, self._address)
