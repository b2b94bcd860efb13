"""Files and folders that commands make: never over the user's work, and never half written."""

from __future__ import annotations

import itertools
import os
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from firmware_protocol.errors import InputError


def check_output(
    path: Path, suffixes: Collection[str], *, overwrite: bool, sources: Iterable[Path | None] = ()
) -> None:
    """Refuse a file that should not be written, before any time is spent on its content."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: {folder} is not a writable folder. Choose another.")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} exists and is not a plain file. Choose another name.")
    if any(source and source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"{path} is also the input, which is never replaced. Choose another name.")
    # An empty file holds no work, and is what a script's temporary file looks like.
    if path.stat().st_size and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or add --overwrite.")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the name `path` only if the block succeeds."""
    draft = path.with_name(f".ohmscope-{os.getpid()}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place, or make room."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def stamped_names(suffix: str = "") -> Iterator[Path]:
    """Names in the current folder that tell the local time, then the same with -2, -3 and so on."""
    stem = time.strftime("ohmscope-%Y%m%d-%H%M%S")
    yield Path(stem + suffix)
    yield from (Path(f"{stem}-{number}{suffix}") for number in itertools.count(2))


class RecordingFolder:
    """The folder for a new recording: `path`, or else a new time-stamped one."""

    def __init__(self, path: Path | None) -> None:
        try:
            if path is None:
                # Making it is the test, so two runs that start in one second get a folder each.
                self.path = next(name for name in stamped_names() if _make_new(name))
                self._made = [self.path]
            else:
                self.path = path
                self._made = [folder for folder in (path, *path.parents) if not folder.exists()]
                if not _make_new(path) and (not path.is_dir() or any(path.iterdir())):
                    raise InputError(
                        f"{path} already exists, and a recording never overwrites anything. "
                        "Give --out a new or empty folder."
                    )
        except OSError as error:
            raise InputError(
                f"Cannot record to {path or 'the current folder'}: {error.strerror}. "
                "Give --out a new folder in a place that you can write to."
            ) from None

    def discard_if_empty(self, driver: Mapping[str, Any]) -> None:
        """Take the folder back if it got no frame, going by the summary of our driver.

        Files are deleted only on that driver's word that it made them and closed them empty.
        """
        with suppress(OSError):
            if driver.get("closed_empty"):
                for pattern in ("frames-*.h5", "images-*.h5", "*.draft", ".images.lock"):
                    for header in list(self.path.glob(pattern)):
                        header.unlink()
            for folder in self._made:
                folder.rmdir()


class ResumableFolder:
    """A folder that may hold a recording already. The driver checks that one, under a lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._new = None if any(path.glob("*")) else RecordingFolder(path)

    def discard_if_empty(self, driver: Mapping[str, Any]) -> None:
        """So that options which were refused before the first frame do not bind the next run."""
        if self._new is not None:
            self._new.discard_if_empty(driver)


def _make_new(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True)
    except FileExistsError:
        return False
    return True
