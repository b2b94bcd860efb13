"""The driver's part in monitoring a field site."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.bus import Publisher
from daq.recording import RecordingArchive
from daq.recording.resume import Resumption
from daq.stream import DriverStatus, Reference, StreamInfo
from daq.surveys import Survey, SurveyOptions, read_survey
from daq.surveys.placing import complete
from daq.sweeps import FIELD_MODEL
from daq.watch.folder import SETTLE, SurveyFolder
from daq.watch.series import reference_of, site_of
from daq.watch.source import WatchSource
from firmware_protocol.errors import InputError
from ohmscope.processes.link import Link, StoppedError
from ohmscope.processes.resuming import check_resumable, claim
from recon.field.settings import FieldSettings

_LOOK_SECONDS = 0.25


class Watch:
    """The source of `--watch`, and the recording that it goes on with, if there is one."""

    def __init__(self, link: Link, chosen: Mapping[str, Any], stack: ExitStack) -> None:
        self._link, job = link, link.facts
        out, settle = Path(job["out"]), SETTLE if job["settle"] is None else job["settle"]
        archive, named = None, chosen["survey"].get("electrode_file")
        if claim(out, stack):
            archive = stack.enter_context(RecordingArchive(out))
            check_resumable(archive, chosen, watch=True)
            FieldSettings.from_mapping(archive.info.setup)
            chosen = archive.info.setup
        options = SurveyOptions.recorded(chosen.get("survey", {}), named)
        self.source = WatchSource(SurveyFolder(Path(job["watch"]), options, settle=settle))
        self.resumption = None
        if archive is not None:
            self.source.resume(archive.info, archive.frames())
            self.resumption = Resumption.of(archive)
            archive.close()
        stack.callback(self._take_leave)

    def await_first(self, publisher: Publisher, seconds: float | None) -> float | None:
        """Wait until there is a sweep to begin with. Returns what is left of `seconds`."""
        folder = self.source.folder
        waiting = f"{folder.path} holds no whole survey yet. Waiting for the first."
        if self.source.can_open():
            return seconds
        if folder.unplaced and not folder.unfinished:
            raise folder.unplaced
        deadline = time.monotonic() + (np.inf if seconds is None else seconds)
        while not self.source.can_open():
            problem = f"{waiting} {folder.problem}".strip()
            publisher.send(DriverStatus("connecting", 0, 0, 0, problem=problem))
            if self._link.should_stop() or time.monotonic() >= deadline:
                raise StoppedError
            time.sleep(_LOOK_SECONDS)
        return None if seconds is None else max(deadline - time.monotonic(), _LOOK_SECONDS)

    def _take_leave(self) -> None:
        folder = self.source.folder
        for name in folder.unfinished:
            self._link.report("warning", f"{name} was not yet whole, and waits for the next run.")
        files = {"skipped_files": folder.skipped, "waiting_files": folder.unfinished}
        self._link.report("summary", {"watch": files})


def on_site(info: StreamInfo, chosen: Mapping[str, Any]) -> StreamInfo:
    """An instrument's description, with its electrodes placed in the ground."""
    if info.currents is None or info.unit != "V":
        raise InputError(
            f"A resistivity needs volts and amperes, and {info.source} does not give both. "
            "Give --current, if it sends volts."
        )
    unplaced = Survey(info.scheme, np.zeros(info.scheme.readings), path=Path("The scheme"))
    survey = complete(unplaced, SurveyOptions(**chosen["survey"]))
    assumptions = (*info.assumptions, *survey.assumptions)
    site = site_of(survey)
    return replace(
        info, scheme=survey.scheme, site=site, setup={"model": FIELD_MODEL}, assumptions=assumptions
    )


def baseline_from(path: Path, info: StreamInfo, given: Mapping[str, Any]) -> Reference:
    """Of `--reference`: a survey, read as the sweeps are. `given` holds the user's own flags."""
    options = SurveyOptions.recorded(info.setup.get("survey", {}), given.get("electrode_file"))
    return reference_of(read_survey(path, options), info)
