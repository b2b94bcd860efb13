"""Run a whole source through the imager and the lung analyser, as a live stream would be."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.formats import Archive
from daq.stream import Mark, Reference
from firmware_protocol.errors import InputError
from ohmscope.images.series import ImageSeries, Run
from recon.analysis.analyser import Breath, LungAnalyser
from recon.analysis.heart import Heartbeat, shows_heart
from recon.analysis.peep import PeepTrial
from recon.analysis.pressure import find_pressure
from recon.analysis.regions import CHEST_LUNGS, LungMap, Region
from recon.analysis.steps import Step
from recon.analysis.summary import Summary
from recon.faults.guard import Seam
from recon.faults.log import FaultLog
from recon.settings import Settings

_TRACE_BINS = 2000


class Trace:
    """The least and the greatest mean impedance in each of a fixed number of runs of frames."""

    def __init__(self, frames: int) -> None:
        self._run = -(-frames // _TRACE_BINS)
        self.times, self.low, self.high = np.full((3, -(-frames // self._run)), np.nan)

    def add(self, first: int, times: NDArray[Any], levels: NDArray[Any]) -> None:
        bins = (first + np.arange(len(times))) // self._run
        np.fmin.at(self.times, bins, times)
        np.fmin.at(self.low, bins, levels)
        np.fmax.at(self.high, bins, levels)


@dataclass(frozen=True, eq=False)
class Study:
    """Times are seconds from the first frame."""

    name: str
    settings: Settings
    extent: tuple[float, float, float, float]
    frames: int
    invalid_frames: int
    duration: float
    summary: Summary
    trace: Trace
    marks: tuple[tuple[float, str], ...]
    steps: tuple[Step, ...]
    trial: PeepTrial | None
    seconds_since_breath: float | None
    shows_heart: bool
    faults: FaultLog
    notes: tuple[str, ...]


def study_lungs(
    archive: Archive,
    references: Sequence[Reference],
    settings: Settings,
    *,
    regions: Sequence[Region] = (),
    marks: Sequence[tuple[float, str]] = (),
    pressure: str | None = None,
    on_breath: Callable[[Breath], None] = lambda breath: None,
) -> Study:
    """`references` are in order, from frame 0. `marks` are added to the source's own."""
    info, frames = archive.info, len(archive)
    origin, last = (float(archive.read(n, n + 1).time[0]) for n in (0, frames - 1))
    for time, text in marks:
        if time > last - origin:
            raise InputError(
                f"The mark {text!r} is at {time:g} s, and {archive.path} ends at "
                f"{last - origin:.1f} s. Give seconds from its first frame."
            )
    recorded = [(e.time - origin, e.text) for e in archive.events if isinstance(e, Mark)]
    all_marks = tuple(sorted([*recorded, *marks], key=lambda mark: mark[0]))
    channel = find_pressure([(channel.name, channel.unit) for channel in info.auxiliary], pressure)

    series = ImageSeries(archive, references, settings)
    first = series.first
    inside = np.isfinite(first.grid.render(np.zeros(len(first.model.centres))))
    lung_map = LungMap(inside, CHEST_LUNGS if settings.model == "chest" else (), regions)
    feed = _Feed(series, LungAnalyser(lung_map, channel), origin, all_marks, on_breath)
    for run in series.runs(range(frames)):
        feed.run(run)
    analyser, summary = feed.analyser, feed.summary
    feed.take(analyser.finish())

    trial = analyser.peep_trial()
    notes = [*series.notes, *(trial.assumptions if trial else ())]
    if settings.model != "chest":
        notes.append(
            f"The {settings.model} model is read as a chest, with the front at the top and the "
            "patient's right on the left. It has no lung contours, so there are no silent spaces; "
            "--model chest has them."
        )
    return Study(
        name=archive.path.resolve().name,
        settings=settings,
        extent=first.grid.extent,
        frames=frames,
        invalid_frames=analyser.invalid_frames,
        duration=last - origin,
        summary=summary,
        trace=feed.trace,
        marks=all_marks,
        steps=analyser.steps(),
        trial=trial,
        seconds_since_breath=analyser.status().seconds_since_breath,
        shows_heart=shows_heart(analyser.period, summary.breaths_per_minute),
        faults=series.faults,
        notes=tuple(notes),
    )


class _Feed:
    def __init__(
        self,
        series: ImageSeries,
        analyser: LungAnalyser,
        origin: float,
        marks: Sequence[tuple[float, str]],
        on_breath: Callable[[Breath], None],
    ) -> None:
        self.analyser = analyser
        self.summary, self.trace = Summary(analyser.map), Trace(len(series.archive))
        self._series, self._origin, self._on_breath = series, origin, on_breath
        self._marks = deque(marks)
        self._seam = Seam()

    def run(self, run: Run) -> None:
        analyser, series, imager = self.analyser, self._series, run.imager
        if run.verdict.valid and (again := self._seam.cross(imager, run.verdict)) is not None:
            analyser.change_reference(imager.aside(series.readings(again, imager.reference)).pixels)
        images, times = series.images_of(run), run.time - self._origin
        levels = np.full(len(times), np.nan)
        for n, (time, pixels) in enumerate(zip(times.tolist(), images.pixels, strict=True)):
            while self._marks and self._marks[0][0] <= time:
                analyser.mark(*self._marks.popleft())
            invalid = analyser.invalid_frames
            self.take(analyser.add(time, pixels, run.auxiliary[n], valid=run.verdict.valid))
            if analyser.invalid_frames == invalid:
                self._seam.keep(run.voltages[n])
                levels[n] = analyser.level
            else:
                self._seam.interrupt()
        self.trace.add(run.places.start, times, levels)

    def take(self, found: Sequence[Breath | Heartbeat]) -> None:
        self.summary.add(found)
        for item in found:
            if isinstance(item, Breath):
                self._on_breath(item)
