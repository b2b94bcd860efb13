"""Open stored frames of any kind that ohmscope reads. The kind is told by content, not by name.

A new format is one module with `DESCRIPTION`, `recognises` and `open_archive`, and a line in
`READERS`. A reader imports its libraries only once it has recognised a file.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Protocol

from daq.archive import Archive, FrameBlock, MemoryArchive, Recording
from daq.formats import (
    capture,
    draeger,
    foreign,
    goemf2,
    matlab,
    native,
    numpy_files,
    openeit,
    sciospec,
    sheffield,
    tables,
)
from daq.formats.options import ReadOptions
from daq.formats.restated import as_the_user_says
from daq.soundness import check_description
from daq.surveys import SurveyOptions
from daq.surveys import archive as surveys
from daq.text import head_text
from daq.watch import archive as survey_folders
from firmware_protocol.errors import InputError, warn

__all__ = [
    "READERS",
    "Archive",
    "FrameBlock",
    "MemoryArchive",
    "ReadOptions",
    "Recording",
    "load",
    "open_source",
]

_HEAD_BYTES = 2**16


class Reader(Protocol):
    DESCRIPTION: str

    def recognises(self, path: Path, head: bytes) -> bool:
        """Whether `path` is in this format. `head` is a file's start; empty for a folder."""

    def open_archive(self, path: Path, options: ReadOptions) -> Archive:
        """Raises `InputError`. A scheme or sign in `options` is applied afterwards, if need be."""


READERS: tuple[Reader, ...] = (
    native,
    matlab,
    numpy_files,
    draeger,
    sciospec,
    capture,
    openeit,
    surveys,
    survey_folders,
    # Formats without a magic number come last.
    tables,
    goemf2,
    sheffield,
)
_NAMING = (matlab, numpy_files)


def open_source(path: Path | str, options: ReadOptions | None = None) -> Archive:
    """Open a recording or an instrument's file, to read it piece by piece."""
    path, options = Path(path), options or ReadOptions()
    try:
        head = _head_of(path)
        for reader in READERS:
            if reader is tables:
                foreign.refuse_if_known(path, head)
            if reader.recognises(path, head):
                with _in_memory(path):
                    archive = _checked(reader.open_archive(path, options))
                if reader not in (surveys, survey_folders):
                    archive = as_the_user_says(archive, options)
                    if set(options.survey or ()) - {"sign"}:
                        but = ", except for a --reference" * (archive.info.site is not None)
                        warn(f"The options for field surveys are ignored{but}: {path} is not one.")
                if (options.variable or options.reference_variable) and reader not in _NAMING:
                    warn(f"--variable and --reference-variable are ignored: {path} has none.")
                archive.options = options
                return archive
    except OSError as error:
        raise _refusal(path, f"cannot be read: {error.strerror or error}") from None
    if path.is_dir():
        raise _refusal(path, "is a folder with no frames-000.h5 or .eit frames; name one file")
    hint = ": it is text, and has no rows of plain numbers such as -1.5" * bool(head_text(head))
    raise _refusal(path, f"is not in a format that ohmscope knows{hint}")


def load(path: Path | str, **options: Any) -> Recording:
    """Read a whole recording or an instrument's file into memory.

    What a file cannot say is given as `frame_rate`, `scheme` (a name, a table's path, rows or a
    `Scheme`), `electrodes`, `sign`, `variable` and `reference_variable`. What had to be assumed
    is in the result's `info.assumptions`. A field survey takes its own flags by their names, such
    as `electrode_file`, and is whole in the result's `survey`.
    """
    names = {field.name for field in fields(SurveyOptions)} - {"sign"}
    survey = {name: options.pop(name) for name in names & set(options)}
    with open_source(path, ReadOptions(survey=survey, **options)) as archive, _in_memory(path):
        return Recording(
            archive.format,
            archive.info,
            archive.read(),
            archive.events,
            archive.missing_frames,
            archive.survey,
        )


def _checked(archive: Archive) -> Archive:
    try:
        check_description(archive.info)
    except InputError as error:
        archive.close()
        raise InputError(f"{archive.path}: {error} Correct the file, or copy it again.") from None
    return archive


@contextmanager
def _in_memory(path: Path | str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{path} does not fit in the memory that is free. Split it into several files."
        ) from None


def _head_of(path: Path) -> bytes:
    if path.is_dir():
        return b""
    if not path.exists():
        raise _refusal(path, "does not exist; check the name")
    if not path.is_file():
        raise _refusal(path, "is a device or a pipe, not a file; for an instrument use `live`")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise _refusal(path, "is empty")
    return head


def _refusal(path: Path, cause: str) -> InputError:
    known = ", ".join(reader.DESCRIPTION for reader in READERS)
    return InputError(f"{path} {cause}. ohmscope reads: {known}.")
