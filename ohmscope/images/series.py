"""Images of a whole source in bounded memory, equal to those that a replay gives."""

from __future__ import annotations

import math
import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.formats import Archive
from daq.stream import Jump, Reference
from firmware_protocol.errors import DataWarning
from recon.faults.guard import Guard
from recon.faults.log import FaultLog
from recon.faults.verdict import Verdict
from recon.image import Image
from recon.imager import Imager
from recon.inverse.frequencies import readings_chooser
from recon.presets import build_imager, build_model
from recon.settings import Settings

_BLOCK_VALUES = 2**21
"""About how many values the largest array of a block has."""
_LOOK_AHEAD = 12
"""Calm frames are inspected together: twice as many as the last time, and these."""
_LEAD_IN = 20_000
"""How many frames before the first chosen one are watched for faults."""


class Block(NamedTuple):
    """Some frames, each along the first axis of every field."""

    images: Image
    time: NDArray[np.float64]
    counter: NDArray[Any]
    valid: NDArray[np.bool_]
    masked: NDArray[np.bool_]
    """(frames, electrodes)"""
    uncertainty: NDArray[Any] | None = None


class Run(NamedTuple):
    """Frames that share an imager and a verdict on the electrodes."""

    imager: Imager
    verdict: Verdict
    places: range
    voltages: NDArray[Any]
    """(frames, frequencies, readings), as they were measured."""
    time: NDArray[np.float64]
    counter: NDArray[Any]
    auxiliary: NDArray[Any]

    def only(self, places: range) -> Run:
        rows = slice(places[0] - self.places.start, places[-1] + 1 - self.places.start, places.step)
        columns = self.voltages, self.time, self.counter, self.auxiliary
        return Run(self.imager, self.verdict, places, *(column[rows] for column in columns))


class ImageSeries:
    """`references` are in order, and the first is at frame 0. An `absolute` series has one: the
    frame that its homogeneous body is fitted to."""

    def __init__(
        self,
        archive: Archive,
        references: Sequence[Reference],
        settings: Settings,
        *,
        absolute: bool = False,
        progress: Callable[[str], None] = lambda news: None,
    ) -> None:
        self.archive, self.settings, self.absolute = archive, settings, absolute
        self.progress, self._place = progress, ""
        # Of two references set before the same frame, the later one counts.
        self._references = {r.index: r for r in references if r.index < len(archive)}
        info = archive.info
        self._current = info.currents if info.unit == "V" else None
        self.with_uncertainty = False
        self.readings = readings_chooser(settings.frequency_difference, info.frequencies)
        self._model = build_model(settings, info.scheme.electrodes)
        self._jumps = {event.index for event in archive.events if isinstance(event, Jump)}
        self.with_labels, self.faults = False, FaultLog()
        self._start()
        self.invalid_images = 0
        self.warnings: list[str] = []
        self.notes = list(self.first.notes)

    def _start(self) -> None:
        guard = self._new_guard()
        self._unused: Guard | None = guard
        self.first, self.faults = guard.imager, guard.log

    @property
    def in_units(self) -> bool:
        """Whether an absolute conductivity is in S/m."""
        return self._current is not None

    def blocks(self, chosen: range) -> Iterator[Block]:
        """The images of those frames, counted from 0."""
        factors: set[float] = set()
        electrodes = np.arange(1, self.archive.info.scheme.electrodes + 1)
        for run in self.runs(chosen):
            # Taken first, for these frames may complete the measurement of the noise.
            spread = run.imager.uncertainty if self.with_uncertainty else None
            images, count = self.images_of(run), len(run.places)
            if images.regularisation is not None:
                factors.update(images.regularisation.tolist())
            if spread is not None:
                spread = np.broadcast_to(spread, (count, *spread.shape))
            valid = np.isfinite(images.mean) & run.verdict.valid
            self.invalid_images += count - int(valid.sum())
            masked = np.tile(np.isin(electrodes, list(run.verdict.masked)), (count, 1))
            yield Block(images, run.time, run.counter, valid, masked, spread)
        if factors:
            ends = " to ".join(f"{end:.3g}" for end in sorted({min(factors), max(factors)}))
            self._note(f"The {self.settings.regularisation} rule chose a factor of {ends}.")

    def images_of(self, run: Run) -> Image:
        readings = self.readings(run.verdict.apply(run.voltages), run.imager.reference)
        return run.imager.batch(readings, run.counter)

    def runs(self, chosen: range) -> Iterator[Run]:
        """Those frames in runs that fit in memory. Each is to be imaged before the next is taken.

        The frames before and between them are watched for faults too, as they were live.
        """
        guard, done = self._unused or self._new_guard(), 0
        self._unused, self.faults = None, guard.log
        guard.log.origin = float(self.archive.read(0, 1).time[0])
        for start, frames in self._under_each_reference(chosen):
            if start:
                self._set_reference(guard, start)
            lead = math.inf if guard.imager.remembers else _LEAD_IN * guard.watching
            known = guard.imager.notes
            for part in self._parts(range(int(max(start, frames[0] - lead)), frames[-1] + 1)):
                if len(part) < len(chosen):
                    self._place = f"{done:,} of {len(chosen):,} frames are done. "
                    self._report("")
                for run in self._inspect(guard, part):
                    for wanted in self._wanted(run, frames):
                        yield wanted
                        done += len(wanted.places)
            self._note(*(note for note in guard.imager.notes if note not in known))
        self._warn(guard.log.sentences())

    def most_changed(self) -> int:
        """The frame whose readings differ most from its reference, by their median change."""
        best = 0.0, 0
        for start, frames in self._under_each_reference(range(len(self.archive))):
            reference = self._references[start].voltages[0]
            usable = np.isfinite(reference) & (reference != 0)
            for part in self._parts(frames):
                voltages = self.archive.read(part[0], part[-1] + 1).voltages[:, 0, usable]
                changes = np.abs(voltages / reference[usable] - 1)
                sizes = np.median(np.nan_to_num(changes, posinf=0), axis=1)
                best = max(best, (float(sizes.max()), part[int(sizes.argmax())]))
        return best[1]

    def _under_each_reference(self, chosen: range) -> Iterator[tuple[int, range]]:
        starts = sorted(self._references)
        for start, stop in zip(starts, [*starts[1:], len(self.archive)], strict=True):
            if frames := chosen[bisect_left(chosen, start) : bisect_left(chosen, stop)]:
                yield start, frames

    def _parts(self, frames: range) -> Iterator[range]:
        readings = self.archive.info.scheme.readings
        widest = max(math.prod(self.first.grid.shape), self._model.elements, readings)
        length = max(1, _BLOCK_VALUES // widest)
        return (frames[first : first + length] for first in range(0, len(frames), length))

    def _inspect(self, guard: Guard, part: range) -> Iterator[Run]:
        """Cuts it wherever the imager or the verdict changes."""
        read = self.archive.read(part.start, part.stop)
        first, state = 0, (guard.imager, guard.verdict)

        def until(row: int) -> Run:
            columns: list[NDArray[Any]] = [read.voltages, read.time, read.counter, read.auxiliary]
            imager, verdict = state
            return Run(imager, verdict, part[first:row], *(column[first:row] for column in columns))

        times, voltages, contacts = read.time.tolist(), read.voltages[:, 0], read.contact_impedances
        jumps = [*sorted(index - part.start for index in self._jumps if index in part), len(part)]
        row, calm = 0, len(part)
        while row < len(part):
            if part[row] in self._jumps:
                guard.restart()
            verdict = guard.inspect(times[row], voltages[row], contacts[row])
            if not row or guard.imager is not state[0] or verdict is not state[1]:
                self._warn(guard.doubts)
                if row:
                    yield until(row)
                first, state = row, (guard.imager, verdict)
            row += 1
            stop = jumps[bisect_left(jumps, row)]
            ahead = slice(row, min(row + 2 * calm + _LOOK_AHEAD, stop))
            calm = guard.inspect_calm(times[ahead], voltages[ahead], contacts[ahead])
            row += calm
        yield until(len(part))

    def _wanted(self, run: Run, chosen: range) -> Iterator[Run]:
        """The chosen frames of a run. An imager that remembers is shown the others in turn."""
        begin, imager = run.places.start, run.imager
        inside = chosen[bisect_left(chosen, begin) : bisect_left(chosen, run.places.stop)]
        pieces = [inside] if inside else []
        if imager.remembers and inside.step > 1:
            pieces = [range(place, place + 1) for place in inside]
        seen = begin
        for piece in [*pieces, range(run.places.stop, run.places.stop)]:
            if imager.remembers and seen < piece.start:
                unseen = run.only(range(seen, piece.start))
                readings = self.readings(run.verdict.apply(unseen.voltages), imager.reference)
                imager.skip(readings, unseen.counter)
            if piece:
                yield run.only(piece)
                seen = piece[-1] + 1

    def _new_guard(self) -> Guard:
        info = self.archive.info
        build = partial(
            build_imager,
            self.settings,
            info.scheme,
            signed=info.signed,
            model=self._model,
            absolute=self.absolute,
            current=self._current if self.absolute else None,
            progress=self._report,
            frame_rate=info.frame_rate,
        )
        guard = Guard(self.settings, info.scheme, info.signed, build, absolute=self.absolute)
        self._set_reference(guard, 0)
        return guard

    def _set_reference(self, guard: Guard, start: int) -> None:
        reference = self._references[start]
        guard.set_reference(reference.voltages[0], reference.time)

    def _warn(self, texts: Sequence[str]) -> None:
        for text in texts:
            if text not in self.warnings:
                self.warnings.append(text)
                warnings.warn(text, DataWarning, stacklevel=2)

    def _note(self, *notes: str) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def _report(self, news: str) -> None:
        self.progress((self._place + news[:1].upper() + news[1:]).strip())
