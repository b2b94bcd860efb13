"""The objects in each frame of a source, for the writers of `reconstruct --segment`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from firmware_protocol.errors import InputError
from ohmscope.images.series import Block, ImageSeries
from recon.segmentation.segmenter import Segmenter


class SegmentSeries(ImageSeries):
    """Each frame stands alone, and the segmenter itself gives a faulty reading little weight. So
    no imager is built and no electrode is watched."""

    first: Any

    def _start(self) -> None:
        if self.absolute or self.settings.complex or self.settings.frequency_difference:
            raise InputError(
                "Outlines are fitted to a real change from a reference frame. For an absolute, "
                "complex or frequency-difference image, name a --method beside --segment, and "
                "its image is labelled by a threshold."
            )
        self._excluded, electrodes = self.settings.exclude or (), self._model.electrodes
        if max(self._excluded, default=0) > electrodes:
            raise InputError(
                f"There is no electrode {max(self._excluded)} to exclude. "
                f"Give --exclude numbers from 1 to {electrodes}."
            )
        self.first = self._segmenter(0)

    def blocks(self, chosen: range) -> Iterator[Block]:
        masked = np.isin(np.arange(1, self._model.electrodes + 1), self._excluded)[None]
        for start, frames in self._under_each_reference(chosen):
            segmenter = self._segmenter(start) if start else self.first
            for frame in frames:
                if len(chosen) > 1:
                    self.progress(f"{chosen.index(frame):,} of {len(chosen):,} frames are done.")
                read = self.archive.read(frame, frame + 1)
                found = segmenter.batch(read.voltages[:, 0])
                valid = np.isfinite(found.mean)
                self.invalid_images += int((~valid).sum())
                yield Block(found, read.time, read.counter, valid, masked)

    def _segmenter(self, start: int) -> Segmenter:
        info, settings = self.archive.info, self.settings
        left_out = np.isin(info.scheme.quadrupoles, self._excluded).any(axis=1)
        return Segmenter(
            self._model,
            info.scheme,
            np.where(left_out, np.nan, self._references[start].voltages[0]),
            pixels=settings.pixels,
            noise=settings.noise,
            signed=info.signed,
            iterations=settings.iterations,
        )
