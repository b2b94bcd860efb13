"""The host's side of the ohmscope protocol: stop, identify, configure, start, keep alive."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass

from firmware_protocol.errors import InputError
from firmware_protocol.native import messages as m
from firmware_protocol.native.codec import Decoder, encode
from firmware_protocol.options import (
    DEFAULT_BAUD,
    DEFAULT_FREQUENCY,
    DEFAULT_RATE,
    InstrumentOptions,
    default_current,
)
from firmware_protocol.outbox import Outbox
from firmware_protocol.scheme import Scheme
from firmware_protocol.session import (
    Halted,
    Interrupted,
    Measurement,
    Ready,
    Refused,
    Report,
    Stopped,
    Unanswered,
)

HOST_TIMEOUT = 2.0
"""Seconds for which the device goes on driving current after it last heard from the host."""
KEEP_ALIVE_INTERVAL = 0.25
RETRY_INTERVAL = 0.25
ATTEMPTS = 14
BUSY_INTERVAL = 0.05
BUSY_LIMIT = 120.0
"""Seconds for which a device may say that it is busy with one request."""

_LAST_REQUEST = 0xFFFF
_BITS_A_BYTE = 10
_TOLERANCE = 0.01
"""A setting within this share of what was asked counts as the same."""

_CURES: dict[int, str] = {
    m.ErrorCode.VERSION: "Update ohmscope or the firmware.",
    m.ErrorCode.BAD_SCHEME: "Choose another scheme.",
    m.ErrorCode.BAD_CURRENT: "Choose another current.",
    m.ErrorCode.BAD_FREQUENCY: "Choose other frequencies.",
    m.ErrorCode.BAD_RATE: "Choose another frame rate.",
    m.ErrorCode.BUSY: "Restart the device.",
    m.ErrorCode.FAULT: "Check the device and its electrodes.",
}
_FIRMWARE_CURE = "Check its firmware against the protocol's specification."


@dataclass
class _Question:
    """The one request that awaits its answer."""

    message: m.Message
    packet: bytes
    asked: float
    repeat_at: float = -math.inf
    attempts: int = 0


class NativeSession(Outbox):
    """A `firmware_protocol.session.Session` with a device that speaks our own protocol."""

    def __init__(self, options: InstrumentOptions, first_request: int | None = None) -> None:
        self._options = options
        self._decoder = Decoder()
        # At random, so that what the device still has to say to an earlier host matches nothing.
        self._next_request = first_request or random.randint(1, _LAST_REQUEST)
        self._question: _Question | None = None
        self._begun = False
        self._stopping = False
        self._identity: m.Identity | None = None
        self._shapes: tuple[tuple[int, ...], int, int] | None = None
        self._run: int | None = None
        self._stopped_run: int | None = None
        self._keep_alive = m.UNASKED
        self._keep_alive_at = math.inf
        self._unheard_keep_alives = 0
        self._damaged_before: int | None = None
        self._unreadable = 0

    @property
    def damaged_packets(self) -> int:
        """Since the start. Joining a stream in the middle of a packet is not damage."""
        if self._damaged_before is None:
            return 0
        return self._decoder.damaged_packets - self._damaged_before + self._unreadable

    def advance(self, data: bytes, now: float) -> list[Report]:
        if not self._begun:
            # The device may still be measuring for a host that was killed.
            self._ask(m.Stop(self._new_request()), now)
        reports = [self._receive(message, now) for message in self._decoder.feed(data)]
        reports.append(self._do_what_is_due(now))
        return [report for report in reports if report is not None]

    def start(self, now: float) -> None:
        if self._shapes is None:
            raise RuntimeError("The device is not set up yet.")
        self._run, self._stopped_run = self._new_request(), None
        self._damaged_before = self._decoder.damaged_packets - self.damaged_packets
        self._unreadable = 0
        self._stopping = False
        self._ask(m.Start(self._run, HOST_TIMEOUT), now)

    def stop(self, now: float) -> None:
        self._stopped_run = self._run
        self._end_run()
        self._stopping = True
        self._ask(m.Stop(self._new_request()), now)

    def _new_request(self) -> int:
        request = self._next_request
        self._next_request = request % _LAST_REQUEST + 1
        return request

    def _ask(self, message: m.Message, now: float) -> None:
        self._begun = True
        self._question = _Question(message, encode(message), now)
        self._send(self._question, now)

    def _send(self, question: _Question, now: float) -> None:
        baud = self._options.baud or DEFAULT_BAUD
        there_and_back = 2 * len(question.packet) * _BITS_A_BYTE / baud
        question.repeat_at = now + RETRY_INTERVAL + there_and_back
        question.attempts += 1
        self._output += question.packet

    def _end_run(self) -> None:
        self._run = self._question = None
        self._keep_alive_at = math.inf

    def _do_what_is_due(self, now: float) -> Report | None:
        # Patience is counted in attempts, not seconds, so that a stalled host blames nobody.
        if self._question and now >= self._question.repeat_at:
            if self._question.attempts >= ATTEMPTS:
                self._end_run()
                return Unanswered()
            self._send(self._question, now)
        if now >= self._keep_alive_at:
            if self._unheard_keep_alives >= ATTEMPTS:
                self._end_run()
                return Unanswered()
            self._keep_alive = self._new_request()
            self._keep_alive_at = now + KEEP_ALIVE_INTERVAL
            self._unheard_keep_alives += 1
            self._output += encode(m.KeepAlive(self._keep_alive))
        return None

    def _receive(self, message: m.Message, now: float) -> Report | None:
        self._unheard_keep_alives = 0
        if isinstance(message, m.Data):
            if message.request == self._run and self._question:
                # A frame proves the start as well as an acknowledgement, which may have been lost.
                self._running(now)
            ours = message.request in (self._run, self._stopped_run)
            return self._measurement(message) if ours else None
        if self._run is not None and (report := self._end_of_run(message)):
            self._end_run()
            return report
        if self._question and message.request == self._question.message.request:
            return self._answer(self._question, message, now)
        if isinstance(message, m.Unreadable) and message.code != m.ErrorCode.UNKNOWN_TYPE:
            self._unreadable += 1
        return None

    def _measurement(self, data: m.Data) -> Measurement | None:
        if (data.voltages.shape, len(data.contact_impedances), len(data.auxiliary)) != self._shapes:
            self._unreadable += 1
            return None
        assert self._identity is not None
        voltages = data.voltages.real.copy() if self._identity.magnitudes_only else data.voltages
        seconds = data.microseconds / 1e6
        return Measurement(
            data.counter, seconds, voltages, data.contact_impedances, data.auxiliary, data.flags
        )

    def _running(self, now: float) -> None:
        self._question = None
        self._keep_alive_at = now + KEEP_ALIVE_INTERVAL

    def _end_of_run(self, message: m.Message) -> Report | None:
        if not isinstance(message, m.Error):
            return None
        if message.request not in (m.UNASKED, self._run, self._keep_alive):
            return None
        if message.code == m.ErrorCode.FAULT:
            return Halted(_explain(message))
        if message.code == m.ErrorCode.HOST_LOST:
            return Interrupted("the device stopped because it heard nothing from the host")
        if message.code in (m.ErrorCode.NOT_MEASURING, m.ErrorCode.NOT_CONFIGURED):
            return Interrupted("the device restarted or stopped by itself")
        return None

    def _answer(self, question: _Question, answer: m.Message, now: float) -> Report | None:
        match question.message, answer:
            case _, m.Error(code=m.ErrorCode.BUSY) if now - question.asked < BUSY_LIMIT:
                question.attempts, question.repeat_at = 0, now + BUSY_INTERVAL
            case _, m.Error() | m.Unreadable():
                self._end_run()
                return Refused(_explain(answer))
            case m.Stop(), m.Acknowledge() if self._stopping:
                self._question = self._stopped_run = None
                return Stopped()
            case m.Stop(), m.Acknowledge():
                self._ask(m.Identify(self._new_request()), now)
            case m.Identify(), m.Identity():
                return self._configure(answer, now)
            case m.Configure(configuration=asked), m.Configured(configuration=given):
                self._question = None
                return self._accept(asked, given)
            case m.Start(), m.Acknowledge():
                self._running(now)
        return None

    def _configure(self, identity: m.Identity, now: float) -> Refused | None:
        self._identity, self._question = identity, None
        options = self._options
        try:
            scheme = options.scheme or Scheme.adjacent(options.electrodes or identity.electrodes)
        except InputError as error:
            return Refused(f"{error} Give a scheme table for this device.")
        if scheme.electrodes > identity.electrodes:
            return Refused(
                f"The scheme has {scheme.electrodes} electrodes and the device only "
                f"{identity.electrodes}. {_CURES[m.ErrorCode.BAD_SCHEME]}"
            )
        frequencies = options.frequencies or (DEFAULT_FREQUENCY,)
        current = options.current or default_current(frequencies)
        wanted = m.Configuration(scheme, current, frequencies, options.rate or DEFAULT_RATE)
        try:
            self._ask(m.Configure(self._new_request(), wanted), now)
        except ValueError as error:
            return Refused(f"The set-up is too large: {error}. Use fewer readings or frequencies.")
        return None

    def _accept(self, asked: m.Configuration, given: m.Configuration) -> Ready | Refused:
        if objection := _objection(self._options, asked, given):
            return Refused(objection)
        identity = self._identity
        assert identity is not None
        contacts = given.scheme.electrodes if identity.contact_impedances else 0
        shape = (len(given.frequencies), given.scheme.readings)
        self._shapes = (shape, contacts, len(identity.auxiliary))
        details = [("serial number", identity.serial_number), ("firmware", identity.firmware)]
        return Ready(
            name=", ".join([identity.name, *(f"{key} {text}" for key, text in details if text)]),
            scheme=given.scheme,
            frame_rate=given.rate,
            frequencies=given.frequencies,
            current=given.current,
            signed=not identity.magnitudes_only,
            complex_values=not identity.magnitudes_only,
            contact_impedances=identity.contact_impedances,
            auxiliary=identity.auxiliary,
            counter_modulus=m.COUNTER_MODULUS,
            notes=_differences(asked, given),
        )


def _explain(error: m.Error | m.Unreadable) -> str:
    origin = "The device says" if isinstance(error, m.Error) else "The device's answer is unusable"
    text = error.text.rstrip(". ") or "no reason given"
    return f"{origin}: {text} (error {error.code:d}). {_CURES.get(error.code, _FIRMWARE_CURE)}"


def _objection(options: InstrumentOptions, asked: m.Configuration, given: m.Configuration) -> str:
    """Why what the device set must not be started; empty if it may."""
    usable = 0 < given.rate < math.inf and given.current > 0 and len(given.frequencies) > 0
    if not usable or not all(0 <= frequency < math.inf for frequency in given.frequencies):
        return f"The device set an impossible current, frequency or rate. {_FIRMWARE_CURE}"
    # A default current was chosen for the frequency asked, which the device may have lowered.
    allowed = options.current or min(asked.current, default_current(given.frequencies))
    if given.current > allowed * (1 + _TOLERANCE):
        return (
            f"The device set {given.current:g} A at {min(given.frequencies):g} Hz, more than the "
            f"{allowed:g} A allowed, so it was not started. Ask for that current if it is safe."
        )
    if options.scheme is not None and given.scheme != options.scheme:
        return "The device set another scheme than the one given. Leave it out to use the device's."
    return ""


def _differences(asked: m.Configuration, given: m.Configuration) -> tuple[str, ...]:
    def listed(values: tuple[float, ...]) -> str:
        return ", ".join(f"{value:g}" for value in values)

    notes = [
        f"The device set {listed(got)} {unit}, not the {listed(wanted)} asked for."
        for unit, wanted, got in (
            ("A", (asked.current,), (given.current,)),
            ("Hz", asked.frequencies, given.frequencies),
            ("frames/s", (asked.rate,), (given.rate,)),
        )
        if len(wanted) != len(got)
        or not all(math.isclose(a, b, rel_tol=_TOLERANCE) for a, b in zip(wanted, got, strict=True))
    ]
    if given.scheme != asked.scheme:
        notes.append(f"The device uses its own scheme, of {given.scheme.readings} readings.")
    return tuple(notes)
