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
        self.first = self._segmenter(0)

    def blocks(self, chosen: range) -> Iterator[Block]:
        unmasked = np.zeros((1, self._model.electrodes), dtype=np.bool_)
        for start, frames in self._under_each_reference(chosen):
            segmenter = self._segmenter(start) if start else self.first
            for frame in frames:
                if len(chosen) > 1:
                    self.progress(f"{chosen.index(frame):,} of {len(chosen):,} frames are done.")
                read = self.archive.read(frame, frame + 1)
                found = segmenter.batch(read.voltages[:, 0])
                valid = np.isfinite(found.mean)
                self.invalid_images += int((~valid).sum())
                yield Block(found, read.time, read.counter, valid, unmasked)

    def _segmenter(self, start: int) -> Segmenter:
        info, settings = self.archive.info, self.settings
        return Segmenter(
            self._model,
            info.scheme,
            self._references[start].voltages[0],
            pixels=settings.pixels,
            noise=settings.noise,
            signed=info.signed,
            iterations=settings.iterations,
        )
