"""Write and read the images of a recording."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.images import ImageFrame, ImageLayout
from daq.recording.description import read_description
from daq.recording.files import reading
from daq.recording.folder import numbered_files
from daq.recording.seal import with_shortcuts
from daq.recording.tables import Table, pack_row, row_type
from daq.recording.writer import TableWriter
from daq.rotation import DEFAULT_ROTATION, Rotation
from firmware_protocol.errors import InputError

_RESUMING = 1.25
"""Times the reserve must be free before images are recorded again, so that they do not flicker."""


def image_type(layout: ImageLayout) -> np.dtype[Any]:
    return row_type(
        ("index", "<i8"),
        ("counter", "<i8"),
        *((name, "<f8") for name in ("time", "latency", "impedance_change", "step", "trust")),
        ("pixels", "<f4", tuple(layout.shape)),
        ("valid", "u1"),
        ("masked", "u1", (len(layout.electrodes),)),
    )


class ImageWriter(TableWriter):
    """Records images from the next free images-NNN.h5 on. Trouble is shown in `problem`.

    Images can be made again and frames cannot, so on a low disk they give way.
    """

    def __init__(
        self,
        folder: Path,
        layout: ImageLayout,
        *,
        rotation: Rotation = DEFAULT_ROTATION,
        row: np.dtype[Any] | None = None,
    ) -> None:
        self._type = image_type(layout) if row is None else row
        self._none_masked = np.zeros(len(layout.electrodes), bool)
        self._giving_way, self._left_out = False, 0
        super().__init__(Path(folder), "images", layout, {"images": self._type}, rotation=rotation)
        self._start()

    @property
    def problem(self) -> str:
        if self._giving_way and not self._closing.is_set():
            news = (
                f"Images are not being recorded in {self.folder}, to leave the disk's last "
                f"{self._room.reserve / 1e6:,.0f} MB to the frames."
            )
        elif self._left_out:
            news = f"{self._left_out} images were not recorded, to leave room for the frames."
        else:
            return super().problem
        return f"{super().problem} {news} `ohmscope reconstruct` makes them again.".lstrip()

    def append(self, image: ImageFrame, **others: Any) -> None:
        """Never waits for the disk. `others` are the fields of a `row` that the image lacks."""
        masked = self._none_masked
        if image.masked:
            masked = np.isin(np.arange(1, len(masked) + 1), image.masked)
        values = vars(image) | {"masked": masked} | others
        self._put("images", pack_row("images", self._type, values))

    def _write_batch(self, room: float) -> int:
        reserve = self._room.reserve * (_RESUMING if self._giving_way else 1)
        self._giving_way = room - self._row_bytes < reserve
        if not self._giving_way:
            return super()._write_batch(room - self._room.reserve)
        self._files.close()
        self._backlog.remove(count := len(self._backlog))
        self._left_out += count
        return count


@dataclass(frozen=True, eq=False)
class RecordedImages:
    """The stored fields of `ImageFrame`, each with one row an image."""

    layout: ImageLayout
    index: NDArray[np.int64]
    counter: NDArray[np.int64]
    time: NDArray[np.float64]
    latency: NDArray[np.float64]
    impedance_change: NDArray[np.float64]
    step: NDArray[np.float64]
    trust: NDArray[np.float64]
    pixels: NDArray[np.float32]
    valid: NDArray[np.bool_]
    masked: NDArray[np.bool_]
    """(images, electrodes)"""

    def __len__(self) -> int:
        return len(self.index)


def read_images(path: Path | str, start: int = 0, stop: int | None = None) -> RecordedImages:
    """The images of a folder or of one file. `start` and `stop` choose some, as in a slice."""
    path = Path(path)
    layout, tables = _image_tables(path)
    start, stop, _ = slice(start, stop).indices(sum(table.rows for table in tables))
    parts = [np.zeros(0, image_type(layout))]
    names = (parts[0].dtype.names or ())[2:]
    for table in tables:
        first, last = max(start, 0), min(stop, table.rows)
        if first < last:
            with reading(table.path, "images") as file:
                parts.append(table.read(file, first, last))
        start, stop = start - table.rows, stop - table.rows
    columns = {name: np.concatenate([part[name] for part in parts]) for name in names}
    columns.setdefault("masked", np.zeros((len(columns["index"]), 0)))
    for name in ("valid", "masked"):
        columns[name] = columns[name].astype(bool)
    return RecordedImages(layout, **columns)


def _image_tables(path: Path) -> tuple[ImageLayout, list[Table]]:
    layouts, tables = list[ImageLayout](), list[Table]()
    paths = [path] if path.is_file() else numbered_files(path, "images")
    for member, seal in with_shortcuts(paths):
        if seal:
            tables.append(tables[-1].like(member, seal))
            continue
        with reading(member, "images") as file:
            layouts.append(read_description(file, ImageLayout))
            tables.append(Table.find(file, "images", image_type(layouts[-1])))
        if image_type(layouts[-1]) != image_type(layouts[0]):
            raise InputError(
                f"The images in {member} have another size than those before them. "
                "Read the files one by one."
            )
    if not tables:
        raise InputError(
            f"{path} holds no images-000.h5. Make images from its frames with ohmscope reconstruct."
        )
    return layouts[0], tables
