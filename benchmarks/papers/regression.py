"""Polydorides, Aghasi and Miller, section 5: a square of ground between two boreholes.

The paper gives its target only as a picture, with its bounds and mean. Ours is smooth and has the
same bounds and mean. Its 390 readings are those of 15 opposite drives and all adjacent pairs.
"""

from __future__ import annotations

import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import brentq

from benchmarks.papers.report import Run, Table
from firmware_protocol.errors import DataWarning
from firmware_protocol.scheme import Scheme
from recon.forward.derivatives import series
from recon.forward.readings import read
from recon.forward.transform import exact_kernel
from recon.imager import Imager
from recon.inverse.calibration import Calibration
from recon.inverse.iterative.regression import QuadraticRegression, Step
from recon.inverse.prior import Prior
from recon.inverse.problem import Options, Problem
from recon.inverse.subspace import Subspace
from recon.model import Model

PAPER_RATIOS = {"complex": 0.46, "real": 0.38}
BACKGROUNDS = {"complex": 3.9 + 2.4j, "real": 3.9}
PRIOR = Prior(0.3, 5.0)


def ground(elements: int, conductivity: complex) -> Model:
    """Ten point electrodes up the left borehole, ten along the surface, ten down the right."""
    depths, along = np.linspace(-30.4, -1.6, 10), np.linspace(-14.4, 14.4, 10)
    places = [(-16, z) for z in depths] + [(x, 0) for x in along] + [(16, z) for z in depths[::-1]]
    return Model.polygon(
        [(-16, 0), (16, 0), (16, -32), (-16, -32)],
        30,
        elements,
        electrode_positions=places,
        electrode_model="point",
        conductivity=conductivity,
    )


def borehole_scheme() -> Scheme:
    table = [
        (drive, drive + 15, sense, sense % 30 + 1)
        for drive in range(1, 16)
        for sense in range(1, 31)
        if not {drive, drive + 15} & {sense, sense % 30 + 1}
    ]
    return Scheme.from_table(table, 30)


def target(points: NDArray[np.float64], kind: str) -> NDArray[Any]:
    real = _field(points, (-6, -11), (7, -21), 1.46, 5.60, 3.90)
    return (
        real + 1j * _field(points, (6, -9), (-6, -22), 0.74, 3.90, 2.40)
        if kind == "complex"
        else real
    )


def _field(
    points: NDArray[np.float64],
    trough: tuple[float, float],
    peak: tuple[float, float],
    low: float,
    high: float,
    mean: float,
) -> NDArray[np.float64]:
    def shape(at: NDArray[np.float64]) -> NDArray[np.float64]:
        up, down = (np.exp(-((at - centre) ** 2).sum(axis=-1) / 72) for centre in (peak, trough))
        return up - down

    grid = shape(np.stack(np.meshgrid(np.linspace(-16, 16, 65), np.linspace(-32, 0, 65)), -1))

    def scaled(values: NDArray[np.float64], power: float) -> NDArray[np.float64]:
        return low + (high - low) * np.clip((values - grid.min()) / np.ptp(grid), 0, 1) ** power

    return scaled(shape(points), brentq(lambda power: scaled(grid, power).mean() - mean, 0.1, 10))


@dataclass(frozen=True)
class Case:
    kind: str
    model: Model
    fine: Model
    scheme: Scheme
    voltages: NDArray[Any]
    noise: float
    """Volts, of each part of a reading."""

    @classmethod
    def of(cls, kind: str, small: bool) -> Case:
        model, fine = (
            ground(n, BACKGROUNDS[kind]) for n in ((500, 1500) if small else (1038, 3144))
        )
        scheme = borehole_scheme()
        clean = fine.voltages(scheme, target(fine.centres, kind))
        units = np.array([1, 1j][: 1 + (kind == "complex")])
        noise = np.sqrt(1e-5 * np.abs(clean).max() / len(units))
        draw = np.random.default_rng(0).normal(0, noise, (scheme.readings, len(units))) @ units
        return cls(kind, model, fine, scheme, clean + draw, noise)

    def error(self, conductivity: NDArray[Any]) -> float:
        """The image error, relative to that of the homogeneous start."""
        truth = target(self.model.centres, self.kind)
        left, whole = (
            self.model.volumes @ np.abs(truth - guess) ** 2
            for guess in (conductivity, self.model.conductivity)
        )
        return float(np.sqrt(left / whole))


def misfits(case: Case) -> dict[str, float]:
    """Norms of misfits at the true change, on the mesh that made the data."""
    model, scheme, truth = case.fine, case.scheme, target(case.fine.centres, case.kind)
    change, before = truth - model.conductivity, model.solve()
    clean, start = model.voltages(scheme, truth), model.voltages(scheme)
    first, second, _ = read(series(before, change), scheme)
    exact = exact_kernel(before, model.solve(truth), scheme) @ change
    left, noise = clean - start - first, case.voltages - clean

    def ratio(one: NDArray[Any], other: NDArray[Any]) -> float:
        return float(np.linalg.norm(one) / np.linalg.norm(other))

    return {
        "No noise": ratio(left - second, left),
        "With noise": ratio(left + noise - second, left + noise),
        "Noise over linear misfit": ratio(noise, left),
        "Mesh error over noise": ratio(case.model.voltages(scheme) - start, noise),
        "Error of (3.12)": ratio(clean - start - exact, clean - start),
    }


def invert(case: Case, *, as_published: bool) -> list[Step]:
    """Two outer iterations of two inner steps, with the noise known and no discrepancy stop."""
    subspace = Subspace.of(case.model, case.scheme, PRIOR.length_on(case.model.mesh))
    ones = np.ones(case.scheme.readings)
    calibration = Calibration(
        subspace.voltages,
        subspace.knees,
        reference=subspace.voltages,
        gains=ones,
        phases=ones.astype(np.complex128) if case.kind == "complex" else None,
        usable=ones > 0,
        noise=case.noise / np.abs(subspace.scales),
        model_error=0 * ones,
        notes=(),
        warnings=(),
    )
    steps: list[Step] = []
    problem = Problem(subspace, calibration, PRIOR, Options(iterations=2))
    solver = QuadraticRegression(
        problem, discrepancy=0, as_published=as_published, observer=steps.append
    )
    search = solver.search(*solver.begin(solver.target(case.voltages)))
    for _ in zip(range(2), search, strict=False):
        pass
    return steps


@contextmanager
def _stopwatch(seconds: list[float]) -> Iterator[None]:
    """Processor time, with nothing in the cache."""
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, OHMSCOPE_CACHE=empty):
        start = time.process_time()
        yield
        seconds.append(time.process_time() - start)


def run(run: Run) -> list[Table]:
    ratios: list[list[str | float]] = []
    progress: list[list[str | float]] = []
    whole: list[list[str | float]] = []
    pictured = []
    for kind in BACKGROUNDS:
        case = Case.of(kind, run.small)
        found = misfits(case)
        ratios.append([kind, PAPER_RATIOS[kind], *found.values()])
        for variables, as_published in (("γ, as published", True), ("ln γ", False)):
            seconds: list[float] = []
            with _stopwatch(seconds):
                steps = invert(replace(case, model=replace(case.model)), as_published=as_published)
            cells = [_cell(case, step) for step in steps]
            progress.append([kind, variables, *cells, *["stopped"] * (6 - len(cells)), seconds[0]])
            if as_published:
                pictured.append((case, steps))
        for method in ("linear", "quadratic-regression", "gauss-newton"):
            whole.append([kind, method, *_as_a_user(case, method)])
    _draw(pictured).savefig(run.folder / "regression.png", dpi=70)
    names = [f"{q}: {step}" for q in (1, 2) for step in ("inner 1", "inner 2", "outer")]
    return [
        Table(
            "Quadratic over linear misfit, at the true change",
            ["Case", "Paper", *found],
            ratios,
        ),
        Table(
            "Image error after each step, over the first (in brackets: misfit over noise)",
            ["Case", "Unknown", *names, "CPU seconds"],
            progress,
        ),
        Table(
            "Absolute images with the default settings",
            ["Case", "Method", "Image error", "Trust", "CPU seconds"],
            whole,
        ),
    ]


def _cell(case: Case, step: Step) -> str:
    parts = case.scheme.readings * (2 if case.kind == "complex" else 1)
    return f"{case.error(step.conductivity):.2f} ({np.sqrt(step.misfit / parts):.2f})"


def _as_a_user(case: Case, method: str) -> tuple[float, float, float]:
    seconds: list[float] = []
    with _stopwatch(seconds), warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        model = replace(case.model, conductivity=1.0)
        imager = Imager(
            model,
            case.scheme,
            case.voltages,
            method,
            absolute=True,
            current=1.0,
            complex=case.kind == "complex",
        )
        image = imager(case.voltages)
    return case.error(image.conductivity), image.trust, seconds[0]


def _draw(pictured: list[tuple[Case, list[Step]]]) -> Figure:
    (both, of_both), (real, of_real) = pictured
    rows = [
        ("σ, complex case", both, of_both, np.real),
        ("ωε, complex case", both, of_both, np.imag),
        ("σ, real case", real, of_real, np.real),
    ]
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    for panels, (label, case, steps, part) in zip(figure.subplots(3, 4), rows, strict=True):
        truth = target(case.fine.centres, case.kind)
        shown = {
            "target": (case.fine, truth),
            "inner step 1 (linear)": (case.model, steps[0].conductivity),
            "inner step 2": (case.model, steps[1].conductivity),
            "end": (case.model, steps[-1].conductivity),
        }
        for axes, (title, (model, values)) in zip(panels, shown.items(), strict=True):
            x, y = model.mesh.nodes.T
            low, high = part(truth).min(), part(truth).max()
            drawn = axes.tripcolor(x, y, model.mesh.cells, part(values), vmin=low, vmax=high)
            axes.plot(*model.electrode_centres.T, "k.")
            axes.set(title=title, aspect="equal", xticks=[], yticks=[])
        figure.colorbar(drawn, ax=panels, label=f"{label} (S/m)")
    return figure
