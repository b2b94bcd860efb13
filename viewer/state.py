"""All that the viewer knows about a stream. It digests messages and knows nothing of Qt.

`now` is always in seconds on a monotonic clock; `time` is on the clock of the frames.
"""

from __future__ import annotations

import copy
import math
import time
from collections import deque
from dataclasses import dataclass, field, fields, replace
from statistics import median
from typing import Literal

import numpy as np

from daq.bedside import BreathReport, LungHistory, LungLayout, LungStatus
from daq.images import ElectrodeStatus, ImageFrame, ImageLayout, ReconStatus
from daq.stream import DriverStatus, End, Gap, Jump, Mark, Reference, StreamInfo
from viewer.bedside.record import LungRecord
from viewer.field.record import FieldRecord
from viewer.scale import AutomaticRange, largest_magnitude
from viewer.trace import Trace

NOTES_KEPT = 1000


@dataclass(frozen=True)
class Note:
    """An event as it is shown on a waveform."""

    kind: Literal["mark", "reference", "gap"]
    time: float
    text: str


@dataclass
class Scene:
    """What the plots show. Freezing the display keeps a copy of it."""

    layout: ImageLayout | None = None
    image: ImageFrame | None = None
    imageable: bool = False
    """Whether `image` is valid, and has any pixel that is a number."""
    reference: Reference | None = None
    waveform: Trace = field(default_factory=Trace)
    marks: deque[Note] = field(default_factory=lambda: deque(maxlen=NOTES_KEPT))
    """Marks and changes of reference: apart from the gaps, which could crowd them out."""
    gaps: deque[Note] = field(default_factory=lambda: deque(maxlen=NOTES_KEPT))
    colour_range: AutomaticRange = field(default_factory=AutomaticRange)
    electrodes: ElectrodeStatus | None = None
    lungs: LungRecord = field(default_factory=LungRecord)
    site: FieldRecord = field(default_factory=FieldRecord)
    revision: int = 0
    """Rises with every change, so that a panel can tell that it has nothing new to draw."""


class StreamState:
    """The latest of everything, and when it came."""

    def __init__(self) -> None:
        self.heard_at: float | None = None
        self.recon: ReconStatus | None = None
        self.unreadable = ""
        """Why the last message could not be read, if so."""
        self.marks_seen = 0
        self.references_seen = 0
        self.scene = Scene()
        self._start_over(None)

    def _start_over(self, info: StreamInfo | None) -> None:
        self.info = info
        self.scene = Scene(revision=self.scene.revision + 1)
        self.frozen: Scene | None = None
        self.driver: DriverStatus | None = None
        self.ended = False
        self.driver_heard_at = 0.0
        self.recorded_at = 0.0
        """When the recording was last seen to grow, or to be complete."""
        self.image_at = 0.0
        self.frozen_image_at = 0.0
        self.resumed_at = -math.inf
        """When a replay last went on or changed speed. No image was due before."""
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=9)
        self._latencies: deque[float] = deque(maxlen=50)
        self._intervals: deque[float] = deque(maxlen=9)
        self.images_seen = 0

    @property
    def shown(self) -> Scene:
        return self.frozen or self.scene

    @property
    def is_field(self) -> bool:
        return self.info is not None and self.info.site is not None

    @property
    def is_replay(self) -> bool:
        return self.driver is not None and self.driver.replay is not None

    @property
    def frame_interval(self) -> float | None:
        """Seconds between frames on their own clock: as declared, or else as seen."""
        if self.info is not None and self.info.frame_rate:
            return 1 / self.info.frame_rate
        return median(self._intervals) if self._intervals else None

    @property
    def image_rate(self) -> float | None:
        """Images that arrived a second, over the last two seconds or the last few images."""
        if len(self._arrivals) < 2:
            return None
        (first_at, first), (last_at, last) = self._arrivals[0], self._arrivals[-1]
        return (last - first) / (last_at - first_at)

    @property
    def latency(self) -> float | None:
        """Median seconds from a frame's last byte until its image was published."""
        return median(self._latencies) if self._latencies else None

    def freeze(self, frozen: bool) -> None:
        """Hold what is shown, or let go. Messages are digested all the same."""
        self.frozen = None
        if frozen:
            scene, self.frozen_image_at = self.scene, self.image_at
            self.frozen = replace(
                scene,
                waveform=copy.deepcopy(scene.waveform),
                marks=scene.marks.copy(),
                gaps=scene.gaps.copy(),
                lungs=scene.lungs.snapshot(),
                colour_range=copy.deepcopy(scene.colour_range),
            )

    def digest(self, message: object, now: float) -> None:
        """Take in one message. What is repeated to greet another listener changes nothing."""
        self.heard_at = now
        if self.is_field:
            self.scene.site = self.scene.site.after(message)
        match message:
            case ImageFrame():
                self._take_image(message, now)
            case DriverStatus():
                self._take_driver_status(message, now)
            case ReconStatus():
                self.recon = message
            case StreamInfo():
                if self.info is None or message.series != self.info.series:
                    self._start_over(message)
                elif message.run != self.info.run:
                    self.ended = False
                self.info = message
            case ImageLayout():
                self._take_layout(message)
            case Reference():
                self._take_reference(message)
            case Mark():
                self.marks_seen += 1
                self._note(self.scene.marks, Note("mark", message.time, message.text))
            case Gap():
                self._break()
                self._note(self.scene.gaps, Note("gap", message.time, f"{message.missing:,} lost"))
            case Jump():
                self._take_jump(message)
            case ElectrodeStatus():
                self.scene.electrodes = message
            case LungLayout():
                self.scene.lungs.take_layout(message)
            case LungStatus():
                self.scene.lungs.take_status(message, now)
            case BreathReport():
                self.scene.lungs.take_breath(message, self._mark_times())
            case LungHistory():
                self._take_history(message)
            case End():
                self.ended = True

    def _take_image(self, image: ImageFrame, now: float) -> None:
        scene, last = self.scene, self.scene.image
        if scene.layout is None or image.pixels.shape != tuple(scene.layout.shape):
            return  # Joined in mid-stream: the greeting, with the layout, is on its way.
        if last is not None and image.index == last.index:
            same = np.array_equal(image.pixels, last.pixels, equal_nan=True)
            if same and image.valid == last.valid:
                return
            scene.waveform.rewind(image.time)
        elif last is not None and image.index != last.index + 1:
            self._break()
        elif last is not None and image.counter == last.counter + 1 and image.time > last.time:
            self._intervals.append(image.time - last.time)
        peak = largest_magnitude(image.pixels)
        scene.image, scene.imageable = image, image.valid and not math.isnan(peak)
        scene.lungs.take_image(image, usable=scene.imageable)
        scene.waveform.append(image.time, image.impedance_change if scene.imageable else math.nan)
        if scene.imageable:
            peak = max(peak, largest_magnitude(image.linear_pixels))
            interval = None if self.is_field else self.frame_interval
            scene.colour_range.add(image.pixels, peak, interval or 1.0)
        scene.revision += 1
        self._time_arrival(image, now, is_first=last is None)

    def _time_arrival(self, image: ImageFrame, now: float, *, is_first: bool) -> None:
        if now - self.image_at > max(1.0, 20 * (self.frame_interval or math.inf)):
            self._arrivals.clear()
        self.image_at = now
        is_down = self.driver is not None and self.driver.state in ("silent", "disconnected")
        if is_first and (is_down or (self.is_field and not self.is_replay)):
            # A greeting's image can be old. Only here is the driver's clock compared with ours.
            self.image_at -= max(0.0, time.time() - image.received)
        self.images_seen += 1
        if not self._arrivals or now - self._arrivals[-1][0] >= 0.25:
            self._arrivals.append((now, self.images_seen))
        if math.isfinite(image.latency):
            self._latencies.append(image.latency)

    def _take_driver_status(self, status: DriverStatus, now: float) -> None:
        last = self.driver
        if last is not None and last.replay is not None and status.replay is not None:
            if last.state in ("paused", "ended") or last.replay.speed != status.replay.speed:
                self.resumed_at = now
                self._arrivals.clear()
        elif status.replay is not None:
            self.frozen = None  # A replay has no button that would let go.
        if last is None or status.recorded_frames >= min(last.recorded_frames + 1, status.frames):
            self.recorded_at = now
        self.driver, self.driver_heard_at = status, now

    def _take_layout(self, layout: ImageLayout) -> None:
        scene = self.scene
        if scene.layout is None or not _same_layout(layout, scene.layout):
            scene.layout, scene.image, scene.imageable = layout, None, False
            scene.lungs.change_reference()
            scene.revision += 1
            self._break()

    def _take_reference(self, reference: Reference) -> None:
        scene, last = self.scene, self.scene.reference
        if last is None or reference.index != last.index:
            self.references_seen += 1
        scene.reference = reference
        scene.revision += 1
        if last is not None and np.array_equal(reference.voltages, last.voltages, equal_nan=True):
            return
        if last is not None:
            self._note(scene.marks, Note("reference", reference.time, "new reference"))
        scene.waveform.break_line()
        scene.lungs.change_reference()
        scene.colour_range.forget_soon()

    def _take_history(self, history: LungHistory) -> None:
        marks = self.scene.marks
        earlier = {Note("mark", mark.time, mark.text) for mark in history.marks} - set(marks)
        if earlier:
            merged = sorted([*earlier, *marks], key=lambda note: note.time)
            marks.clear()
            marks.extend(merged)
            self.scene.revision += 1
        self.scene.lungs.take_history(history, self._mark_times())

    def _mark_times(self) -> list[float]:
        return [note.time for note in self.scene.marks]

    def _take_jump(self, jump: Jump) -> None:
        scene = self.scene
        scene.waveform.rewind(jump.time)
        scene.lungs.jump(jump.time)
        scene.colour_range.interrupt()
        for notes in (scene.marks, scene.gaps):
            earlier = [note for note in notes if note.time < jump.time]
            notes.clear()
            notes.extend(earlier)

    def _break(self) -> None:
        self.scene.waveform.break_line()
        self.scene.lungs.break_lines()
        self.scene.colour_range.interrupt()

    def _note(self, notes: deque[Note], note: Note) -> None:
        notes.append(note)
        self.scene.revision += 1


def _same_layout(one: ImageLayout, other: ImageLayout) -> bool:
    pairs = ((getattr(one, entry.name), getattr(other, entry.name)) for entry in fields(one))
    return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)
