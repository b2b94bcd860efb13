"""The 3D model against others' work: an answer of EIDORS, and golf balls in a real tank.

The tank was measured by Camille Gómez-Laberge: Soleimani, Gómez-Laberge and Adler, Imaging of
conductivity changes and electrode movement in EIT, Physiol. Meas. 27, 2006.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment

from benchmarks.papers.objects import fit_objects, peaks
from benchmarks.papers.report import NO_DATA, Run, Table, public_folder
from firmware_protocol.scheme import Scheme
from recon.geometry.mesh import Mesh
from recon.imager import Imager
from recon.model import Model

BALLS = {
    "vvAvg1": [(0, 0, 15)],
    "vvAvg3": [(7, 0, 10), (0, 7, 10)],
    "vvAvg4": [(7, 0, 10), (0, 7, 20)],
    "vvAvg2": [(0, 7, 10), (0, 7, 20)],
}
"""Centimetres, as the experimenter noted them."""

DOUBTFUL = "vvAvg2"
"""It was taken at 18 % less current than the reference, and no model of two balls fits it."""


def run(run: Run) -> list[Table]:
    folder = public_folder("eit")
    if folder is None:
        return [NO_DATA]
    return [eidors(folder / "cem_forward_reference"), balls(run, folder / "tank_3d_ottawa")]


def eidors(folder: Path) -> Table:
    case = np.load(folder / "cem3d.npz")
    mesh = Mesh(case["nodes"], case["tets"])
    model = Model(mesh, tuple(case["electrode_faces"]), case["contact_impedance"])
    ours = model.voltages(Scheme.from_table(case["protocol"] + 1), case["conductivity"])
    difference = float(np.linalg.norm(ours - case["voltages"]) / np.linalg.norm(ours))
    header = ["Readings", "Relative difference"]
    return Table("EIDORS's answer on its own mesh", header, [[len(ours), difference]])


def balls(run: Run, folder: Path) -> Table:
    """The default quadratic image. From each of its deepest minima, a ball is fitted."""
    content = loadmat(folder / "avgdata_ph2t1.mat")
    scheme = Scheme.adjacent(16, rotate=False)
    entries = 16 * (scheme.quadrupoles[:, 0] - 1) + scheme.quadrupoles[:, 2:].min(axis=1) - 1
    # The pair (16, 1) is the last of each drive.
    entries += 15 * (np.ptp(scheme.quadrupoles[:, 2:], axis=1) > 1)
    angles = np.radians(22.5 * np.arange(16))
    zigzag = np.column_stack([0.15 * np.cos(angles), 0.15 * np.sin(angles), [0.2, 0.1] * 8])
    tank = Model.cylinder(
        16,
        4000 if run.small else 16_000,
        radius=0.15,
        height=0.3,
        electrode_positions=zigzag,
        electrode_width=0.01,
    )

    def frame(name: str) -> NDArray[np.float64]:
        # The file keeps each drive's current under a name that says volts.
        currents = content[name.replace("vv", "volts")].ravel()[scheme.quadrupoles[:, 0] - 1]
        return np.asarray(content[name].ravel()[entries] / currents)

    imager = Imager(tank, scheme, frame("vvRef"), pixels=30, slices=30)
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    rows: list[list[str | float]] = []
    for (name, noted), column in zip(BALLS.items(), figure.subplots(2, len(BALLS)).T, strict=True):
        image = imager(frame(name))
        minima = peaks(tank, -image.values, len(noted))
        fit = fit_objects(tank, scheme, frame("vvRef"), frame(name), minima)
        found, pixels = 100 * fit.centres, image.pixels
        distances = np.linalg.norm(np.array(noted)[:, None] - found, axis=2)
        label = name + " (doubtful)" * (name == DOUBTFUL)
        for ball, place in zip(*linear_sum_assignment(distances), strict=True):
            row: list[str | float] = [label, str(noted[ball])]
            for point in (100 * minima[place], found[place]):
                row += [str(tuple(map(round, point))), float(np.linalg.norm(point - noted[ball]))]
            rows.append([*row, fit.unexplained])
        views = np.fmin.reduce(pixels, axis=0), np.fmin.reduce(pixels, axis=2)[::-1, ::-1]
        extents = (-15, 15, -15, 15), (-15, 15, 0, 30)
        for first, (axes, view, extent) in enumerate(zip(column, views, extents, strict=True)):
            axes.imshow(view, extent=extent, cmap="Blues_r", vmax=0)
            axes.plot(*np.array(noted).T[first : first + 2], "+", color="orange", markersize=10)
            axes.plot(*found.T[first : first + 2], "o", color="red", fillstyle="none")
            axes.set(xlabel=f"{'xy'[first]}, cm", ylabel=f"{'yz'[first]}, cm")
        column[0].set_title(label)
    figure.legend(column[0].lines, ["noted", "fitted"], loc="outside lower center", ncols=2)
    figure.savefig(run.folder / "ottawa.png", dpi=90)
    header = ["Frame", "Noted", "Image's minimum", "Off by", "Fitted", "Off by", "Unexplained"]
    return Table("Golf balls in the Ottawa tank, with two zigzag rings of 8, in cm", header, rows)
