"""Absolute images of the KIT4 tank, and how well difference images fit its data.

The measurements are by Hauptmann, Kolehmainen, Mach, Savolainen, Seppänen and Siltanen: Open 2D
electrical impedance tomography data archive, arXiv:1704.01178. The objects' places are
model-labelled from its photographs.
"""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks.papers.report import NO_DATA, Run, Table, public_folder
from daq.formats import load
from recon.imager import Imager
from recon.model import Model
from recon.presets import build_model
from recon.settings import Settings

Objects = list[tuple[int, NDArray[np.float64]]]
"""For each, 1 if it conducts better than the saline or else −1, and its place in tank radii."""

METHODS = ("linear", "quadratic", "quadratic-regression", "gauss-newton", "levenberg-marquardt")


def objects_in(folder: Path) -> dict[str, Objects]:
    cases: dict[str, Objects] = {}
    with (folder / "targets.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            place = np.array([float(row["x_over_radius"]), float(row["y_over_radius"])])
            sign = 1 if row["kind"] == "conductive" else -1
            cases.setdefault(row["case"], []).append((sign, place))
    return cases


def absolute_image(model: Model, path: Path) -> tuple[NDArray[Any], float]:
    """Conductivity as pixels, and the trust, from that one file."""
    frame = load(path)
    imager = Imager(model, frame.scheme, frame.voltages, absolute=True, current=frame.info.currents)
    image = imager(frame.voltages[0])
    return image.conductivity_pixels, image.trust


def judge(conductivity: NDArray[Any], objects: Objects) -> tuple[float, float, float]:
    """The objects' largest distance from a peak of their sign, in radii; the weakest of those
    peaks; and the strongest other peak. Peaks are in ln σ, against the image's median."""
    contrast = np.nan_to_num(np.log(conductivity / np.nanmedian(conductivity)))
    sizes = np.abs(contrast)
    rows, columns = np.nonzero((sizes == ndimage.maximum_filter(sizes, 5)) & (sizes > 0))
    # The strongest peaks are taken for the objects, with no regard to where they should be.
    order = np.argsort(-sizes[rows, columns])
    heights = contrast[rows, columns][order]
    places = (np.column_stack([columns, rows])[order] + 0.5) / len(sizes) * [2, -2] + [-1, 1]
    count = len(objects)
    distances = [
        np.linalg.norm(places[:count][sign * heights[:count] > 0] - place, axis=1).min(initial=2)
        for sign, place in objects
    ]
    return float(max(distances)), float(abs(heights[count - 1])), float(abs(heights[count]))


def true_misfits(model: Model, folder: Path, cases: list[str], method: str) -> list[float]:
    """Of v / v_reference − 1, over the readings that are off the driven electrodes."""
    empty = load(folder / "datamat_1_0.mat")
    imager, kept = Imager(model, empty.scheme, empty.voltages, method), ~empty.scheme.touches_drive
    start, misfits = model.voltages(empty.scheme), []
    for case in cases:
        voltages = load(folder / f"datamat_{case}.mat").voltages[0]
        measured = (voltages / empty.voltages[0] - 1)[kept]
        modelled = (model.voltages(empty.scheme, imager(voltages).conductivity) / start - 1)[kept]
        misfits.append(float(np.linalg.norm(modelled - measured) / np.linalg.norm(measured)))
    return misfits


def run(run: Run) -> list[Table]:
    folder = public_folder("eit/kit4_tank")
    if folder is None:
        return [NO_DATA]
    model = build_model(Settings(model="kit4", elements=1200 if run.small else 2800), 16)
    objects = objects_in(folder)
    cases = list(objects)[:: 4 if run.small else 1]
    shown = [case for case in cases if case[0] in "24"]
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = figure.subplots(2, 5)
    rows: list[list[str | float]] = []
    for axes in panels.flat:
        axes.set_axis_off()
    for case, axes in zip(shown, panels.flat, strict=False):
        conductivity, trust = absolute_image(model, folder / f"datamat_{case}.mat")
        median = float(np.nanmedian(conductivity))
        rows.append([case, *judge(conductivity, objects[case]), median, trust])
        scale = LogNorm(0.019 / 5, 0.019 * 5)
        drawn = axes.imshow(conductivity, "RdBu_r", scale, extent=(-1, 1, -1, 1))
        axes.plot(*np.transpose([place for _, place in objects[case]]), "+", color="gold")
        axes.set_title(case)
    figure.colorbar(drawn, ax=panels, label="conductivity (S/m)")
    figure.savefig(run.folder / "tanks.png", dpi=75)

    misfits = {method: true_misfits(model, folder, cases, method) for method in METHODS}
    return [
        Table(
            "Absolute images of the KIT4 tank, each from its own file alone",
            [
                "Case",
                "Worst distance (radii)",
                "Weakest object",
                "Strongest artefact",
                "Median S/m",
                "Trust",
            ],
            rows,
        ),
        Table(
            "True relative misfit of difference images, series 1, 2 and 4",
            ["Method", "Median", "Worst"],
            [[method, float(np.median(each)), max(each)] for method, each in misfits.items()],
        ),
    ]
