"""The lung analysis on public recordings and on simulated scenes, and its cost a frame.

python -m benchmarks.lungs [real] [simulated] [speed] [--data DIR]
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measuring import (
    public_data,
)
from daq.formats import open_source
from daq.references import references_of
from firmware_protocol.errors import DataWarning
from ohmscope.lungs.study import Study, study_lungs
from recon.analysis.analyser import Breath, LungAnalyser
from recon.analysis.indices import Distribution
from recon.analysis.peep import crossing, losses
from recon.analysis.regions import CHEST_LUNGS, LungMap
from recon.presets import build_imager
from recon.settings import Settings
from simulator.record import record_scene
from simulator.scenes import load_scene
from simulator.scenes.chest import Chest
from simulator.scenes.peep_trial import PEEPS, STEP_SECONDS, PeepTrial

METHODS = ("linear", "quadratic")

# The peak of the summed voltages' spectrum, in breaths a minute.
RECORDINGS = {
    "chest_healthy_adult/vivo150905_t1_001.get": 19.4,
    "chest_healthy_adult/vivo150905_t1_002.get": 4.3,
    "chest_healthy_adult/vivo150905_t1_004.get": 35.1,
    "chest_healthy_adult/vivo150905_t1_005.get": 6.8,
    "chest_healthy_adult/vivo150905_t2_001.get": 18.4,
    "chest_neonates/P04P-1016.get": 37.6,
    "chest_pig_left_lung_injury/1-control.RAW": 14.5,
    "chest_pig_left_lung_injury/1-injury.RAW": 14.5,
    "chest_pig_left_lung_injury/2-control.RAW": 10.5,
    "chest_pig_left_lung_injury/2-injury.RAW": 10.0,
    "chest_pig_left_lung_injury/3-control.RAW": 13.1,
    "chest_pig_left_lung_injury/3-injury.RAW": 13.1,
    "chest_pig_peep_trial/p1130107.get": 42.1,
    "chest_pig_peep_trial/p1130122.get": 42.1,
}

SCENES = {
    "chest": 30,
    "one-sided": 30,
    "pneumothorax": 60,
    "apnoea": 64,
    "infant": 40,
    "peep-trial": len(PEEPS) * STEP_SECONDS,
}
"""Seconds of each."""


def analyse(path: Path, method: str, **overrides: Any) -> tuple[Study, list[Breath]]:
    breaths: list[Breath] = []
    with open_source(path) as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        settings = Settings.from_mapping({**archive.info.setup, "method": method, **overrides})
        study = study_lungs(archive, references_of(archive), settings, on_breath=breaths.append)
    return study, breaths


def shares(found: Distribution) -> list[float]:
    return [found.right_share, found.ventral_share, *found.layer_shares, *found.quadrant_shares]


def true_tidal(scene: Chest, study: Study, time: float) -> Any:
    """The scene's own change on a fine grid over the image, without any of the analysis."""
    left, right, bottom, top = study.extent
    share = (np.arange(160) + 0.5) / 160
    x, y = np.meshgrid(left + share * (right - left), top - share * (top - bottom))
    return scene.tidal_truth(np.column_stack([x.ravel(), y.ravel()]), time).reshape(x.shape)


def true_shares(tidal: Any) -> list[float]:
    cells = tidal.reshape(4, 40, 2, 80).sum(axis=(1, 3)) / tidal.sum()
    quadrants = cells.reshape(2, 2, 2).sum(axis=1).ravel()
    return [cells[:, 0].sum(), cells[:2].sum(), *cells.sum(axis=1), *quadrants]


def true_crossing(scene: Chest, study: Study) -> float | None:
    times = (np.arange(len(PEEPS)) + 0.5) * STEP_SECONDS
    compliance = np.array([true_tidal(scene, study, time).ravel() for time in times])
    return crossing(np.array(PEEPS), *losses(np.array(PEEPS), compliance))


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _head(*titles: str) -> None:
    print()
    _row(*titles)
    print("|" + "---|" * len(titles))


def _both(values: Iterable[float | None], digits: int) -> str:
    texts = ["none" if value is None else f"{value:.{digits}f}" for value in values]
    return " / ".join(dict.fromkeys(texts))


def real(data: Path) -> None:
    print("Linear / quadratic; one number where they agree.")
    titles = ("Pulse", "Right", "Ventral", "Centre", "Inhomogeneity", "Steps")
    _head("Recording", "Spectrum", "Rate", "Count", *titles)
    keys = ("right_share", "ventral_share", "centre_of_ventilation", "global_inhomogeneity")
    for name, rate in RECORDINGS.items():
        # The adult's electrodes count toward his right. That mirrors the image, and no more.
        options = {"direction": "ccw"} if "healthy" in name else {}
        studies = [analyse(data / "eit" / name, method, **options)[0] for method in METHODS]
        found = [study.summary for study in studies]
        _row(
            Path(name).stem.removeprefix("vivo150905_"),
            rate,
            _both((each.breaths_per_minute for each in found), 1),
            _both((each.counted_breaths_per_minute for each in found), 1),
            _both((each.heart_rate for each in found), 0),
            *(_both((getattr(each.distribution, key) for each in found), 2) for key in keys),
            _both((len(study.steps) for study in studies), 0),
        )


def simulated(data: Path) -> None:
    print("Linear / quadratic. Errors are of the 10 shares of each steady breath.")
    _head("Scene", "True rate", "Rate", "True pulse", "Pulse", "Mean error", "Worst error")
    for name, seconds in SCENES.items():
        scene = load_scene(name)
        assert isinstance(scene, Chest)
        with tempfile.TemporaryDirectory() as folder:
            record_scene(Path(folder), name, seconds, rate=25)
            runs = [analyse(Path(folder), method) for method in METHODS]
        errors = [
            np.abs(
                [
                    np.subtract(
                        shares(b.distribution), true_shares(true_tidal(scene, study, b.peak))
                    )
                    for b in breaths
                    if b.steady
                ]
            )
            for study, breaths in runs
        ]
        found = [study.summary for study, _ in runs]
        _row(
            name,
            f"{scene.breaths_a_minute:g}",
            _both((each.breaths_per_minute for each in found), 1),
            f"{scene.beats_a_minute:g}",
            _both((each.heart_rate for each in found), 0),
            _both((error.mean() for error in errors), 3),
            _both((error.max() for error in errors), 3),
        )
    crossings = _both((study.trial.crossing if study.trial else None for study, _ in runs), 1)
    truth = _both([true_crossing(PeepTrial(), runs[0][0])], 1)
    print(f"\nPEEP at the crossing: {crossings} cmH2O; truly {truth}; steps are 3 apart.")


def speed(data: Path) -> None:
    """Beside the imaging of the same frames, which the live service does in any case."""
    _head("Frames/s", "Analysis, µs a frame", "Longest, ms", "Imaging, µs a frame", "Ratio")
    for rate in (50, 200, 1000):
        with tempfile.TemporaryDirectory() as folder:
            # Breath and pulse repeat after 20 s, and at 50 frames/s that is enough to go round in.
            record_scene(Path(folder), "chest", 20, rate=50)
            with open_source(Path(folder)) as archive:
                voltages, info = archive.read().voltages[:, 0], archive.info
        imager = build_imager(Settings(model="chest"), info.scheme, voltages[0])
        images = imager.batch(voltages).pixels
        analyser = LungAnalyser(LungMap(np.isfinite(images[0]), CHEST_LUNGS))
        costs = np.empty(60 * rate)
        for number in range(len(costs)):
            image = images[number * 50 // rate % len(images)].copy()
            began = time.thread_time()
            analyser.add(number / rate, image)
            costs[number] = time.thread_time() - began
        _ = imager(voltages[0]).pixels
        began = time.thread_time()
        for frame in voltages:
            _ = imager(frame).pixels
        imaging = (time.thread_time() - began) / len(voltages)
        mean = costs.mean()
        figures = f"{1e6 * mean:.0f}", f"{1e3 * costs.max():.1f}", f"{1e6 * imaging:.0f}"
        _row(rate, *figures, f"{mean / imaging:.2f}")


PARTS: dict[str, Callable[[Path], None]] = {"real": real, "simulated": simulated, "speed": speed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS), help="default: all")
    parser.add_argument("--data", type=Path, default=public_data())
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    with threadpool_limits(1):
        for part in arguments.parts or PARTS:
            if part == "real" and arguments.data is None:
                print("No real recordings: give their folder with --data or OHMSCOPE_DATA.")
            else:
                PARTS[part](arguments.data)
            print()


if __name__ == "__main__":
    main()
