"""The images of a body, for one run of one driver."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daq.images import ElectrodeState, ElectrodeStatus, ImageFrame, ImageLayout
from daq.messages import Message
from daq.recording import ImageWriter
from daq.rotation import Rotation
from daq.stream import DriverStatus, Event, Frame, Jump, Reference, StreamInfo
from firmware_protocol.errors import InputError
from recon.faults.guard import Guard, Seam
from recon.faults.verdict import EXCLUDED, Verdict
from recon.geometry.pixels import PixelGrid
from recon.inverse.frequencies import readings_chooser
from recon.presets import build_imager, build_model
from recon.service.lungs import LungMonitor
from recon.service.stream import Stream
from recon.settings import chosen_settings

_NONE = np.empty(0, np.float32)


class BodyStream(Stream):
    """One run of one driver, and all that is built from its description."""

    layout: ImageLayout

    def __init__(self, info: StreamInfo, overrides: Mapping[str, Any]) -> None:
        super().__init__(info)
        self.settings = chosen_settings(info.setup, overrides)
        self.model = build_model(self.settings, info.scheme.electrodes)
        grid = PixelGrid(self.model.mesh, self.settings.pixels, self.settings.slices)
        self.layout = ImageLayout(
            shape=grid.shape,
            extent=grid.extent,
            outline=self.model.outline,
            electrodes=self.model.electrode_centres,
            method=self.settings.method,
            setup={k: v for k, v in self.settings.to_mapping().items() if k != "mesh_data"},
            sides=self.model.sides,
            slice_heights=grid.slice_heights,
        )
        self._lungs: LungMonitor | None = None
        if self.settings.model == "chest":
            self._lungs = LungMonitor(info, np.isfinite(grid.render(np.zeros(self.model.elements))))
        self._guard = self._new_guard(info.signed)
        self._ready = False
        self._seam = Seam()
        self._latest: tuple[Frame, ImageFrame] | None = None
        self._told: Verdict | None = None
        self._masked: tuple[int, ...] = ()
        self._invalid_images = 0
        self._doubts: tuple[str, ...] = ()
        self._readings = readings_chooser(self.settings.frequency_difference, info.frequencies)
        self._blank = np.full(grid.shape, np.nan, dtype=np.float32)

    def warm_up(self) -> None:
        """Do all the slow work on the model's own voltages, so that a real reference is quick."""
        voltages = self.model.voltages(self.info.scheme)
        if self.settings.complex and self.info.complex_values:
            voltages = voltages + 0j
        guard = self._new_guard(signed=True)
        guard.set_reference(voltages, 0.0)
        guard.warm_up()
        guard.inspect(0.0, voltages)  # The watch's kernels run from the second frame on.
        image = guard.imager.quietly(guard.inspect(0.01, voltages).apply(voltages))
        _ = image.pixels, image.linear_pixels, image.mean

    def set_reference(self, reference: Reference) -> None:
        self.reference = reference
        try:
            self._guard.set_reference(reference.voltages[0], reference.time)
            self._ready, self._doubts, self.notes = True, (), self._guard.imager.notes
        except InputError as error:
            # The operator can take a better reference, so this must not end the run.
            self._ready, self._doubts = False, (str(error),)
        self._told = None
        # A fault in the reference may yet explain the imager's warnings, at the first frame.
        self.warnings = self._doubts

    def image(self, frame: Frame) -> ImageFrame:
        pixels = linear_pixels = self._blank
        change, step, trust, valid, masked = np.nan, 0.0, 0.0, False, self._masked
        if self._ready:
            verdict = self._guard.inspect(frame.time, frame.voltages[0], frame.contact_impedances)
            imager = self._guard.imager
            readings = self._readings(verdict.apply(frame.voltages), imager.reference)
            image = imager.quietly(readings, frame.counter)
            self.notes, self._doubts = imager.notes, image.doubts
            if image.regularisation is not None:
                self.notes += (f"The regularisation is {image.regularisation:.3g}.",)
            # Of a complex image, the change in the admittivity's size is shown.
            pixels, linear_pixels = image.pixels.real, image.linear_pixels.real
            change, step, trust = -float(image.mean.real), image.step, image.trust
            valid = verdict.valid and math.isfinite(change)
            masked = self._masked = tuple(verdict.masked)
        lungs = self._lungs
        shown = ImageFrame(
            index=frame.index,
            counter=frame.counter,
            time=frame.time,
            received=frame.received,
            latency=time.time() - frame.received,
            pixels=pixels,
            linear_pixels=linear_pixels,
            impedance_change=change if valid else math.nan,
            step=step,
            trust=trust,
            voltages=frame.voltages[0],
            auxiliary=frame.auxiliary,
            valid=valid,
            masked=masked,
            waveforms=lungs.map.waveforms(pixels if valid else self._blank) if lungs else _NONE,
        )
        self._latest = frame, shown
        return shown

    def after_image(self) -> Sequence[Message]:
        assert self._latest is not None
        frame, image = self._latest
        self._invalid_images += not image.valid
        news = self._analyse(self._lungs, frame, image) if self._lungs else ()
        if self._guard.verdict is not self._told:
            self._told = self._guard.verdict
            news = [self._electrodes(), *news]
        elif not self._doubts:
            return news
        self._gather_warnings()
        return news

    def event(self, event: Event | DriverStatus) -> Sequence[Message]:
        if isinstance(event, Jump):
            self._seam = Seam()
            if self._ready:
                self._guard.restart()
        return self._lungs.event(event) if self._lungs else ()

    def status(self) -> Sequence[Message]:
        self._gather_warnings()
        return [self._electrodes(), *([self._lungs.status()] if self._lungs else [])]

    def greeting(self) -> Sequence[Message]:
        return self._lungs.greeting() if self._lungs else ()

    def findings(self) -> dict[str, Any]:
        faults = self._guard.log.as_json()
        return {"electrode_faults": faults, "invalid_images": self._invalid_images}

    def open_writer(self, folder: Path, rotation: Rotation) -> ImageWriter:
        return ImageWriter(folder, self.layout, rotation=rotation)

    def _analyse(self, lungs: LungMonitor, frame: Frame, image: ImageFrame) -> Sequence[Message]:
        if image.valid:
            imager = self._guard.imager
            again = self._seam.cross(imager, self._guard.verdict)
            if again is not None:
                pixels = imager.aside(self._readings(again, imager.reference)).pixels
                lungs.analyser.change_reference(pixels)
            self._seam.keep(frame.voltages)
        else:
            self._seam.interrupt()
        return lungs.add(image)

    def _electrodes(self) -> ElectrodeStatus:
        verdict = self._guard.verdict
        problem = verdict.problem
        if self.reference is not None and not self._ready:
            problem = "the reference is of no use"
        numbers = range(1, self.info.scheme.electrodes + 1)
        return ElectrodeStatus(
            states=tuple(_state(verdict, number) for number in numbers),
            causes=tuple(verdict.masked.get(n) or verdict.poor.get(n, "") for n in numbers),
            valid=not problem,
            problem=problem,
            watching=self._guard.watching,
        )

    def _gather_warnings(self) -> None:
        guard, regions = self._guard, self._lungs.warnings if self._lungs else ()
        judged = self._ready and self._told is not None
        faults = (*guard.doubts, *guard.verdict.sentences()) if judged else ()
        self.warnings = (*faults, *self._doubts, *regions)

    def _new_guard(self, signed: bool | None) -> Guard:
        settings, scheme = self.settings, self.info.scheme
        build = partial(build_imager, settings, scheme, signed=signed, model=self.model)
        build = partial(build, frame_rate=self.info.frame_rate)
        return Guard(settings, scheme, signed, build)


def _state(verdict: Verdict, electrode: int) -> ElectrodeState:
    if electrode in verdict.masked:
        return "excluded" if verdict.masked[electrode] == EXCLUDED else "failed"
    return "poor" if electrode in verdict.poor else "good"
