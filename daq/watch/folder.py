"""Which of a folder's files are finished sweeps, and in what order.

The folder is polled: notifications of change do not work on the network drives that field
computers write to, and cannot tell that a file is finished.
"""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from daq.surveys import IncompleteSurveyError, Survey, SurveyOptions, is_survey, read_survey
from daq.watch.series import Stamp, SweepFile, name_order, storable_name
from firmware_protocol.errors import DataWarning, InputError, warn

SETTLE = 10.0
"""Seconds for which a file that may lack its end must stay unchanged."""
_BRIEFLY = 1.0
"""The same for one that has all the readings, or that a later one has followed."""

_TEMPORARY = ("~", ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".bak")
_SURVEY_SUFFIXES = (".dat", ".data", ".ohm", ".csv", ".stg")


@dataclass
class _File:
    path: Path
    stamp: Stamp
    changed: float
    """When it last changed, on the folder's clock."""
    survey: Survey | None = None
    error: InputError | None = None
    remarks: tuple[str, ...] = ()
    done: bool = False
    """Taken or reported: there is nothing to do until it changes."""


class SurveyFolder:
    """`ready` gives each version of each file once, and warns of those that are no sweep.

    With `finished`, nothing is being written any more, so no file is waited for.
    """

    def __init__(
        self,
        path: Path,
        options: SurveyOptions,
        *,
        settle: float = SETTLE,
        finished: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.path, self.options = path, options
        self.readings: float = math.inf
        """How many a whole sweep has, once that is known."""
        self.unplaced: InputError | None = None
        """About the first survey that was skipped for having no positions."""
        self._settle, self._finished, self._clock = settle, finished, clock
        self._files: dict[str, _File] = {}
        self._skipped: dict[str, None] = {}
        self._unreadable = ""
        self._looked = False

    def pass_over(self, stamps: Mapping[str, Stamp]) -> None:
        """These files have been taken, and are read again only if they change."""
        for name, stamp in stamps.items():
            self._files[name] = _File(self.path / name, stamp, -math.inf, done=True)

    def ready(self) -> list[SweepFile]:
        """The new sweeps: by their dates if all have one, and otherwise by name."""
        self._look()
        files = self._open_files()
        for file in files:
            if file.survey is None and file.error is None:
                self._read(file)
        # Only now, so that a file which grew while others were being read is seen to have grown.
        self._look()
        files = [file for file in self._open_files() if file.survey or file.error]
        now = self._clock()
        newest = max((file.stamp.modified for file in files if file.survey), default=-math.inf)
        found, holding = [], False
        for file in files:
            quiet = math.inf if self._finished else now - file.changed
            if quiet < self._patience(file, followed=file.stamp.modified < newest):
                # Those behind it wait too, so that a batch being copied keeps its order.
                holding |= quiet < _BRIEFLY and file.survey is not None
                holding |= quiet < _BRIEFLY and isinstance(file.error, IncompleteSurveyError)
            elif file.error is not None:
                self._refuse(file, file.error)
            elif not holding or quiet >= self._settle:
                found.append(self._hand_over(file))
        if all(file.survey.time is not None for file in found):
            found.sort(key=lambda file: file.survey.time or 0.0)
        return found

    def skip(self, path: Path, error: InputError) -> None:
        self._skipped[storable_name(path)] = None
        warn(f"Skipped {storable_name(path)}, until it changes. {error}")

    @property
    def unfinished(self) -> list[str]:
        """The surveys that are being waited for."""
        return [
            storable_name(file.path)
            for file in self._open_files()
            if file.survey or isinstance(file.error, IncompleteSurveyError)
        ]

    @property
    def skipped(self) -> list[str]:
        return list(self._skipped)

    @property
    def problem(self) -> str:
        if self._unreadable or not self._skipped:
            return self._unreadable
        names = self.skipped
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        return f"Files that are skipped: {', '.join(names[-3:])}{more}."

    def _open_files(self) -> list[_File]:
        files = (file for file in self._files.values() if not file.done)
        return sorted(files, key=lambda file: name_order(file.path.name))

    def _look(self) -> None:
        try:
            with os.scandir(self.path) as entries:
                paths = [Path(entry) for entry in entries if _may_be_a_sweep(entry.name)]
        except OSError as error:
            self._unreadable = f"Cannot read {self.path}: {error.strerror}. Trying again."
            return
        self._unreadable, files = "", {}
        for path in paths:
            name = storable_name(path)
            if file := self._as_it_is(path, self._files.get(name)):
                files[name] = file
        self._skipped = {name: None for name in self._skipped if name in files}
        self._files, self._looked = files, True

    def _as_it_is(self, path: Path, known: _File | None) -> _File | None:
        try:
            if not path.is_file():
                return None
            status = path.stat()
        except OSError:
            return None
        stamp = Stamp(status.st_size, status.st_mtime)
        if known is not None and known.stamp == stamp:
            return known
        # What was there before the watch began has been quiet since its last change.
        age = 0.0 if self._looked else time.time() - max(status.st_mtime, status.st_ctime)
        return _File(path, stamp, self._clock() - max(age, 0.0))

    def _read(self, file: _File) -> None:
        # What a reader says of a half-written file would only mislead, so it is kept for later.
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", DataWarning)
            try:
                file.survey = read_survey(file.path, self.options)
            except InputError as error:
                file.error = error.with_traceback(None)
        file.remarks = tuple(str(each.message) for each in remarks if each.category is DataWarning)
        if file.survey is not None:
            try:
                file.survey.require_positions()
            except InputError as error:
                self.unplaced = self.unplaced or error
                file.survey, file.error = None, error

    def _patience(self, file: _File, *, followed: bool) -> float:
        briefly = min(_BRIEFLY, self._settle)
        if file.survey is None:
            return self._settle if isinstance(file.error, IncompleteSurveyError) else briefly
        if file.survey.proven_whole:
            return 0.0
        return briefly if followed or len(file.survey) >= self.readings else self._settle

    def _hand_over(self, file: _File) -> SweepFile:
        assert file.survey is not None
        sweep = SweepFile(file.path, file.stamp, file.survey)
        file.survey, file.done = None, True
        self._skipped.pop(storable_name(file.path), None)
        for remark in file.remarks:
            warn(remark)
        return sweep

    def _refuse(self, file: _File, error: InputError) -> None:
        file.error, file.done = None, True
        electrodes = self.options.electrode_file
        if electrodes is not None and Path(electrodes).resolve() == file.path.resolve():
            return
        if is_survey(file.path):
            self.skip(file.path, error)
        elif file.path.suffix.lower() in _SURVEY_SUFFIXES:
            # Without the list of all formats, which `ohmscope info` gives.
            self.skip(file.path, InputError(str(error).partition(" It reads: ")[0]))


def _may_be_a_sweep(name: str) -> bool:
    return not (name.startswith((".", "~")) or name.lower().endswith(_TEMPORARY))
