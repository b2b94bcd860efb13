"""The host's side with a Sciospec: stop and drain, set up, read the set-up back, start."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Literal, cast

from firmware_protocol.errors import InputError
from firmware_protocol.options import InstrumentOptions, default_current
from firmware_protocol.outbox import Outbox
from firmware_protocol.scheme import Scheme
from firmware_protocol.sciospec import codec
from firmware_protocol.sciospec.codec import Data, Decoder, Message, Output, Setting, Status
from firmware_protocol.sciospec.frames import Assembler
from firmware_protocol.sciospec.potentials import SingleEnded
from firmware_protocol.sciospec.setup import Setup, command, serial_number
from firmware_protocol.session import (
    Halted,
    Interrupted,
    Lost,
    Ready,
    Refused,
    Report,
    Stopped,
    Unanswered,
)

QUIET = 0.1
"""Seconds without a byte, after which the data that follows a stop is taken to have ended."""
RETRY_INTERVAL = 0.5
ATTEMPTS = 7
COMMAND_PATIENCE = 120.0
"""Seconds. A status does not name its command, so a late one cannot be asked for again."""

_TOLERANCE = 0.01
_NARROW_INJECTION = 3
"""Bytes. Some firmware takes two for an electrode."""
_ROUNDS_TO_LEARN_GROUPS = 3
_REFUSALS = (Status.MALFORMED, Status.INCOMPLETE, Status.NOT_DONE, Status.UNKNOWN_COMMAND)
_NEWER_SETTINGS = (Setting.INPUT_RANGE, Setting.GAIN, Setting.MODE, Setting.SWITCHES)
_READ_BACK = (Setting.CURRENT, Setting.RATE, Setting.FREQUENCIES, Setting.INJECTION)
_FLAGS: dict[int, str] = {
    Setting.CURRENT: "--current",
    Setting.RATE: "--rate",
    Setting.FREQUENCIES: "--frequency",
    Setting.INJECTION: "--electrodes and --scheme",
}

_Phase = Literal["draining", "identifying", "setting", "idle", "running", "stopping"]


def trouble(status: int) -> Interrupted | Lost | None:
    """What a status means that comes unasked, between data."""
    if status in (Status.BOOTED, Status.READY):
        return Interrupted("the device restarted")
    if status in (*_REFUSALS, Status.DONE, Status.CLIENT_CONNECTED):
        return None
    return Lost(f"the device reported lost data (status {status:02X})")


class SciospecSession(Outbox):
    """A `firmware_protocol.session.Session`. Options that no Sciospec takes raise `InputError`."""

    def __init__(self, options: InstrumentOptions) -> None:
        self._options = options
        self._scheme = options.scheme or Scheme.adjacent(options.electrodes or codec.GROUP)
        self._asked = Setup.chosen(options, SingleEnded(self._scheme).injections)
        self._given = self._asked
        self._read_back: set[int] = set()
        self._decoder = Decoder()
        self._phase: _Phase = "draining"
        self._commands: deque[Message] = deque()
        """The first has been sent, and awaits its status."""
        self._due = self._heard = -math.inf
        self._attempts = 0
        self._acknowledged = False
        self._name = ""
        self._notes: list[str] = []
        self._assembler: Assembler | None = None
        self._losses = 0

    @property
    def damaged_packets(self) -> int:
        if self._assembler is None:
            return 0
        return self._decoder.damaged_packets + self._assembler.misplaced + self._losses

    def advance(self, data: bytes, now: float) -> list[Report]:
        if data:
            self._heard = now
        reports: list[Report | None] = []
        for kind, run in groupby(self._decoder.feed(data), type):
            if kind is Data:
                reports += self._measure(cast("Iterable[Data]", run))
            else:
                reports += [self._receive(cast("Message", message), now) for message in run]
        reports.append(self._do_what_is_due(now))
        return [report for report in reports if report is not None]

    def start(self, now: float) -> None:
        if self._assembler is None:
            raise RuntimeError("The device is not set up yet.")
        self._phase = "running"
        self._send([codec.START], now)

    def stop(self, now: float) -> None:
        self._phase, self._attempts = "stopping", 0
        self._repeat(codec.STOP, now)

    def _send(self, commands: list[Message], now: float) -> None:
        self._commands = deque(commands)
        self._due = now + COMMAND_PATIENCE if commands else math.inf
        self._output += commands[0].encode() if commands else b""

    def _repeat(self, message: Message, now: float) -> Unanswered | None:
        """For the commands that may be sent any number of times."""
        if self._attempts >= ATTEMPTS:
            self._rest()
            return Unanswered()
        self._attempts += 1
        self._send([message], now)
        self._due = now + RETRY_INTERVAL
        return None

    def _rest(self) -> None:
        self._phase, self._due = "idle", math.inf
        self._commands.clear()

    def _do_what_is_due(self, now: float) -> Report | None:
        overdue = now >= self._due
        # A real unit has been seen to leave the first stop unanswered.
        waited = self._attempts and (overdue or self._acknowledged)
        if self._phase == "draining" and waited and now - self._heard >= QUIET:
            self._phase, self._decoder = "identifying", Decoder()
            self._attempts, self._acknowledged = 0, False
            return self._repeat(Message(codec.DEVICE_INFO), now)
        if not overdue:
            return None
        if self._phase in ("draining", "stopping"):
            return self._repeat(codec.STOP, now)
        if self._phase == "identifying" and self._acknowledged:
            self._set_up(now)
            return None
        if self._phase == "identifying":
            return self._repeat(Message(codec.DEVICE_INFO), now)
        self._rest()
        return Unanswered()

    def _measure(self, messages: Iterable[Data]) -> list[Report]:
        assembler = self._assembler
        if self._phase != "running" or assembler is None:
            return []
        self._due = math.inf
        reports: list[Report] = [*assembler.add(messages)]
        too_few = assembler.groups < assembler.groups_needed
        if too_few and assembler.rounds >= _ROUNDS_TO_LEARN_GROUPS:
            self._rest()
            reason = (
                f"It has {codec.GROUP * assembler.groups} channels, and the scheme needs "
                f"{self._scheme.electrodes}. Set --electrodes."
            )
            reports.append(Halted(reason))
        return reports

    def _receive(self, message: Message, now: float) -> Report | None:
        if message.tag == codec.DEVICE_INFO:
            self._name = f", serial number {serial_number(message.payload)}"
        elif message.tag == codec.GET and self._phase == "setting":
            self._given = self._given.after(message)
            if Setup().after(message) != Setup():
                self._read_back.add(message.payload[0])
        elif message.tag == codec.STATUS:
            return self._status(message.payload[0], now)
        return None

    def _status(self, status: int, now: float) -> Report | None:
        if status != Status.DONE and status not in _REFUSALS:
            report = trouble(status)
            if isinstance(report, Interrupted) and self._phase in ("setting", "idle", "running"):
                self._rest()
                return report
            if isinstance(report, Lost) and self._phase == "running":
                self._losses += 1
                return report
            return None
        match self._phase:
            case "draining":
                self._acknowledged = True
            case "identifying" if self._name and self._attempts == 1:
                self._set_up(now)
            case "identifying":
                # Statuses of earlier commands may still come, and must not be taken for later ones.
                self._acknowledged, self._due = True, now + RETRY_INTERVAL
            case "stopping" if status == Status.DONE:
                self._rest()
                return Stopped()
            case "setting" | "running" if self._commands:
                return self._next_command(status, now)
        return None

    def _set_up(self, now: float) -> None:
        self._phase = "setting"
        outputs = [Message(codec.SET_OUTPUT, bytes([option, 1])) for option in Output]
        queries = [Message(codec.GET, bytes([setting])) for setting in _READ_BACK]
        self._send([*self._asked.commands(), *outputs, *queries], now)

    def _next_command(self, status: int, now: float) -> Report | None:
        sent, *rest = self._commands
        setting = sent.payload[0] if sent.tag == codec.SET else 0
        if status == Status.DONE or sent.tag == codec.GET:
            pass
        elif sent == command(Setting.CURRENT, "f", self._asked.current):
            # Other drivers send double precision, so some firmware may take nothing else.
            rest.insert(0, command(Setting.CURRENT, "d", self._asked.current))
        elif setting == Setting.INJECTION and len(sent.payload) == _NARROW_INJECTION:
            rest.insert(0, command(Setting.INJECTION, "HH", *sent.payload[1:]))
        elif setting in _NEWER_SETTINGS:
            name = Setting(setting).name.lower().replace("_", " ")
            self._notes.append(f"The device did not take the {name} setting, and keeps its own.")
            if setting == Setting.INPUT_RANGE:
                self._given = replace(self._given, input_range=None)
        else:
            self._rest()
            cure = f"Check {_FLAGS[setting]}." if setting in _FLAGS else "Restart the device."
            text = sent.encode().hex(" ").upper()
            return Refused(f"It refused the command {text} (status {status:02X}). {cure}")
        self._send(rest, now)
        if rest or self._phase == "running":
            return None
        self._rest()
        try:
            return self._accept()
        except InputError as error:
            return Refused(str(error))

    def _accept(self) -> Ready:
        asked, given = self._asked, self._given
        if not (asked.sweep and given.sweep and asked.current and given.current):
            raise InputError("It has forgotten its current or frequencies. Restart it.")
        if given.injections != asked.injections or given.sweep.points != asked.sweep.points:
            raise InputError(
                "It kept other injections or frequencies than it was given. "
                "Check --electrodes, --scheme and --frequency."
            )
        allowed = self._options.current or default_current(given.sweep.frequencies)
        if given.current > allowed * (1 + _TOLERANCE):
            raise InputError(
                f"It set {given.current:g} A, more than the {allowed:g} A allowed, so it was not "
                "started. Ask for that current if it is safe."
            )
        for unit, wanted, got in (
            ("A", asked.current, given.current),
            ("Hz", asked.sweep.lowest, given.sweep.lowest),
            ("Hz", asked.sweep.highest, given.sweep.highest),
            ("frames/s", asked.rate or 0, given.rate or 0),
        ):
            if not math.isclose(wanted, got, rel_tol=_TOLERANCE):
                self._notes.append(f"The device set {got:g} {unit}, not the {wanted:g} asked for.")
        if not {Setting.CURRENT, Setting.FREQUENCIES} <= self._read_back:
            self._notes.append("The device did not read its current and frequencies back.")
        # Images are made from the first frequency, so the user's order is kept.
        wanted_order = self._options.frequencies or asked.sweep.frequencies
        rows = [sorted(wanted_order).index(frequency) for frequency in wanted_order]
        self._assembler = Assembler(given, self._scheme, rows)
        return self._assembler.describe(f"Sciospec EIT{self._name}", [*dict.fromkeys(self._notes)])
