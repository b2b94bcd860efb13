"""The names in a recording's folder. Nothing here ever replaces a file."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from pathlib import Path

from firmware_protocol.errors import InputError

DRAFT_SUFFIX = ".draft"
"""Of a file that is still being created. It never holds a frame."""
LOCK_SUFFIX = ".lock"


def check_folder(path: Path | str) -> Path:
    """Raises `InputError` unless `path` is new or an empty folder. Writes nothing."""
    folder = Path(path)
    try:
        taken = folder.exists() and (
            not folder.is_dir() or not all(map(_is_leftover, folder.iterdir()))
        )
    except OSError as error:
        raise cannot_record(folder, error) from None
    if taken:
        raise InputError(
            f"{folder} already exists, and ohmscope never overwrites a recording. "
            "Give --out a new or empty folder."
        )
    return folder


def create_folder(path: Path | str) -> Path:
    """Make the folder of a new recording, or accept an empty one."""
    folder = check_folder(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_record(folder, error) from None
    return folder


def cannot_record(folder: Path, error: Exception) -> InputError:
    return InputError(
        f"Cannot record in {folder}: {reason_for(error)}. Give --out a writable folder."
    )


def reason_for(error: Exception) -> str:
    """The system's few words, without HDF5's page of addresses around them."""
    number = getattr(error, "errno", None)
    if not number and (quoted := re.search(r"errno = (\d+)", str(error))):
        number = int(quoted[1])
    return os.strerror(number) if number else str(error)


def numbered_files(folder: Path, content: str) -> list[Path]:
    """`content`-000.h5 and those after it, in order."""
    return [folder / name for _, name in sorted(_numbered_names(folder, content))]


def number_of(path: Path) -> int:
    return int(path.stem.partition("-")[2])


def give_next_name(draft: Path, content: str, least: int) -> Path:
    """Rename a finished draft to the next free number from `least` up, in one step."""
    number = max([least, *(taken + 1 for taken, _ in _numbered_names(draft.parent, content))])
    path = draft.with_name(f"{content}-{number:03d}.h5")
    try:
        os.link(draft, path)  # Unlike a rename, this fails if another writer took the name.
    except OSError:
        if path.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
        draft.rename(path)  # Memory sticks and some network drives have no links.
    draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Windows cannot sync a folder, and need not.
        sync(draft.parent)
    return path


def sync(path: Path) -> None:
    """Wait until the disk holds what has been written to a file or folder."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _is_leftover(path: Path) -> bool:
    return path.suffix == DRAFT_SUFFIX or path.match(f".*{LOCK_SUFFIX}")


def _numbered_names(folder: Path, content: str) -> list[tuple[int, str]]:
    try:
        names = os.listdir(folder)  # noqa: PTH208 (a season has thousands, and paths are slow)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []
    matches = map(re.compile(rf"{content}-([0-9]+)\.h5").fullmatch, names)
    return [(int(match[1]), match[0]) for match in matches if match]
