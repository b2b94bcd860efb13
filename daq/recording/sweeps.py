"""The images of a field site, with all that is needed to go on from the last of them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.recording.description import read_description
from daq.recording.files import reading
from daq.recording.folder import numbered_files
from daq.recording.images import image_type
from daq.recording.seal import with_shortcuts
from daq.recording.tables import Table, row_type
from daq.sweeps import FieldLayout
from firmware_protocol.errors import DataWarning, InputError


def sweep_type(layout: FieldLayout) -> np.dtype[Any]:
    common = image_type(layout)
    return row_type(
        *((name, common[name]) for name in (common.names or ())[2:]),
        ("received", "<f8"),
        ("chi2", "<f8"),
        ("dated", "u1"),
        ("resistivity", "<f4", tuple(layout.shape)),
        ("linearised_at", "<f8", (layout.cells,)),
    )


class RecordedSweeps:
    """The images in a folder that were made of the same series, in the same way, as `layout`'s."""

    def __init__(self, folder: Path, layout: FieldLayout) -> None:
        self._tables: list[Table] = []
        before = None
        for path, seal in with_shortcuts(numbered_files(folder, "images")):
            follows_ours, before = self._tables and self._tables[-1].path == before, path
            if seal and follows_ours:
                self._tables.append(self._tables[-1].like(path, seal))
                continue
            try:
                with reading(path, "images") as file:
                    if "pseudo_positions" in file and _alike(
                        read_description(file, FieldLayout), layout
                    ):
                        self._tables.append(Table.find(file, "images", sweep_type(layout)))
            except InputError as error:
                warnings.warn(f"{error} Its images are left out.", DataWarning, stacklevel=2)

    def __len__(self) -> int:
        return sum(table.rows for table in self._tables)

    def rows(self, positions: NDArray[np.int64]) -> Iterator[np.void]:
        """`positions` rise, and count through all the files. Raises `InputError` on damage."""
        for table in self._tables:
            if wanted := positions[(positions >= 0) & (positions < table.rows)].tolist():
                with reading(table.path, "images") as file:
                    yield from (table.read(file, row, row + 1)[0] for row in wanted)
            positions = positions - table.rows


def _alike(one: FieldLayout, other: FieldLayout) -> bool:
    return all(
        getattr(one, name) == getattr(other, name) for name in ("series", "setup", "shape", "cells")
    )
