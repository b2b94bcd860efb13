"""A survey as a source of one frame, for `ohmscope.load`, `info` and `export`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from daq.archive import Archive, FrameBlock, MemoryArchive
from daq.stream import StreamInfo
from daq.surveys.reading import READERS, read_survey, reader_for
from daq.surveys.survey import Survey, SurveyOptions
from daq.surveys.writers import WRITERS
from firmware_protocol.errors import warn

if TYPE_CHECKING:
    from daq.formats.options import ReadOptions

DESCRIPTION = f"field surveys ({'; '.join(reader.DESCRIPTION for reader in READERS)})"


class SurveyArchive(MemoryArchive):
    """Its voltages are the resistances: the volts that one ampere would give."""

    kind = "survey"

    def __init__(self, path: Path, survey: Survey) -> None:
        info = StreamInfo(survey.scheme, "field survey", unit="ohm", assumptions=survey.assumptions)
        block = FrameBlock.evenly_timed(survey.resistance[None, None], 1.0)
        super().__init__(
            path, survey.format, info, replace(block, time=np.array([survey.time or 0.0]))
        )
        self.survey = survey


def recognises(path: Path, head: bytes) -> bool:
    return reader_for(path, head) is not None


def open_archive(path: Path, options: ReadOptions) -> Archive:
    if (options.scheme is not None and not options.scheme_is_fallback) or options.electrodes:
        warn(f"--scheme and --electrodes are ignored: {path} names each reading's electrodes.")
    chosen = SurveyOptions(**{"sign": options.sign, **(options.survey or {})})
    return SurveyArchive(path, read_survey(path, chosen))


def _for_archives(write: Callable[[Path, Survey], None]) -> Callable[[Path, Archive], None]:
    def write_archive(path: Path, archive: Archive) -> None:
        assert archive.survey is not None
        write(path, archive.survey)

    return write_archive


ARCHIVE_WRITERS = {suffix: _for_archives(write) for suffix, write in WRITERS.items()}
