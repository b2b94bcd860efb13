"""Taking up a recording that an earlier driver left, and refusing one that does not fit."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from daq.recording import RecordingArchive, check_folder
from daq.recording.folder import cannot_record, numbered_files
from daq.recording.lock import WriterLock
from firmware_protocol.errors import InputError

_HALTED = "halted.txt"
_PREDECESSOR_SECONDS = 3.0
"""The driver of a killed chain needs a moment to notice, and to close the recording."""


def claim(out: Path, stack: ExitStack) -> bool:
    """Keep other drivers out of the folder until `stack` closes. True if it holds a recording."""
    try:
        if not (out.is_dir() and numbered_files(out, "frames")):
            check_folder(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_record(out, error) from None
    stack.callback(WriterLock(out, "frames", _PREDECESSOR_SECONDS).close)
    return bool(numbered_files(out, "frames"))


def check_resumable(archive: RecordingArchive, chosen: Mapping[str, Any], *, watch: bool) -> None:
    """`chosen` are the settings that the user has given this time."""
    if archive.info.from_files != watch:
        raise InputError(
            f"{archive.path} holds a recording that is {'not ' if watch else ''}of a watched "
            "folder, and a recording never overwrites anything. Give --out a new or empty folder."
        )
    recorded = _flattened(archive.info.setup)
    for key, value in _flattened(json.loads(json.dumps(chosen))).items():
        if recorded.get(key, ...) != value:
            flag = "--" + key.replace("_", "-")
            was = f"with {flag} {recorded[key]}" if recorded.get(key) else f"without {flag}"
            cure = f"Leave out {flag}" if watch else "Give the same flags as then"
            raise InputError(
                f"{archive.path} was begun {was}, and a series is imaged in one way. {cure} to "
                "resume it, or give --out a new folder to begin again."
            )


def note_halt(out: Path, reason: str) -> None:
    """So that neither a reboot nor a service manager starts the current again."""
    with suppress(OSError), (out / _HALTED).open("x", encoding="utf-8") as note:
        note.write(f"{reason}\n")
        note.flush()
        os.fsync(note.fileno())


def check_not_halted(out: Path) -> None:
    if os.path.lexists(out / _HALTED):
        raise InputError(
            f"The instrument halted by itself during this recording; {out / _HALTED} says why. "
            "Check the instrument and the subject, then delete that file to go on."
        )


def _flattened(setup: Mapping[str, Any]) -> dict[str, Any]:
    plain = {key: value for key, value in setup.items() if not isinstance(value, Mapping)}
    return {**plain, **setup.get("survey", {}), **setup.get("limits", {})}
