"""The one analyser of chest images, for a live stream and for a file alike."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from recon.analysis.breaths import BreathDetector, Cycle
from recon.analysis.heart import Heartbeat, find_heartbeat
from recon.analysis.history import TICK_SECONDS, History
from recon.analysis.indices import Distribution, distribution
from recon.analysis.peep import PeepTrial, peep_trial
from recon.analysis.pressure import PressureChannel
from recon.analysis.rate import prevailing_rate
from recon.analysis.regions import LungMap, Values
from recon.analysis.steps import Step, StepFinder

State = Literal["waiting", "breathing", "no breaths", "no signal"]

EXPIRY_SECONDS = 10.0, 40.0
"""A breath's indices last for three of its intervals, within these limits."""
HEART_SECONDS = 3.0
"""How often the heart rate is renewed."""

_RATE_BREATHS = 8
_HALF_BREATH_SECONDS = 2.0
_SILENCE_SECONDS = 2.0
_BRIDGED_SECONDS = 0.15
_BRIDGED_SHARE = 0.12
_BRIDGED_TICKS = 2.5
_MOST_MARKS = 100
_LARGEST_CHANGE = 10.0
"""In ln σ. No body changes more, and as a breath it would hide the real ones for a minute."""


@dataclass(frozen=True, eq=False)
class Breath:
    """Times are on the frames' clock. Sizes and images are changes of impedance, as −ln σ."""

    number: int
    """From 1."""
    start: float
    peak: float
    """The end of inspiration."""
    end: float
    interval: float | None
    """Seconds since the breath before; None after a gap or a pause."""
    steady: bool
    """Whether about as much air left as came in. Not so at a step of PEEP, or before a gap."""
    tidal_variation: float
    """The mean of the tidal image."""
    end_expiratory: float
    """The mean of the image at the start, against the first reference."""
    tidal_image: NDArray[np.float32]
    end_expiratory_image: NDArray[np.float32]
    distribution: Distribution
    delay_image: NDArray[np.float32] | None
    """Shares of the inspiration. None if too few frames fell within it."""
    ventilation_delay: float | None
    """The standard deviation of that image."""
    peep: float | None
    """cmH2O, from the pressure channel."""
    plateau: float | None
    marks: tuple[str, ...]
    """Those made since the end of the breath before."""


@dataclass(frozen=True, eq=False)
class Status:
    """What may be shown as current. Whatever has expired is None."""

    state: State
    seconds_since_breath: float | None
    """Since the latest inspiration ended. None before the first, and without a signal."""
    breaths_per_minute: float | None = None
    breath: Breath | None = None
    heartbeat: Heartbeat | None = None


class LungAnalyser:
    """Feed it every frame in order, with the events between them. Its memory is bounded.

    It needs no frame rate and no word of gaps: it sees both in the times. A hole that is short
    against a breath is bridged, and a longer one ends the breath under way.
    """

    def __init__(self, lung_map: LungMap, pressure: PressureChannel | None = None) -> None:
        self.map = lung_map
        self.breaths = self.invalid_frames = 0
        self._channel = pressure
        self._frame_time = -math.inf
        self._offset = np.zeros(lung_map.size, np.float32)
        self._sum = np.zeros(lung_map.size, np.float32)
        self._previous: Values | None = None
        self._stitch = False
        self._forget()

    def _forget(self) -> None:
        self._history = History(self.map)
        self._detector = BreathDetector(self._history)
        self._steps = StepFinder()
        self._intervals: deque[float] = deque(maxlen=_RATE_BREATHS)
        self._marks: deque[tuple[float, str]] = deque(maxlen=_MOST_MARKS)
        self._done: list[Breath | Heartbeat] = []
        self._breath: Breath | None = None
        self._rate: float | None = None
        self._heartbeat: Heartbeat | None = None
        self._heart_due = self._resumed = self._valid_time = self._tick_start = -math.inf
        self._began = math.nan
        self._frames, self._time_sum, self._pressure_sum = 0, 0.0, 0.0

    def add(
        self,
        time: float,
        pixels: NDArray[Any],
        auxiliary: Sequence[float] | NDArray[Any] = (),
        *,
        valid: bool = True,
    ) -> Sequence[Breath | Heartbeat]:
        """Take an image of ln(σ / σ_reference), and return what it completes: mostly nothing.

        A frame that is not `valid`, or has NaN within the body, counts as missing.
        """
        time = float(time)
        values = self.map.values(pixels)
        if time < self._frame_time - _SILENCE_SECONDS:
            self.restart()
        # False for NaN too.
        usable = valid and float(np.abs(values).max()) < _LARGEST_CHANGE
        in_order = self._frame_time <= time < math.inf and time > -math.inf
        if in_order:
            self._frame_time = time
        if not (usable and in_order):
            self.invalid_frames += 1
            return self._take()
        if time - self._tick_start >= TICK_SECONDS:
            self._tick()
            if time - self._valid_time > self._bridged():
                self._cut()
                self._began = time
        if self._stitch and self._previous is not None:
            self._offset += values - self._previous
        if self._frames:
            self._sum += values
        else:
            self._sum[:], self._tick_start = values, time
        self._frames += 1
        self._time_sum += time - self._tick_start
        self._pressure_sum += self._channel.read(auxiliary) if self._channel else math.nan
        self._previous, self._valid_time, self._stitch = values, time, False
        return self._take()

    def mark(self, time: float, text: str) -> None:
        """The operator's note. One such as "PEEP 12" begins a step."""
        self._marks.append((time, text))
        self._steps.mark(time, text)

    def change_reference(self, last_frame_again: NDArray[Any] | None = None) -> None:
        """Call before the first image under a new reference, or from a changed imager.

        Given the last valid frame as the new imager sees it, breaths and trend go on unbroken.
        Without, the breath under way is lost, and the level is taken not to have moved between
        the two frames.
        """
        self._tick()
        again = None if last_frame_again is None else self.map.values(last_frame_again)
        if again is None or not np.isfinite(again).all():
            self._cut()
            self._stitch = True
        elif self._previous is not None:
            self._offset += again - self._previous
            self._previous = again

    def restart(self) -> None:
        """Forget the past, as when a replay jumps. A clock that goes back does this by itself."""
        self._frame_time, self._previous = -math.inf, None
        self._offset[:] = 0
        self._forget()

    def finish(self) -> Sequence[Breath | Heartbeat]:
        """The stream has ended: return what was still under way."""
        self._tick()
        self._cut()
        return self._take()

    def status(self, now: float | None = None) -> Status:
        """At the latest frame; or at `now` on the frames' clock, in case they have stopped."""
        now = self._frame_time if now is None else now
        if math.isnan(self._began):
            return Status("no signal" if self.invalid_frames else "waiting", None)
        if now - self._valid_time > max(_SILENCE_SECONDS, 3 * self._history.period):
            return Status("no signal", None)
        heartbeat = self._heartbeat
        peak = self._detector.last_peak
        since = None if peak is None else now - peak
        if not self._is_breathing(now):
            # Breaths can be called absent only after watching for long enough without a gap.
            early = now - self._began < (EXPIRY_SECONDS[1] if peak is None else self._lifetime())
            return Status("waiting" if early else "no breaths", since, heartbeat=heartbeat)
        breath = self._breath
        if breath and now - breath.end > self._lifetime():
            breath = None
        rate = self._rate if breath else None
        return Status("breathing", since, rate, breath, heartbeat)

    def steps(self) -> tuple[Step, ...]:
        """The steps of PEEP or of the end-expiratory level so far; none if nothing has changed."""
        return self._steps.steps()

    def peep_trial(self) -> PeepTrial | None:
        return peep_trial(self.steps())

    @property
    def period(self) -> float:
        """Seconds between the ticks that frames are averaged to; NaN at first."""
        return self._history.period

    @property
    def level(self) -> float:
        """The mean impedance change at the latest valid frame, against the first reference."""
        if self._previous is None:
            return math.nan
        return float((self._offset - self._previous).sum()) / self.map.size

    def _lifetime(self) -> float:
        interval = self._detector.interval
        shortest, longest = EXPIRY_SECONDS
        return min(max(3 * interval, shortest), longest) if interval > 0 else longest / 2

    def _is_breathing(self, now: float) -> bool:
        peak = self._detector.last_peak
        return peak is not None and now - peak <= self._lifetime()

    def _bridged(self) -> float:
        period = self._history.period
        if math.isnan(period):
            return _SILENCE_SECONDS
        # `max` passes over a NaN that does not come first.
        share = _BRIDGED_SHARE * self._detector.interval
        return max(_BRIDGED_SECONDS, _BRIDGED_TICKS * period, share)

    def _take(self) -> Sequence[Breath | Heartbeat]:
        if not self._done:
            return ()
        done, self._done = self._done, []
        return done

    def _tick(self) -> None:
        frames, history = self._frames, self._history
        if not frames:
            return
        time = self._tick_start + self._time_sum / frames
        image = self._offset - self._sum / np.float32(frames)
        pressure = self._pressure_sum / frames
        self._frames, self._time_sum, self._pressure_sum = 0, 0.0, 0.0
        if time <= history.time:
            return
        history.append(time, image, float(image.sum()) / len(image), pressure)
        peak = self._detector.last_peak
        paused = peak is not None and not self._is_breathing(time)
        self._complete(self._detector.step())
        if paused and (latest := self._detector.last_peak) != peak and latest is not None:
            self._resumed = latest - _HALF_BREATH_SECONDS
        # Not in the same tick as a breath's own work, so that no one frame waits for both.
        if time >= self._heart_due and not self._done and peak == self._detector.last_peak:
            self._heart_due = time + HEART_SECONDS
            # Breathing is taken out of a stretch as a whole. Where only a part of it has breaths,
            # the pulse of the rest would go with them.
            rate, since = self._rate, self._resumed
            if not self._is_breathing(time):
                rate, since = None, -math.inf if peak is None else peak + _HALF_BREATH_SECONDS
            self._heartbeat = find_heartbeat(history, self.map, peak, rate, since)
            if self._heartbeat:
                self._done.append(self._heartbeat)

    def _cut(self) -> None:
        self._complete(self._detector.cut())
        self._history.cut()
        self._heartbeat = None

    def _complete(self, cycle: Cycle | None) -> None:
        if cycle is None:
            return
        if self._breath and cycle.start - self._breath.end > self._lifetime():
            self._intervals.clear()
        self._intervals.append(math.nan if cycle.interval is None else cycle.interval)
        self._rate = prevailing_rate(self._intervals)
        marks = []
        while self._marks and self._marks[0][0] <= cycle.end:
            marks.append(self._marks.popleft()[1])
        self._steps.add(cycle)
        self.breaths += 1
        picture, delays = self.map.picture, cycle.delays
        known = np.empty(0) if delays is None else delays[np.isfinite(delays)]
        self._breath = Breath(
            number=self.breaths,
            start=cycle.start,
            peak=cycle.peak,
            end=cycle.end,
            interval=cycle.interval,
            steady=cycle.steady,
            tidal_variation=cycle.size,
            end_expiratory=float(cycle.before.mean()),
            tidal_image=picture(cycle.tidal),
            end_expiratory_image=picture(cycle.before),
            distribution=distribution(cycle.tidal, self.map),
            delay_image=None if delays is None else picture(delays),
            ventilation_delay=float(known.std()) if known.size else None,
            peep=cycle.peep if math.isfinite(cycle.peep) else None,
            plateau=cycle.plateau if math.isfinite(cycle.plateau) else None,
            marks=tuple(marks),
        )
        self._done.append(self._breath)
