"""The images of a field site: one inversion of the baseline, then a quick step for each sweep."""

from __future__ import annotations

import copy
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.messages import Message
from daq.rotation import Rotation
from daq.stream import Frame, Reference, StreamInfo
from daq.sweeps import FieldBaseline, FieldHistory, FieldImage, FieldLayout, Moment, merged
from firmware_protocol.errors import InputError
from firmware_protocol.field_schemes import half_space_factors
from recon.field.ground import Ground
from recon.field.inversion import Inversion, Options, invert_assessed
from recon.field.quality import Assessment, Limits, assess
from recon.field.settings import FieldSettings
from recon.field.site import Site, Values
from recon.field.timelapse import TimeLapse
from recon.service.field_store import FieldStore
from recon.service.stream import Stream, Writer

_SECTION_PIXELS, _SLICE_PIXELS = 128, 64


class FieldStream(Stream):
    """The first reference is the baseline. A later one changes only what the change is from."""

    layout: FieldLayout

    def __init__(self, info: StreamInfo, overrides: Mapping[str, Any]) -> None:
        super().__init__(info)
        self.settings = settings = FieldSettings.from_mapping({**info.setup, **overrides})
        assert info.site is not None
        site = Site(**vars(info.site), water_level=settings.water_level)
        self.ground = Ground(
            site,
            info.scheme,
            refinement=settings.refinement,
            dimensions=settings.dimensions,
            depth=settings.depth,
        )
        self._limits = Limits(**settings.limits)
        # A limit that cannot be met is bad input, and must be refused before the first sweep.
        assess(info.scheme, np.nan, limits=self._limits)
        usual = _SECTION_PIXELS if self.ground.dimensions == 2 else _SLICE_PIXELS
        self._pixels = self.ground.pixels(settings.pixels or usual, settings.slices)
        self.layout = self._lay_out()
        self._store: FieldStore | None = None
        self._lapse: TimeLapse | None = None
        self._baseline: FieldBaseline | None = None
        self._compared_with: Reference | None = None
        self._unchanged: Values = np.ones(self.ground.cells)
        """The resistivity of `_compared_with`."""
        self._history: tuple[Moment, ...] = ()
        self._restored: FieldImage | None = None
        """The last image of an earlier run, until there is a new one."""
        self._has_news = False
        self._doubts: tuple[str, ...] = ()
        self._findings: dict[str, Any] = {"baseline_inversions": 0}

    def warm_up(self) -> None:
        _ = self.ground.geometric_factors

    def open_writer(self, folder: Path, rotation: Rotation) -> Writer:
        self._store = FieldStore(folder, self.layout, lambda: self._origin, rotation)
        return self._store

    def set_reference(self, reference: Reference) -> None:
        self.reference = reference
        if self._lapse is None:
            self._begin(reference)
        self._compare_with(reference)

    def missed(self, index: int) -> Iterator[Frame]:
        if self._store is None or self.reference is None:
            return
        for frame, reference in self._store.frames(self.next_index, index):
            self._compare_with(reference or self.reference)
            yield frame
        self._compare_with(self.reference)

    def image(self, frame: Frame) -> FieldImage:
        self._restored = None
        resistance, quality = self._screened(frame)
        resistivity = np.full(self.ground.cells, np.nan)
        chi2, step, trust, doubts = np.nan, 0.0, 0.0, tuple[str, ...]()
        if self._lapse is not None:
            sweep = self._lapse(resistance, quality.relative_error)
            resistivity, chi2, step, trust = sweep.resistivity, sweep.chi2, sweep.step, sweep.trust
            doubts = sweep.doubts
        name = frame.origin or "A sweep"
        self.warnings = (*self._doubts, *(f"{name}: {doubt}" for doubt in doubts))
        change = np.log(self._unchanged / resistivity)
        pixels, volumes = self._pixels.render(change), self.ground.volumes
        with np.errstate(invalid="ignore"):
            apparent = resistance * self.ground.geometric_factors
        image = FieldImage(
            index=frame.index,
            counter=frame.counter,
            time=frame.time,
            received=frame.received,
            latency=time.time() - frame.received,
            pixels=pixels,
            linear_pixels=np.full((1, 1), np.nan, np.float32),
            impedance_change=float(-change @ volumes / volumes.sum()),
            step=step,
            trust=trust,
            voltages=self._resistance(frame.voltages),
            auxiliary=frame.auxiliary,
            valid=bool(np.isfinite(resistivity).all()),
            resistivity=self._section(resistivity),
            apparent_resistivity=apparent.astype(np.float32),
            chi2=chi2,
            dated=not self.info.from_files or frame.device_time == frame.time,
            origin=frame.origin,
        )
        moment = Moment.of(image.counter, image.time, image.dated, image.resistivity)
        self._history = merged(self._history, [moment])
        self._findings["chi2"] = chi2 if np.isfinite(chi2) else None
        return image

    def status(self) -> Sequence[Message]:
        has_news, self._has_news = self._has_news, False
        return self.greeting() if has_news else ()

    def greeting(self) -> Sequence[Message]:
        history = FieldHistory.of(self._history) if self._history else None
        return [each for each in (self._baseline, history, self._restored) if each is not None]

    def findings(self) -> dict[str, Any]:
        return {"field": self._findings}

    @property
    def _origin(self) -> Values:
        return np.zeros(self.ground.cells) if self._lapse is None else self._lapse.origin

    def _begin(self, reference: Reference) -> None:
        store = self._store
        first = (store and store.first_reference()) or reference
        try:
            baseline = store.load_baseline() if store else None
            if baseline is None:
                try:
                    baseline = self._invert(first)
                except InputError:
                    if _same(first, reference):
                        raise
                    first, baseline = reference, self._invert(reference)
                if store:
                    store.save_baseline(baseline)
        except InputError as error:
            # The operator can take a better reference, so this must not end the run.
            self.warnings = self._doubts = (f"The baseline cannot be inverted. {error}",)
            return
        self._lapse = TimeLapse(baseline)
        self.warnings = self._doubts = (*baseline.doubts, *self.ground.doubts)
        self._compared_with, self._unchanged = first, baseline.resistivity
        self._baseline = FieldBaseline(
            self._section(baseline.resistivity),
            self._pixels.opacity(baseline.coverage),
            baseline.chi2,
            first.description,
        )
        self._findings["baseline_chi2"] = baseline.chi2
        self._has_news = True
        if store:
            self._restore(store, self._lapse)

    def _invert(self, reference: Reference) -> Inversion:
        resistance, quality = self._screened(reference)
        self.notes = (
            *(
                f"Readings without an error get {source}. --error sets another."
                for source in quality.error_sources
                if source != "as given"
            ),
            *(f"Of the baseline's readings, {dropped}." for dropped in quality.dropped),
        )
        chosen = (
            "robust",
            "blocky",
            "vertical_weight",
            "iterations",
            "target_chi2",
            "water_resistivity",
        )
        options = Options(**{name: getattr(self.settings, name) for name in chosen})
        baseline = invert_assessed(self.ground, resistance, quality, options)
        self._findings["baseline_inversions"] += 1
        return baseline

    def _restore(self, store: FieldStore, lapse: TimeLapse) -> None:
        """Make the last recorded image again, which leaves all as it was after that image."""
        if (past := store.past()) is None:
            return
        self._history = past.history
        self.next_index = max(self.next_index, past.last_index + 1)
        if past.origin_before.any():
            lapse.relinearise(past.origin_before)
        for frame, reference in store.frames(past.last_index, past.last_index + 1):
            if reference is not None:
                self._compare_with(reference)
            image = self.image(replace(frame, received=past.received))
            self._restored = replace(image, latency=np.nan)

    def _compare_with(self, reference: Reference) -> None:
        if self._lapse is None or _same(reference, self._compared_with):
            return
        resistance, quality = self._screened(reference)
        # A copy, so that choosing a reference cannot alter the resistivity of later sweeps.
        sweep = copy.copy(self._lapse)(resistance, quality.relative_error)
        self._compared_with, self._unchanged = reference, sweep.resistivity

    def _screened(self, sweep: Frame | Reference) -> tuple[Values, Assessment]:
        resistance = self._resistance(sweep.voltages)
        quality = assess(
            self.info.scheme,
            resistance,
            geometric_factor=self.ground.geometric_factors,
            relative_error=self.settings.error or sweep.relative_error,
            limits=self._limits,
            default_error=self.settings.noise,
        )
        return np.where(quality.keep, resistance, np.nan), quality

    def _resistance(self, voltages: NDArray[Any]) -> Values:
        info, values = self.info, voltages[0].real.astype(np.float64)
        if info.signed is False:
            values = np.abs(values) * np.sign(self.ground.geometric_factors)
        if self.settings.from_apparent:
            # As `invert` has it, they are taken to allow for the relief.
            site = self.ground.site
            depths = np.maximum(site.ground_level - site.positions[:, 2], 0) * site.buried
            flat = half_space_factors(info.scheme, site.positions, depths)
            with np.errstate(invalid="ignore"):
                values = values * flat / self.ground.geometric_factors
        return values if info.currents is None else values / info.currents

    def _section(self, resistivity: Values) -> NDArray[np.float32]:
        return np.asarray(np.exp(self._pixels.render(np.log(resistivity))), np.float32)

    def _lay_out(self) -> FieldLayout:
        ground, grid, settings = self.ground, self._pixels.grid, self.settings
        left, right, bottom, top = grid.extent
        outline = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
        if ground.dimensions == 2:
            known = ground.terrain.surface[:, 0]
            x = np.unique([left, right, *known[(known > left) & (known < right)]])
            surface = np.column_stack([x, ground.terrain.height(x[:, None])])
            floor = surface[::-1] - [0, surface[:, 1].min() - bottom]
            if settings.water_level is not None:
                surface[:, 1] = np.maximum(surface[:, 1], settings.water_level)
            outline = np.vstack([surface, floor])
        return FieldLayout(
            shape=grid.shape,
            extent=grid.extent,
            outline=outline,
            electrodes=ground.terrain.electrodes,
            method=settings.method,
            setup=settings.to_mapping(),
            slice_heights=grid.slice_heights,
            pseudo_positions=ground.pseudo_positions,
            cells=ground.cells,
            series=self.info.series,
        )


def _same(one: Reference, other: Reference | None) -> bool:
    return other is not None and np.array_equal(one.voltages, other.voltages, equal_nan=True)
