"""What has arrived about the lungs. It knows nothing of Qt."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq.bedside import (
    LAYERS,
    QUADRANTS,
    TREND_COLUMNS,
    BreathReport,
    LungHistory,
    LungLayout,
    LungStatus,
    trend_row,
)
from daq.images import ImageFrame
from viewer.bedside.history import Moment, Trend, keep
from viewer.scale import largest_magnitude
from viewer.trace import Trace

Signal = tuple[str, str | int]
"""("part", name), ("region", name) or ("auxiliary", place)."""

_TRACE_ROWS = 13_000
"""Over two minutes at any rate."""
_RECENT_INTERVAL = 0.039
_RECENT_BYTES = 4e6
_SCALING_BREATHS = 8


class LungRecord:
    def __init__(self) -> None:
        self.layout: LungLayout | None = None
        self.traces: dict[Signal, Trace] = {}
        self.revision = 0
        """Rises when the trend or the moments change."""
        self.epoch = 0
        """Rises when the past is forgotten."""
        self._forget()

    def _forget(self) -> None:
        self.status: LungStatus | None = None
        self.status_at = -math.inf
        self.report: BreathReport | None = None
        self.trend = Trend()
        self.moments: list[Moment] = []
        self.tidal_peaks: deque[float] = deque(maxlen=_SCALING_BREATHS)
        self.expired_pixels: NDArray[np.float32] | None = None
        """The image at the end of the last breath, under the reference in force."""
        self._recent: deque[ImageFrame] = deque()
        self.revision += 1
        self.epoch += 1

    def snapshot(self) -> LungRecord:
        """A copy that later messages leave alone."""
        held = copy.copy(self)
        held.traces, held.trend = copy.deepcopy((self.traces, self.trend))
        held.moments, held.tidal_peaks = self.moments.copy(), self.tidal_peaks.copy()
        return held

    def take_layout(self, layout: LungLayout) -> None:
        if self.layout is not None:
            if layout.shape != self.layout.shape:
                self._forget()
            for region in set(self.layout.regions) - set(layout.regions):
                self.traces.pop(("region", region.name), None)
        self.layout = layout

    def take_image(self, image: ImageFrame, *, usable: bool) -> None:
        if self.layout is None:
            return
        values: dict[Signal, float] = {
            ("auxiliary", place): value for place, value in enumerate(image.auxiliary.real.tolist())
        }
        signals: list[Signal] = [("part", name) for name in (*LAYERS, *QUADRANTS)]
        signals += [("region", region.name) for region in self.layout.regions]
        if usable and image.waveforms.shape == (len(signals),):
            values.update(zip(signals, image.waveforms.tolist(), strict=True))
            for side in ("right", "left"):
                halves = (values["part", f"{half} {side}"] for half in ("ventral", "dorsal"))
                values["part", side] = sum(halves)
        for signal in values.keys() - self.traces.keys():
            self.traces[signal] = Trace(_TRACE_ROWS)
        for signal, trace in self.traces.items():
            trace.append(image.time, values.get(signal, math.nan))
        recent = self._recent
        while recent and not recent[-1].time <= image.time:  # The clock went back, or was NaN.
            recent.pop()
        if usable and (not recent or image.time - recent[-1].time >= _RECENT_INTERVAL):
            recent.append(image)
            if len(recent) * image.pixels.nbytes > _RECENT_BYTES:
                recent.popleft()

    def take_status(self, status: LungStatus, now: float) -> None:
        self.status, self.status_at = status, now

    def take_breath(self, report: BreathReport, mark_times: Sequence[float]) -> None:
        breath = report.indices
        if self.report is not None and breath == self.report.indices:
            return
        self.report, row = report, trend_row(breath)
        self.trend.append(row)
        self._keep(row, report.tidal_image, report.end_expiratory_image, mark_times)
        self.tidal_peaks.append(largest_magnitude(report.tidal_image))
        # A breath that a gap cut short did not end in an expiration, but it began with one.
        expired = breath.end if breath.steady else breath.start
        self.expired_pixels = None
        if self._recent and self._recent[0].time <= expired:
            nearest = min(self._recent, key=lambda image: abs(image.time - expired))
            self.expired_pixels = nearest.pixels
        self.revision += 1

    def take_history(self, history: LungHistory, mark_times: Sequence[float]) -> None:
        self.trend.merge(_in_our_columns(history.trend, history.columns))
        rows = _in_our_columns(history.moments, history.columns).tolist()
        for moment in zip(rows, history.tidal_images, history.end_expiratory_images, strict=False):
            # Copies, which do not keep the whole message alive.
            self._keep(moment[0], moment[1].copy(), moment[2].copy(), mark_times)
        self.revision += 1

    def break_lines(self) -> None:
        for trace in self.traces.values():
            trace.break_line()

    def change_reference(self) -> None:
        self.break_lines()
        self._recent.clear()
        self.expired_pixels = None

    def jump(self, time: float) -> None:
        for trace in self.traces.values():
            trace.rewind(time)
        self._forget()

    def _keep(
        self,
        row: Sequence[float],
        tidal: NDArray[np.float32],
        end_expiratory: NDArray[np.float32],
        mark_times: Sequence[float],
    ) -> None:
        moment = Moment(dict(zip(TREND_COLUMNS, row, strict=True)), tidal, end_expiratory)
        shape = self.layout and tuple(self.layout.shape)
        if math.isfinite(moment.time) and tidal.shape == end_expiratory.shape == shape:
            keep(self.moments, moment, mark_times)


def _in_our_columns(table: NDArray[np.float64], names: Sequence[str]) -> NDArray[np.float64]:
    """Another release may send more columns, or fewer."""
    rows = np.full((len(table), len(TREND_COLUMNS)), np.nan)
    if table.shape[1:] == (len(names),):
        for place, name in enumerate(names):
            if name in TREND_COLUMNS:
                rows[:, TREND_COLUMNS.index(name)] = table[:, place]
    return rows
