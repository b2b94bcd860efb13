"""Images as pictures for people: with a colour scale and the electrodes, and in slices if 3D."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import NDArray
from PIL import Image as Bitmap

from ohmscope.images.series import ImageSeries

_PANELS_A_ROW = 5
_MOST_NUMBERED = 32
_MILLISECONDS_A_FRAME = 20, 500
"""Viewers of GIF files slow down anything shorter, and anything longer looks like a still."""


class _Quantity(NamedTuple):
    label: str
    pixels: NDArray[Any]
    """(frames, slices, rows, columns)"""
    scale: Normalize
    colours: str = "RdBu_r"


class Picture:
    """Of some frames of a series, with one colour scale for them all."""

    def __init__(self, series: ImageSeries, frames: range) -> None:
        self._series, self._frames = series, frames
        pixels, times, trusts, self._doubted = [], [], [], False
        valids = []
        for images, time, _, valid, *_ in series.blocks(frames):
            valids.append(valid)
            pixels.append(images.conductivity_pixels if series.absolute else images.pixels)
            times.append(time)
            trusts.append(images.trust)
            self._doubted |= bool(images.doubts)
        self._doubted |= bool(series.warnings)
        self._valid = np.concatenate(valids)
        self._time = np.concatenate(times) - series.archive.read(0, 1).time[0]
        self._trust = np.concatenate(trusts)
        stack = np.concatenate(pixels).reshape(len(frames), -1, *series.first.grid.shape[-2:])
        self._quantities = self._quantities_of(stack)

        slices = stack.shape[1]
        columns, rows = min(slices, _PANELS_A_ROW), math.ceil(slices / _PANELS_A_ROW)
        side = 4.4 if slices == 1 else 2.8
        size = side * columns + 1.3, side * rows * len(self._quantities) + 0.6
        self._figure = Figure(figsize=size, layout="constrained")
        self._canvas = FigureCanvasAgg(self._figure)
        # File names are the user's text, and a dollar sign in one is not mathematics.
        self._title = self._figure.suptitle(self._caption(0), fontsize=10, parse_math=False)
        panels = self._figure.subplots(rows * len(self._quantities), columns, squeeze=False)
        self._drawn = []
        for quantity, own in zip(
            self._quantities, np.split(panels, len(self._quantities)), strict=True
        ):
            for layer, axes in enumerate(own.flat):
                axes.set_axis_off()
                if layer < slices:
                    self._drawn.append((self._draw(axes, quantity, layer), quantity, layer))
            bar = self._figure.colorbar(
                self._drawn[-1][0], ax=own, label=quantity.label, shrink=0.8
            )
            if isinstance(quantity.scale, LogNorm):
                bar.locator = LogLocator(subs=(1, 2, 5))
                bar.formatter = FuncFormatter(lambda value, _: f"{value:.3g}")
                bar.minorlocator = NullLocator()

    def save_still(self, path: Path) -> None:
        self._figure.savefig(path, format="png", dpi=130)

    def save_animation(self, path: Path) -> None:
        # Only what changes is drawn again, over a copy of the rest.
        moving = [self._title, *(artist for artist, _, _ in self._drawn)]
        self._canvas.draw()
        self._figure.set_layout_engine("none")
        for artist in moving:
            artist.set_animated(True)
        self._canvas.draw()
        backdrop = self._canvas.copy_from_bbox(self._figure.bbox)

        def bitmap(frame: int) -> Bitmap.Image:
            self._series.progress(f"Drawing picture {frame + 1} of {len(self._frames)}.")
            self._canvas.restore_region(backdrop)
            self._title.set_text(self._caption(frame))
            for artist, quantity, layer in self._drawn:
                artist.set_data(quantity.pixels[frame, layer])
            for artist in moving:
                self._figure.draw_artist(artist)
            for axes in (artist.axes for artist, _, _ in self._drawn):
                for mark in (*axes.lines, *axes.collections):
                    axes.draw_artist(mark)
            return Bitmap.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

        # The first frame has the colour bar, so its palette serves all and nothing flickers.
        first = bitmap(0).quantize(255)
        rest = (
            bitmap(frame).quantize(palette=first, dither=Bitmap.Dither.NONE)
            for frame in range(1, len(self._frames))
        )
        interval = 1000 * np.ptp(self._time) / max(1, len(self._time) - 1)
        duration = int(np.clip(np.nan_to_num(interval), *_MILLISECONDS_A_FRAME))
        first.save(
            path,
            "GIF",
            save_all=True,
            append_images=rest,
            duration=duration,
            loop=0,
            optimize=False,
        )

    def _quantities_of(self, pixels: NDArray[Any]) -> list[_Quantity]:
        is_complex = np.iscomplexobj(pixels)
        if not self._series.absolute:
            labels = ["ln(σ / σ at the reference)"]
            if is_complex:
                labels = ["ln |γ / γ at the reference|", "change in phase (rad)"]
            return [
                _Quantity(label, part, Normalize(-_reach(part), _reach(part)))
                for label, part in zip(labels, (pixels.real, pixels.imag), strict=False)
            ]
        unit = "S/m" if self._series.in_units else "arbitrary units"
        middle = np.median(self._series.first.model.conductivity.real)
        ratio = math.exp(max(_reach(np.log(np.abs(pixels.real) / middle)), math.log(2)))
        scale: Normalize = LogNorm(middle / ratio, middle * ratio)
        quantities = [_Quantity(f"conductivity ({unit})", pixels.real, scale)]
        if is_complex:
            known = pixels.imag[np.isfinite(pixels)]
            scale = Normalize(known.min(initial=0), known.max(initial=0))
            quantities.append(_Quantity(f"ωε ({unit})", pixels.imag, scale, "viridis"))
        return [
            q._replace(pixels=np.where(np.isfinite(pixels), q.pixels, np.nan)) for q in quantities
        ]

    def _draw(self, axes: Axes, quantity: _Quantity, layer: int) -> Any:
        model, grid = self._series.first.model, self._series.first.grid
        artist = axes.imshow(
            quantity.pixels[0, layer],
            extent=grid.extent,
            norm=quantity.scale,
            cmap=quantity.colours,
            interpolation="bilinear",
        )
        axes.plot(*np.vstack([model.outline, model.outline[:1]]).T, color="0.3", linewidth=1)
        centres, shown = model.electrode_centres, np.arange(model.electrodes)
        if heights := grid.slice_heights:
            axes.set_title(f"z = {heights[layer]:.3g} m", fontsize=9)
            shown = shown[np.abs(centres[:, 2:] - heights).argmin(axis=1) == layer]
        axes.scatter(centres[shown, 0], centres[shown, 1], s=16, color="black", zorder=3)
        left, right, bottom, top = grid.extent
        middle, size = np.array([left + right, bottom + top]) / 2, max(right - left, top - bottom)
        for index in shown[:: math.ceil(max(1, len(shown)) / _MOST_NUMBERED)]:
            outward = centres[index, :2] - middle
            x, y = centres[index, :2] + 0.05 * size * outward / (np.linalg.norm(outward) or 1)
            axes.text(x, y, str(index + 1), ha="center", va="center", fontsize=7)
        margin = (0.14 if model.sides else 0.08) * size
        axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
        for name, place in zip(
            model.sides, ((0.5, 0.99), (0.99, 0.5), (0.5, 0.01), (0.01, 0.5)), strict=False
        ):
            turn = 90 * (place[1] == 0.5)
            axes.text(
                *place,
                name,
                transform=axes.transAxes,
                ha="center",
                va="center",
                rotation=turn,
                color="0.4",
                fontsize=8,
            )
        return artist

    def _caption(self, frame: int) -> str:
        series = self._series
        name = "".join(filter(str.isprintable, series.archive.path.name))[:40]
        where = f"frame {self._frames[frame] + 1}, {self._time[frame]:.2f} s, "
        verdict = f"trust {self._trust[frame]:.2f}{' (see the warnings)' * self._doubted}"
        verdict = verdict if self._valid[frame] else "NOT VALID (see the warnings)"
        return f"{name}, {series.first.method}\n{where * (len(series.archive) > 1)}{verdict}"


def _reach(values: NDArray[Any]) -> float:
    """A size that all but a few of the values stay within."""
    sizes = np.abs(values[np.isfinite(values)])
    return max(float(np.quantile(sizes, 0.999)) if sizes.size else 0, 1e-3)
