"""A device that speaks the ohmscope protocol: also a model for those who write firmware."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from firmware_protocol.native import messages as m
from firmware_protocol.native.codec import Decoder, data_size, encode
from firmware_protocol.native.framing import MAX_BODY
from firmware_protocol.scheme import REMOTE
from firmware_protocol.session import Measurement
from simulator.body import Body
from simulator.electronics import Electronics, Sampler

CURRENTS = (1e-6, 10e-3)
FREQUENCIES = (100.0, 1e6)
MAX_FREQUENCIES = 16
RATES = (1e-3, 5000.0)
MAX_BYTES_A_SECOND = 20e6

_LONGEST_CATCH_UP = 1.0
"""Seconds of overdue frames that are still sent after the simulator was held up."""


@dataclass
class _Run:
    request: int
    host_timeout: float
    began: float
    sampler: Sampler
    next_frame: int = 0


class NativeDevice:
    """A `simulator.devices.Device`. Its clock, and the scene, begin anew at each start."""

    def __init__(self, body: Body, electronics: Electronics) -> None:
        self._body = body
        self._electronics = electronics
        self._decoder = Decoder()
        self._sampler: Sampler | None = None
        self._run: _Run | None = None
        self._heard = -math.inf

    @property
    def measuring(self) -> bool:
        return self._run is not None

    def receive(self, data: bytes, now: float) -> list[bytes]:
        answers = []
        for message in self._decoder.feed(data):
            self._heard = now
            answers.append(self._answer(message, now))
        if self._run and now - self._heard > self._run.host_timeout:
            self._run = None
            answers.append(m.Error(m.UNASKED, m.ErrorCode.HOST_LOST, "the host fell silent"))
        return [encode(answer) for answer in answers]

    def frames(self, now: float) -> Iterator[bytes]:
        run = self._run
        if run is None or now < self.next_due():
            return iter(())
        period, elapsed = run.sampler.period, now - run.began
        end = max(run.next_frame, math.floor(elapsed / period)) + 1
        first = max(run.next_frame, end - 1 - math.ceil(_LONGEST_CATCH_UP / period))
        run.next_frame = end
        return (self._packet(run, number) for number in range(first, end))

    def next_due(self) -> float:
        run = self._run
        return run.began + run.next_frame * run.sampler.period if run else math.inf

    def measure(self, sampler: Sampler, number: int, began: float) -> Measurement:
        """Frame `number` of the run that was started at `began`."""
        return sampler.frame(number)

    def _packet(self, run: _Run, number: int) -> bytes:
        frame = self.measure(run.sampler, number, run.began)
        counter, microseconds = frame.counter % m.COUNTER_MODULUS, round(frame.device_time * 1e6)
        values = frame.voltages, frame.contact_impedances, frame.auxiliary
        return encode(m.Data(run.request, counter, microseconds, frame.flags, *values))

    def _answer(self, message: m.Message, now: float) -> m.Message:
        request = message.request
        match message:
            case m.Identify():
                return self._identity(request)
            case m.Stop():
                self._run = None
            case m.KeepAlive() if self._run is None:
                return m.Error(request, m.ErrorCode.NOT_MEASURING, "not measuring")
            case m.KeepAlive():
                pass
            case m.Start() if self._run and self._run.request == request:
                pass  # A repeat: the first acknowledgement was lost.
            case m.Start() | m.Configure() if self._run:
                return m.Error(request, m.ErrorCode.MEASURING, "stop first")
            case m.Start(host_timeout=0):
                return m.Error(request, m.ErrorCode.MALFORMED, "the host timeout cannot be 0")
            case m.Start(host_timeout=host_timeout):
                if self._sampler is None:
                    return m.Error(request, m.ErrorCode.NOT_CONFIGURED, "configure first")
                self._run = _Run(request, host_timeout, now, self._sampler)
            case m.Configure(configuration=wanted):
                return self._configure(request, wanted)
            case m.Unreadable(code=code, text=text):
                return m.Error(request, code, text)
            case _:
                return m.Error(request, m.ErrorCode.UNKNOWN_TYPE, "not a request")
        return m.Acknowledge(request)

    def _identity(self, request: int) -> m.Identity:
        return m.Identity(
            request,
            name="ohmscope simulator",
            serial_number="",
            firmware="",
            electrodes=self._body.electrodes,
            contact_impedances=True,
            auxiliary=self._body.scene.auxiliary,
        )

    def _configure(self, request: int, wanted: m.Configuration) -> m.Message:
        self._sampler = None
        if objection := self._objection(wanted):
            return m.Error(request, *objection)
        # Like real hardware it has steps: whole hertz, microamperes and microseconds.
        frequencies = tuple(float(round(frequency)) for frequency in wanted.frequencies)
        current = math.floor(wanted.current * 1e6 + 1e-3) / 1e6
        rate = min(wanted.rate, RATES[1], MAX_BYTES_A_SECOND / self._frame_size(wanted))
        period = round(1e6 / rate) / 1e6
        if not self._body.prepare(frequencies):
            return m.Error(request, m.ErrorCode.BUSY, "solving the body")
        response = self._body.response(wanted.scheme, frequencies)
        self._sampler = Sampler(response, wanted.scheme, self._electronics, current, period)
        given = m.Configuration(wanted.scheme, current, frequencies, 1 / period)
        return m.Configured(request, given)

    def _frame_size(self, wanted: m.Configuration) -> int:
        scheme, channels = wanted.scheme, len(self._body.scene.auxiliary)
        return data_size(len(wanted.frequencies), scheme.readings, scheme.electrodes, channels)

    def _objection(self, wanted: m.Configuration) -> tuple[m.ErrorCode, str] | None:
        codes, (low, high) = m.ErrorCode, FREQUENCIES
        if self._body.is_ground:
            low = 0.0
        if wanted.scheme.electrodes > self._body.electrodes:
            return codes.BAD_SCHEME, f"there are only {self._body.electrodes} electrodes"
        if (wanted.scheme.quadrupoles == REMOTE).any() and not self._body.is_ground:
            return codes.BAD_SCHEME, "this body has no remote electrode (0)"
        if not CURRENTS[0] <= wanted.current <= CURRENTS[1]:
            return codes.BAD_CURRENT, f"the current must be {CURRENTS[0]:g} to {CURRENTS[1]:g} A"
        if not 1 <= len(wanted.frequencies) <= MAX_FREQUENCIES:
            return codes.BAD_FREQUENCY, f"there must be 1 to {MAX_FREQUENCIES} frequencies"
        if not all(low <= frequency <= high for frequency in wanted.frequencies):
            return codes.BAD_FREQUENCY, f"frequencies must be {low:.0f} to {high:.0f} Hz"
        if not wanted.rate >= RATES[0]:
            return codes.BAD_RATE, f"the rate must be at least {RATES[0]:g} frames/s"
        if self._frame_size(wanted) > MAX_BODY:
            return codes.BAD_SCHEME, "a frame of so many readings would not fit in a packet"
        return None
