"""What the bedside's panels share, without Qt: what is current, and what the operator chose."""

from __future__ import annotations

import itertools
import math
import time
from dataclasses import dataclass

from daq.bedside import LAYERS, QUADRANTS, BreathIndices, BreathReport, LungStatus
from daq.stream import Corners
from viewer.bedside.history import Moment
from viewer.bedside.record import LungRecord, Signal
from viewer.condition import SILENCE
from viewer.console import Console
from viewer.scale import SMALLEST_AUTOMATIC, limit_for

GROUPINGS = ("Layers", "Quadrants", "Sides", "Drawn regions")
TABS = ("Waveforms", "Trends", "PEEP trial", "Compare")
BLANK = "–"

_A_DATE = 1e9
"""Times from here on are Unix seconds. A file without dates counts from 0."""
_LAYER_NAMES = ("1 ventral", "2 mid-ventral", "3 mid-dorsal", "4 dorsal")


@dataclass(frozen=True)
class Part:
    """A piece of the image with a waveform of its own."""

    name: str
    signal: Signal
    corners: Corners
    share: float | None
    """Of the current breath."""


class Desk:
    def __init__(self, console: Console) -> None:
        self.console = console
        self.tab, self.grouping = TABS[0], GROUPINGS[0]
        self.drawing = False
        self.against_reference = False
        self._pinned: list[Moment | None] = [None, None]
        self._pinned_in: object = None

    @property
    def record(self) -> LungRecord:
        return self.console.state.shown.lungs

    @property
    def status(self) -> LungStatus | None:
        """The only source of numbers. None unless it belongs to the valid image that is shown."""
        console, state = self.console, self.console.state
        if console.condition.greyed or not state.shown.imageable:
            return None
        now = console.now
        if state.frozen is not None:
            now = state.frozen_image_at
        elif state.ended:
            now = state.image_at
        return self.record.status if now - self.record.status_at <= SILENCE else None

    @property
    def breath(self) -> BreathIndices | None:
        status = self.status
        return status.breath if status else None

    @property
    def report(self) -> BreathReport | None:
        """The images of the current breath."""
        breath, report = self.breath, self.record.report
        # A new report comes just before the status that names it.
        return report if breath and report and report.indices.end >= breath.end else None

    @property
    def tidal_limit(self) -> float:
        """Of the colour scale. It follows the deepest of the last breaths, so it seldom moves."""
        peak = max([SMALLEST_AUTOMATIC, *self.record.tidal_peaks])
        return self.console.held_limit or limit_for(peak)

    def parts(self) -> list[Part]:
        breath = self.breath
        if self.grouping == "Drawn regions":
            regions = self.record.layout.regions if self.record.layout else ()
            drawn = breath.region_shares if breath else {}
            return [Part(r.name, ("region", r.name), r.corners, drawn.get(r.name)) for r in regions]
        keys: tuple[str, ...]
        if self.grouping == "Layers":
            keys, names, shares = LAYERS, list(_LAYER_NAMES), breath and breath.layer_shares
        elif self.grouping == "Quadrants":
            keys, shares = QUADRANTS, breath and breath.quadrant_shares
            names = [key.capitalize() for key in keys]
        else:
            keys, names = ("right", "left"), ["Right", "Left"]
            shares = breath and (breath.right_share, 1 - breath.right_share)
        boxes = _boxes(1 if keys is LAYERS else 2, len(keys))
        return [
            Part(name, ("part", key), box, share)
            for name, key, box, share in zip(
                names, keys, boxes, shares or itertools.repeat(None), strict=False
            )
        ]

    def next_grouping(self) -> None:
        self.grouping = GROUPINGS[(GROUPINGS.index(self.grouping) + 1) % len(GROUPINGS)]

    def toggle_drawing(self) -> None:
        self.drawing = not self.drawing
        if self.drawing:
            self.tab, self.grouping = "Waveforms", "Drawn regions"

    def add_region(self, corners: Corners) -> None:
        layout = self.console.state.scene.lungs.layout
        taken = {region.name for region in layout.regions} if layout else set()
        names = (f"Region {number}" for number in itertools.count(1))
        self.console.set_region(next(name for name in names if name not in taken), corners)
        self.drawing = False

    def remove_region(self) -> None:
        layout = self.console.state.scene.lungs.layout
        if layout is not None and layout.regions and self.grouping == "Drawn regions":
            self.console.set_region(layout.regions[-1].name, ())

    def compared(self) -> tuple[Moment, Moment] | None:
        """Moments A and B. Until they are chosen, the first and the latest steady breath."""
        moments = self.record.moments
        if not moments:
            return None
        steady = [moment for moment in moments if moment.values["steady"]] or moments
        first, second = self._pins
        return first or steady[0], second or steady[-1]

    def pin(self, which: int, when: float = math.inf) -> None:
        """Set A (0) or B (1) to the kept breath nearest that time: by default, the latest."""
        if moments := self.record.moments:
            when = min(when, moments[-1].time)
            self._pins[which] = min(moments, key=lambda moment: abs(moment.time - when))

    def move_pin(self, which: int, direction: int) -> None:
        if pair := self.compared():
            moments, now = self.record.moments[::direction], pair[which].time
            beyond = (moment for moment in moments if direction * (moment.time - now) > 0)
            self._pins[which] = next(beyond, pair[which])

    def unpin(self) -> None:
        self._pins[:] = None, None

    @property
    def _pins(self) -> list[Moment | None]:
        info = self.console.state.info
        past = (info and info.series, self.record.epoch)
        if past != self._pinned_in:
            self._pinned_in, self._pinned = past, [None, None]
        return self._pinned


def figure(value: float | None, scale: float = 1, style: str = ".0f") -> str:
    if value is None or not math.isfinite(value):
        return BLANK
    text = format(scale * value, style)
    return text.replace("-", "−") if float(text) else text.lstrip("+-")


def time_of_day(seconds: float, *, whole_minutes: bool = False) -> str:
    """Local time; or, for a file without dates, the time from its start."""
    if _A_DATE <= seconds < 10 * _A_DATE:
        return time.strftime("%H:%M" if whole_minutes else "%H:%M:%S", time.localtime(seconds))
    minutes, second = divmod(round(abs(seconds)), 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}"


def _boxes(columns: int, count: int) -> list[Corners]:
    """The image cut into equal rectangles, in reading order."""
    width, height = 1 / columns, columns / count
    origins = ((place % columns * width, place // columns * height) for place in range(count))
    return [((x, y), (x + width, y), (x + width, y + height), (x, y + height)) for x, y in origins]
