"""One session on one open port."""

from __future__ import annotations

import contextlib
import time

from daq.instruments.capture import CaptureWriter
from daq.instruments.clock import read_clock
from daq.instruments.ports import PORT_ERRORS, Port
from firmware_protocol.session import Measurement, Report, Session, Stopped

_LONGEST_WAIT = 0.05
"""Seconds. The session needs its turn even when nothing arrives."""


class Connection:
    """Carries bytes between a port and a session. Its methods raise one of `PORT_ERRORS`."""

    def __init__(self, port: Port, session: Session, capture: CaptureWriter | None = None) -> None:
        self._port = port
        self._capture = capture
        self.session = session
        self.bytes_received = 0
        self.received = read_clock()
        """At the last read that brought anything."""
        self.last_measurements: list[Measurement] = []
        """Those that were on their way when `close` stopped the device."""
        self._begun = False

    def exchange(self, timeout: float) -> list[Report]:
        """Write what the session has to say, then give it what arrives within `timeout`."""
        # Writing comes first, so that a failed write cannot take decoded frames with it.
        self.flush()
        wait = min(max(timeout, 0.0), _LONGEST_WAIT) if self._begun else 0.0
        self._begun = True
        data = self._port.read(wait)
        if data:
            self.received = read_clock()
            self.bytes_received += len(data)
            if self._capture:
                self._capture.received(data)
        return self.session.advance(data, time.monotonic())

    def flush(self) -> None:
        data = self.session.outgoing()
        if data and self._capture:
            self._capture.sent(data)
        self._port.write(data)

    def close(self, patience: float) -> bool:
        """Stop the device and let go of the port. True if it confirmed within `patience` seconds.

        A port that has failed is no error here.
        """
        try:
            with contextlib.suppress(*PORT_ERRORS):
                self.session.stop(time.monotonic())
                self.flush()
                deadline = time.monotonic() + patience
                # The confirmation queues behind the frames in flight, so they must be read.
                while (left := deadline - time.monotonic()) > 0:
                    reports = self.exchange(left)
                    self.last_measurements += [r for r in reports if isinstance(r, Measurement)]
                    if any(isinstance(report, Stopped) for report in reports):
                        return True
            return False
        finally:
            self._port.close()
