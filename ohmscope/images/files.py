"""The files that `reconstruct` writes, by their ending. A writer returns how many images it wrote.

Each is given the frames that the user chose, or None for its own default.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ohmscope.stored_setup import with_its_mesh

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ohmscope.images.series import Block, ImageSeries

MOST_ANIMATED = 200

_VACUUM_PERMITTIVITY = 8.8541878188e-12


def _npz(path: Path, series: ImageSeries, chosen: range | None) -> int:
    from ohmscope.npz import write_npz

    def columns(block: Block) -> dict[str, NDArray[Any]]:
        images = block.images
        conductivity = images.conductivity_pixels if series.absolute else None
        optional = {"regularisation": images.regularisation, "uncertainty": block.uncertainty}
        if series.with_labels:
            from recon.segmentation.labels import labels_of

            optional["labels"] = labels_of(images)
        return _quantities(series, images.pixels, conductivity, "images") | {
            **{name: value for name, value in optional.items() if value is not None},
            "time": block.time,
            "counter": block.counter,
            "step": images.step,
            "trust": images.trust,
            "valid": block.valid,
            "masked": block.masked,
        }

    grid, chosen = series.first.grid, chosen or range(len(series.archive))
    whole: dict[str, Any] = {
        "extent": grid.extent,
        "setup": json.dumps(with_its_mesh(series.settings.to_mapping())),
    }
    if series.first.method != series.settings.method:
        setup = json.loads(whole["setup"]) | {"method": series.first.method}
        whole["setup"] = json.dumps(setup)
    if grid.slice_heights:
        whole["slice_heights"] = grid.slice_heights
    if series.absolute:
        whole["unit"] = "S/m" if series.in_units else "arbitrary"
        whole["contact_impedance"] = series.first.model.contact_impedance
    write_npz(path, map(columns, _with_pixels(series.blocks(chosen))), len(chosen), whole)
    return len(chosen)


def _with_pixels(blocks: Iterator[Block]) -> Iterator[Block]:
    """Each block's pixels are made on a thread, while the next block is imaged."""

    def paint(block: Block) -> Block:
        _ = block.images.pixels
        return block

    with ThreadPoolExecutor(1) as painter:
        painted = None
        for block in blocks:
            earlier, painted = painted, painter.submit(paint, block)
            if earlier:
                yield earlier.result()
        if painted:
            yield painted.result()


def _vtu(path: Path, series: ImageSeries, chosen: range | None) -> int:
    from recon.geometry.vtk import write_vtk

    [(images, *_)] = series.blocks(chosen or _one_frame(series))
    conductivity = images.conductivity[0] if series.absolute else None
    cells = _quantities(series, images.values[0], conductivity, "image")
    write_vtk(path, series.first.model.mesh, cells)
    return 1


def _png(path: Path, series: ImageSeries, chosen: range | None) -> int:
    from ohmscope.images.pictures import Picture

    Picture(series, chosen or _one_frame(series)).save_still(path)
    return 1


def _gif(path: Path, series: ImageSeries, chosen: range | None) -> int:
    from ohmscope.images.pictures import Picture

    frames = len(series.archive)
    chosen = chosen or range(0, frames, math.ceil(frames / MOST_ANIMATED))
    if chosen.step > 1:
        series.notes.append(
            f"The animation shows one frame in {chosen.step}, to keep within {MOST_ANIMATED}."
        )
    Picture(series, chosen).save_animation(path)
    return len(chosen)


WRITERS: dict[str, Callable[[Path, ImageSeries, range | None], int]] = {
    ".npz": _npz,
    ".vtu": _vtu,
    ".png": _png,
    ".gif": _gif,
}


def _one_frame(series: ImageSeries) -> range:
    if len(series.archive) == 1:
        return range(1)
    frame = series.most_changed()
    series.notes.append(
        f"Frame {frame + 1} of {len(series.archive)} is shown, whose readings have changed most. "
        "--frame chooses another."
    )
    return range(frame, frame + 1)


def _quantities(
    series: ImageSeries, logarithm: NDArray[Any], admittivity: NDArray[Any] | None, name: str
) -> dict[str, NDArray[Any]]:
    """Real arrays, the real part of the `logarithm` under `name`."""
    arrays = {name: logarithm.real}
    is_complex = logarithm.dtype.kind == "c"
    if is_complex:
        arrays["phase"] = logarithm.imag
    if admittivity is not None:
        arrays["conductivity"] = admittivity.real
        if is_complex:
            arrays["susceptivity"] = admittivity.imag
            if series.in_units and (frequency := series.archive.info.frequencies[0]):
                angular = 2 * math.pi * frequency
                arrays["permittivity"] = admittivity.imag / (angular * _VACUUM_PERMITTIVITY)
    return arrays
