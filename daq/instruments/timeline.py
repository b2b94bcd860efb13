"""Places an instrument's measurements in one stream, across wraps, losses and restarts."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from daq.instruments.clock import LEAST_STEP
from daq.stream import Channel, Event, Frame, Gap, StreamInfo
from firmware_protocol.session import Measurement, Ready

_CLOCK_ERROR = 0.01
"""How much slower than the host's a device's clock may run. RC oscillators are this bad."""
_LEAST_INTERVAL = 1e-6
_MEASURING_SECONDS = 1.0
"""Frames arrive in bursts, so a shorter time says little about their rate."""
_REPEATS_KNOWN = 32
"""Frames. An adapter that delivers a buffer twice repeats the whole frames in it."""


class Timeline:
    """Gives each measurement its index, an ever-rising counter and a time on the host's clock."""

    def __init__(self, frame_rate: float | None, counter_modulus: int) -> None:
        self.rate = frame_rate or 0.0
        """Frames a second: as measured, or else as stated."""
        self.clock_lead = 0.0
        """Seconds by which the times are ahead of the host's clock, which was set back."""
        self._clock_news: list[str] = []
        self._recent: deque[Measurement] = deque(maxlen=_REPEATS_KNOWN)
        self._modulus = counter_modulus
        self._index = 0
        self._counter = -1
        self._expected = 0
        self._time = -math.inf
        self._offset = math.inf
        self._device_time = math.nan
        self._interruption: str | None = None
        self._unbroken_since: tuple[float, int] | None = None
        self.period: float | None = None
        """Seconds a frame, as measured since the last break."""

    @property
    def clockless(self) -> bool:
        """Whether the device gives no sign by which a lost frame could be noticed."""
        return math.isnan(self._device_time)

    def lose(self, cause: str) -> None:
        """Put a gap before the next frame. The device counts on."""
        self._interruption = self._interruption or cause

    def interrupt(self, cause: str) -> None:
        """The device will count anew. Of several causes for one break, the first is kept."""
        self.lose(cause)
        self.period = None
        self._recent.clear()
        self._expected = 0
        self._offset = math.inf

    def resume(self, latest: Frame, now: float, cause: str) -> None:
        """Go on after a frame that an earlier driver placed. `now` is on the host's clock."""
        self._index, self._counter, self._time = latest.index + 1, latest.counter, latest.time
        self.interrupt(cause)
        if (ahead := latest.time - now - self.clock_lead) > LEAST_STEP:
            # How long ago the last frame was, and so the gap's true size, cannot be known.
            self.clock_lead += ahead
            self._clock_news.append(f"the computer's clock is {ahead:.3f} s behind the recording")

    def follow_step(self, seconds: float) -> None:
        """The host's clock was set forward by this much, or back if it is negative.

        Times never go back, since breaths and replays depend on their order. So they run on ahead
        of a clock that was set back, and a step forward first uses up that lead.
        """
        direction = "forward" if seconds > 0 else "back"
        self._clock_news.append(f"the computer's clock was set {direction} by {abs(seconds):.3f} s")
        jump = max(seconds - self.clock_lead, 0.0)
        self.clock_lead = max(self.clock_lead - seconds, 0.0)
        self._offset += jump
        self._time += jump
        if self._unbroken_since:
            self._unbroken_since = self._unbroken_since[0] + jump, self._unbroken_since[1]

    def place(self, measurements: Sequence[Measurement], received: float) -> list[Frame | Event]:
        """The frames for measurements that were read together, with a `Gap` before any hole."""
        items: list[Frame | Event] = []
        now = received + self.clock_lead
        if measurements and not self._is_known(measurements[-1]):
            self._follow_clock(measurements[-1].device_time, now)
        for measurement in measurements:
            if self._is_known(measurement):
                continue
            missing = (measurement.counter - self._expected) % self._modulus
            if missing > self._modulus // 2:
                self._interruption = self._interruption or "the device's counter went back"
                missing = 0
            time = self._host_time(measurement.device_time, now)
            while self._clock_news:
                items.append(Gap(self._index, time, 0, self._clock_news.pop(0)))
            if self._interruption and self._index:
                # Nothing counted the frames of the break, so the host's clock has to.
                missing = max(missing, round((time - self._time) * self.rate) - 1)
                items.append(Gap(self._index, time, missing, self._interruption))
            elif missing:
                items.append(Gap(self._index, time, missing, "frames were damaged or dropped"))
            self._recent.append(measurement)
            self._expected = measurement.counter + 1
            self._counter += missing + 1
            self._time = time
            self._measure_period()
            self._interruption = None
            items.append(self._frame(measurement, received))
            self._index += 1
        return items

    def _is_known(self, measurement: Measurement) -> bool:
        due = measurement.counter == self._expected
        return not due and any(_is_repeat(measurement, earlier) for earlier in self._recent)

    def _measure_period(self) -> None:
        """Some devices state no rate, and some a wrong one."""
        if self._interruption or self._unbroken_since is None:
            self._unbroken_since = self._time, self._counter
        time, counter = self._unbroken_since
        if self._time - time >= _MEASURING_SECONDS:
            self.period = (self._time - time) / (self._counter - counter)
            self.rate = 1 / self.period

    def _follow_clock(self, device_time: float, received: float) -> None:
        # Transport only ever delays, so the least difference between the clocks is the truest.
        # It may creep upwards, or a slow device clock would fall ever further behind.
        elapsed = device_time - self._device_time
        ceiling = self._offset + _CLOCK_ERROR * elapsed if elapsed >= 0 else math.inf
        self._offset = min(ceiling, received - device_time)
        self._device_time = device_time

    def _host_time(self, device_time: float, received: float) -> float:
        time = device_time + self._offset
        return max(time if time < received else received, self._time + _LEAST_INTERVAL)

    def _frame(self, measurement: Measurement, received: float) -> Frame:
        return Frame(
            index=self._index,
            counter=self._counter,
            device_time=measurement.device_time,
            time=self._time,
            received=received,
            voltages=measurement.voltages,
            contact_impedances=measurement.contact_impedances,
            auxiliary=measurement.auxiliary,
            flags=measurement.flags,
        )


def _is_repeat(one: Measurement, other: Measurement) -> bool:
    """Never without a clock: a steady body may give the same values twice."""
    alike = one.counter == other.counter and one.device_time == other.device_time
    return alike and np.array_equal(one.voltages, other.voltages, equal_nan=True)


def describe(ready: Ready) -> StreamInfo:
    return StreamInfo(
        scheme=ready.scheme,
        source=ready.name,
        frame_rate=ready.frame_rate,
        frequencies=ready.frequencies,
        currents=None if ready.current is None else np.full(ready.scheme.readings, ready.current),
        unit=ready.unit,
        signed=ready.signed,
        complex_values=ready.complex_values,
        contact_impedances=ready.contact_impedances,
        auxiliary=tuple(Channel(name, unit) for name, unit in ready.auxiliary),
        assumptions=ready.notes,
    )
