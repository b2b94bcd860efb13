"""The source for every serial instrument: set-up, watching for trouble, and recovery."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from daq.commands import Command
from daq.handover import Bearings
from daq.instruments.capture import CaptureWriter
from daq.instruments.clock import read_clock
from daq.instruments.connection import Connection
from daq.instruments.patient import PatientLimit
from daq.instruments.ports import PORT_ERRORS, Port
from daq.instruments.replug import PortFinder
from daq.instruments.timeline import Timeline, describe
from daq.source import SourceStatus
from daq.stream import DriverState, Event, Frame, StreamInfo
from firmware_protocol.errors import InputError
from firmware_protocol.options import DEFAULT_BAUD, InstrumentOptions
from firmware_protocol.session import (
    Halted,
    Interrupted,
    Lost,
    Measurement,
    Ready,
    Refused,
    Report,
    Session,
    Unanswered,
)

_SILENT_PERIODS = 3
_RESTART_PERIODS = 6


@dataclass(frozen=True)
class Patience:
    """Seconds. The first two grow with the frame period of a slow instrument."""

    silent: float = 1.0
    """Without a frame, before the status says so."""
    restart: float = 4.0
    """Without a frame, before the port is opened anew."""
    reconnect: float = 0.5
    """Between attempts to open the port."""
    stop: float = 2.5
    """For the confirmation of a stop."""


class InstrumentSource:
    """A `daq.source.Source`. Once it is open, no trouble with the port or device makes it raise."""

    def __init__(
        self,
        port: str,
        new_session: Callable[[InstrumentOptions], Session],
        options: InstrumentOptions,
        patience: Patience | None = None,
        *,
        capture: CaptureWriter | None = None,
        limit: PatientLimit | None = None,
    ) -> None:
        self.cautions: tuple[str, ...] = ()
        """Those of the stream's assumptions that concern the patient limit."""
        self._capture, self._limit = capture, limit
        self._finder: PortFinder | None = None
        self.moved_to: Callable[[], str] | None = None
        """Tells the port anew at each reconnection, where it is known to change."""
        self._before: tuple[Frame, str] | None = None
        self._bearings: Bearings | None = None
        self._clock = read_clock()
        self._halted = self._alarm = ""
        self._recorded_rate = 0.0
        self._unpolled: list[Frame | Event] = []
        """What a free-running device sent before the start, or any device before its stop."""
        self._port = port
        self._new_session = new_session
        self._options = options
        self._baud = options.baud or DEFAULT_BAUD
        self._patience = patience or Patience()
        self._connection: Connection | None = None
        self._ready: Ready | None = None
        self._timeline = Timeline(None, 1)
        self._state: DriverState = "connecting"
        self._problem = ""
        self._wanted = False
        """Whether the device should be measuring."""
        self._set_up = False
        """Whether the present connection has been set up."""
        self._last_frame = math.inf
        self._damaged_at_last_frame = 0
        self._reconnect_at = math.inf
        self._earlier_bytes = 0
        self._earlier_damage = 0

    def resume(
        self, latest: Frame | None, bearings: Bearings | None, cause: str, rate: float = 0.0
    ) -> None:
        """Before `open`: go on from an earlier driver, with a gap of this cause.

        `rate` is the frames a second before the gap, for a device that does not state them.
        """
        self._before = (latest, cause) if latest else None
        self._bearings, self._recorded_rate = bearings, rate
        if bearings is not None:
            self._finder = PortFinder(bearings.port, bearings.usb)

    def open(self) -> StreamInfo:
        try:
            connection = self._connect(self._find_port())
            self._finder = self._finder or PortFinder.of_present(self._port)
            ready, later = self._await_ready(connection)
            # A device is taken back only with the same settings, so this holds for the whole run.
            self.cautions = self._limit.check(ready) if self._limit else ()
        except BaseException:
            self._disconnect(0.0)
            raise
        self._ready, self._set_up = ready, True
        self._timeline = self._new_timeline(ready)
        self._unpolled = self._digest(connection, later)
        return describe(replace(ready, notes=ready.notes + self.cautions))

    def attend(self, timeout: float) -> None:
        """Pass time before the start. What a device sends unasked is kept, with its true times."""
        if self._ready and self._ready.free_running:
            self._unpolled += self._step(timeout)
        else:
            time.sleep(timeout)

    def start(self) -> None:
        self._wanted = True
        if self._connection and self._set_up:
            self._state = "running"
            self._start(self._connection)

    def poll(self, timeout: float) -> Sequence[Frame | Event]:
        if self._unpolled or self._state == "ended":
            return self.leftovers()
        deadline = time.monotonic() + timeout
        while True:
            items = self._step(max(0.0, deadline - time.monotonic()))
            if items or time.monotonic() >= deadline:
                return items

    def leftovers(self) -> list[Frame | Event]:
        """What has arrived outside a `poll`. After `close`, the last frames."""
        items, self._unpolled = self._unpolled, []
        return items

    def handle(self, command: Command) -> None:
        """A live instrument cannot be steered."""

    def status(self) -> SourceStatus:
        received = self._connection.bytes_received if self._connection else 0
        problem = f"{self._problem} {self._capture.problem if self._capture else ''}".strip()
        return SourceStatus(
            self._state,
            self._earlier_bytes + received,
            self._damaged(),
            problem=problem,
            alarm=self._alarm,
        )

    def bearings(self) -> Bearings:
        finder, timeline = self._finder or PortFinder(self._port, None), self._timeline
        return Bearings(finder.name, finder.usb, timeline.rate, timeline.clock_lead, self._halted)

    def close(self) -> None:
        ready = self._ready
        stoppable = ready and not ready.free_running and (self._set_up or ready.outlives_host)
        was_measuring = self._wanted and stoppable
        self._wanted, self._state, self._reconnect_at = False, "ended", math.inf
        connection = self._connection
        confirmed = self._disconnect(self._patience.stop)
        if was_measuring and connection and connection.last_measurements:
            self._unpolled = self._place(connection.last_measurements, connection)
        if was_measuring and not confirmed:
            self._problem = (
                f"The device on {self._port} did not confirm the stop. "
                "Check that its current is off."
            )
            if ready and ready.outlives_host:
                self._alarm = self._problem
        if self._capture:
            self._capture.close()

    def _new_timeline(self, ready: Ready) -> Timeline:
        timeline = Timeline(ready.frame_rate or self._recorded_rate, ready.counter_modulus)
        if self._bearings is not None:
            timeline.rate = self._bearings.frame_rate or timeline.rate
            timeline.clock_lead = self._bearings.clock_lead
        if self._before is not None:
            latest, cause = self._before
            timeline.resume(latest, self._clock.unix, cause)
        return timeline

    def _find_port(self) -> str:
        if self.moved_to is not None:
            self._finder = PortFinder(self.moved_to(), None)
        return self._finder.find() if self._finder else self._port

    def _damaged(self) -> int:
        present = self._connection.session.damaged_packets if self._connection else 0
        return self._earlier_damage + present

    def _connect(self, name: str) -> Connection:
        session = self._new_session(self._options)
        self._connection = Connection(Port(name, self._baud), session, self._capture)
        self._port = name
        if self._capture:
            self._capture.opened()
        return self._connection

    def _disconnect(self, patience: float, cause: str = "") -> bool:
        connection, self._connection = self._connection, None
        self._set_up, self._last_frame = False, math.inf
        if connection is None:
            return False
        self._earlier_bytes += connection.bytes_received
        self._earlier_damage += connection.session.damaged_packets
        confirmed = connection.close(patience)
        if self._capture:
            self._capture.closed(cause)
        return confirmed

    def _await_ready(self, connection: Connection) -> tuple[Ready, list[Report]]:
        """With the reports that came behind it."""
        while True:
            try:
                reports = connection.exchange(math.inf)
            except PORT_ERRORS as error:
                raise InputError(
                    f"The port {self._port} failed during set-up ({error}). Check the cable, and "
                    "that no other program is using the device."
                ) from None
            for place, report in enumerate(reports):
                match report:
                    case Ready():
                        return report, reports[place + 1 :]
                    case Refused(reason) | Halted(reason) | Interrupted(reason):
                        raise InputError(f"Cannot set up the device on {self._port}. {reason}")
                    case Unanswered():
                        raise InputError(self._no_answer(connection.bytes_received))

    def _no_answer(self, bytes_received: int) -> str:
        if bytes_received:
            return (
                f"The device on {self._port} sent {bytes_received} bytes, but not the answers "
                f"expected. Check the kind of device, the baud rate ({self._baud}) and the cable."
            )
        return (
            f"The port {self._port} is silent. Check that the device is switched on, that this "
            f"is its port (`ohmscope ports`), and the baud rate ({self._baud})."
        )

    def _start(self, connection: Connection) -> None:
        self._last_frame = time.monotonic()
        connection.session.start(self._last_frame)
        try:
            connection.flush()
        except PORT_ERRORS as error:
            self._port_failed(error)

    def _step(self, timeout: float) -> list[Frame | Event]:
        connection = self._connection
        if connection is None:
            self._try_to_reconnect(timeout)
            return []
        try:
            reports = connection.exchange(timeout)
        except PORT_ERRORS as error:
            self._port_failed(error)
            return []
        items = self._digest(connection, reports)
        self._watch_for_silence()
        return items

    def _digest(self, connection: Connection, reports: list[Report]) -> list[Frame | Event]:
        """In order, since a report may end the connection and disown the frames behind it."""
        items: list[Frame | Event] = []
        for _, run in groupby(reports, type):
            if self._connection is not connection:
                break
            alike = list(run)
            if measurements := [report for report in alike if isinstance(report, Measurement)]:
                items += self._place(measurements, connection)
                self._state, self._problem = "running", ""
                self._last_frame = time.monotonic()
                self._damaged_at_last_frame = self._damaged()
            else:
                self._react(connection, alike[0])
        return items

    def _place(
        self, measurements: list[Measurement], connection: Connection
    ) -> list[Frame | Event]:
        earlier, self._clock = self._clock, connection.received
        if step := self._clock.step_since(earlier):
            self._timeline.follow_step(step)
        return self._timeline.place(measurements, self._clock.unix)

    def _try_to_reconnect(self, timeout: float) -> None:
        wait = self._reconnect_at - time.monotonic()
        if wait > 0:
            time.sleep(min(wait, timeout))
            return
        try:
            self._connect(self._find_port())
        except InputError as error:
            self._state, self._problem = "disconnected", f"{error} Trying again."
            self._reconnect_at = time.monotonic() + self._patience.reconnect

    def _react(self, connection: Connection, report: Report) -> None:
        match report:
            case Ready() if not report.measures_like(self._ready):
                self._recover(
                    "disconnected",
                    "the device came back with other settings",
                    "Connect the first device, or start a new run.",
                )
            case Ready():
                self._set_up = True
                if self._wanted:
                    self._start(connection)
            case Interrupted(reason):
                # Not at once if it fails again before any frame, or this would spin.
                at_once = self._state == "running"
                self._recover("connecting", reason, "Setting it up again.", at_once=at_once)
            case Lost(reason):
                self._timeline.lose(reason)
                self._show(self._state, reason, "Waiting for the next frame.")
            case Unanswered():
                self._recover("silent", "the device does not answer", "Check its power and cable.")
            case Refused(reason):
                self._recover("disconnected", "the device refuses to measure", reason)
            case Halted(reason):
                self._recover("disconnected", "the device cannot go on", reason)
                self._problem += " It will not be restarted in this run."
                self._reconnect_at, self._halted, self._alarm = math.inf, reason, self._problem

    def _watch_for_silence(self) -> None:
        if self._ready is None:
            return
        rate = self._ready.frame_rate
        period = self._timeline.period or (1 / rate if rate else self._ready.longest_period)
        silence = time.monotonic() - self._last_frame
        if silence <= max(self._patience.silent, _SILENT_PERIODS * period):
            return
        if self._damaged() > self._damaged_at_last_frame:
            cause, cure = "only damaged frames arrive", "Check the cable and the baud rate."
        else:
            cause, cure = "the device sends no frames", "Check its power and cable."
        if silence > max(self._patience.restart, _RESTART_PERIODS * period):
            self._recover("silent", cause, cure)
        else:
            self._show("silent", cause, cure)
            if self._timeline.clockless:
                self._timeline.lose(cause)

    def _port_failed(self, error: Exception) -> None:
        self._recover("disconnected", "the connection was lost", f"Check the cable ({error}).")

    def _recover(self, state: DriverState, cause: str, cure: str, *, at_once: bool = False) -> None:
        self._disconnect(0.0, cause)
        self._timeline.interrupt(cause)
        self._show(state, cause, cure)
        self._reconnect_at = time.monotonic() + (0.0 if at_once else self._patience.reconnect)

    def _show(self, state: DriverState, cause: str, cure: str) -> None:
        self._state, self._problem = state, f"On {self._port}, {cause}. {cure}"
