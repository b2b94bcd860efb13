"""What the reconstruction of a field site keeps in the recording, and takes back from it."""

from __future__ import annotations

import contextlib
import hashlib
import json
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq.recording import ImageWriter, RecordingArchive
from daq.recording.folder import DRAFT_SUFFIX, reason_for, sync
from daq.recording.lock import WriterLock
from daq.recording.sweeps import RecordedSweeps, sweep_type
from daq.rotation import Rotation
from daq.stream import Frame, Reference
from daq.sweeps import SWEEPS_KEPT, FieldImage, FieldLayout, Moment, merged
from firmware_protocol.errors import InputError
from recon.field.inversion import Inversion
from recon.field.site import Values

_PREDECESSOR_SECONDS = 90.0
"""The reconstruction of a killed chain outlives it for a while, to finish its images."""
_FLUSH_SECONDS = 0.5
"""A frame that has been published may take this long to reach the disk."""


class Past(NamedTuple):
    history: tuple[Moment, ...]
    last_index: int
    received: float
    origin_before: Values
    """Where the model was linearised before the last image."""


class FieldStore:
    """A `Writer`. Trouble with the disk shows in `problem`, and never stops the imaging."""

    def __init__(
        self, folder: Path, layout: FieldLayout, origin: Callable[[], Values], rotation: Rotation
    ) -> None:
        self._rotation = rotation
        self._folder, self._layout, self._origin = folder, layout, origin
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        self._lock = WriterLock(folder, "images", _PREDECESSOR_SECONDS)
        self._writer: ImageWriter | None = None
        self._problems: dict[str, None] = {}
        key = json.dumps([layout.series, layout.setup], sort_keys=True).encode()
        self._baseline = f"baseline-{hashlib.sha256(key).hexdigest()[:8]}"
        self._given_up_at = 0

    @property
    def problem(self) -> str:
        return " ".join([*self._problems, self._writer.problem if self._writer else ""]).strip()

    def append(self, image: FieldImage) -> None:
        # Begun only now, so that a restart with nothing to do leaves no file.
        if self._writer is None:
            self._writer = ImageWriter(
                self._folder, self._layout, rotation=self._rotation, row=sweep_type(self._layout)
            )
        self._writer.append(image, linearised_at=self._origin())

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
        self._lock.close()

    def load_baseline(self) -> Inversion | None:
        for path in reversed(self._baselines()):
            try:
                return Inversion.load(path)
            except InputError as error:
                cause = str(error).removesuffix(" Invert its survey again.")
                self._problems[f"{cause} It is inverted again from the recording."] = None
        return None

    def save_baseline(self, baseline: Inversion) -> None:
        draft = self._folder / f"baseline-{uuid.uuid4().hex}{DRAFT_SUFFIX}"
        names = (f"{self._baseline}-{n:03d}.npz" for n in range(len(self._baselines()) + 1))
        path = next(path for name in names if not (path := self._folder / name).exists())
        try:
            baseline.save(draft)
            sync(draft)
            draft.rename(path)
        except OSError as error:
            self._problems[f"Cannot write {path}: {reason_for(error)}. Check the disk."] = None
            with contextlib.suppress(OSError):
                draft.unlink()

    def first_reference(self) -> Reference | None:
        with self._recording() as archive:
            return archive.reference_at(0) if archive is not None else None
        return None

    def frames(self, start: int, stop: int) -> Iterator[tuple[Frame, Reference | None]]:
        """Those of these indices that the driver has recorded, each with its reference."""
        deadline = time.monotonic() + _FLUSH_SECONDS
        while start < stop and stop > self._given_up_at:
            with self._recording() as archive:
                if archive is None:
                    return
                for frame in archive.frames(start, stop):
                    start = frame.index + 1
                    yield frame, archive.reference_at(frame.index)
            if start < stop and time.monotonic() >= deadline:
                self._given_up_at = stop
            elif start < stop:
                time.sleep(_FLUSH_SECONDS / 5)

    def past(self) -> Past | None:
        recorded = RecordedSweeps(self._folder, self._layout)
        count, half = len(recorded), SWEEPS_KEPT // 2
        if not count:
            return None
        recent = np.arange(max(count - half, 0), count)
        older = np.linspace(0, recent[0], half).astype(np.int64)
        moments, origins = [], [np.zeros(self._layout.cells)]
        try:
            for row in recorded.rows(np.union1d(older, recent)):
                moments.append(Moment.of(*(row[name] for name in Moment._fields)))
                origins = [origins[-1], row["linearised_at"].copy()]
        except InputError as error:
            self._problems[f"{error} The images are made again."] = None
            return None
        return Past(merged((), moments), int(row["index"]), float(row["received"]), origins[0])

    def _baselines(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._baseline}-*.npz"))

    @contextlib.contextmanager
    def _recording(self) -> Iterator[RecordingArchive | None]:
        """None if the folder does not hold this stream's frames. Damage ends the reading."""
        try:
            archive = RecordingArchive(self._folder)
        except InputError:
            yield None
            return
        with archive, contextlib.suppress(InputError):
            yield archive if archive.info.run == self._layout.series else None
