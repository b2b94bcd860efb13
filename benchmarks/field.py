"""Field inversions beside pyGIMLi 1.6.1 with its defaults: one thread, CPU seconds, one run.

    python -m benchmarks.field [SITE...] [--data DIR] [--no-peer]

The public surveys are under DIR/ert (default: OHMSCOPE_DATA). Each program gets a new process for
each site. Its clock runs from the loaded readings to the model and its coverage, so it counts the
mesh and the geometric factors, but not imports or compiling. Mulda's last sweep is then imaged
from its first; pyGIMLi starts from, and keeps close to, its own baseline.
"""

import argparse
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import (
    peak_megabytes,
    public_data,
)

SITES = {
    "gallery": "gallery-2d/gallery.dat",
    "slagdump": "slagdump-topography/slagdump.ohm",
    "bedrock": "bedrock-2d/bedrock.dat",
    "mulda": "mulda-timelapse/MuldaA-2008-05-09.data",
}
LATER = {"mulda": "MuldaA-2008-08-05.data"}


def ours(path: Path, later: Path | None) -> dict[str, Any]:
    import ohmscope as om
    from daq.surveys import Survey, read_survey
    from recon.field.inversion import misfits

    scheme = om.Scheme.named("wenner", 8)
    small = Survey(scheme, np.linspace(1, 0.5, len(scheme)), np.outer(range(8), [1.0, 0, 0]))
    om.invert(small, error=0.1).sweep(small)

    survey = read_survey(path)
    start = time.process_time()
    study = om.invert(survey, no_ip=True)
    result = {"coverage": study.coverage, "seconds": time.process_time() - start}
    result |= {"chi2": study.chi2, "centres": study.centres, "resistivity": study.resistivity}
    if later:
        sweep, start = read_survey(later), time.process_time()
        study.sweep(survey)
        result["set_up"], seconds = time.process_time() - start, []
        for _ in range(9):
            start = time.process_time()
            image = study.sweep(sweep)
            seconds.append(time.process_time() - start)
        readings, exact = study.later(sweep), study.inversion.ground.voltages(image.resistivity)
        residuals = misfits(readings.kept, exact, readings.quality.relative_error)
        result |= {"step": statistics.median(seconds), "step_chi2": np.nanmean(residuals**2)}
        assert image.relinearisations == 0, "the repeats would not be the first one's work"
    return result | {"megabytes": peak_megabytes()}


def peer(path: Path, later: Path | None) -> dict[str, Any]:
    from pygimli.physics import ert

    data = ert.load(str(path))
    start = time.process_time()
    if data.haveData("r"):
        data["k"] = ert.createGeometricFactors(data, numerical=True, skipCache=True)
        data["rhoa"] = data["r"] * data["k"]
    else:
        data["k"] = ert.createGeometricFactors(data, numerical=False, skipCache=True)
    if not data.haveData("err"):
        data["err"] = np.full(data.size(), 0.03)
    manager = ert.ERTManager(data)
    model = np.array(manager.invert(verbose=False))
    result = {"coverage": np.array(manager.coverage()), "seconds": time.process_time() - start}
    centres = np.array(manager.paraDomain.cellCenters())[:, :2]
    result |= {"chi2": manager.inv.chi2(), "centres": centres}
    result["resistivity"] = np.array(manager.paraModel(model))
    if later:
        sweep = ert.load(str(later))
        start = time.process_time()
        apparent = sweep["r"] * data["k"]
        manager.inv.run(apparent, sweep["err"], startModel=model, isReference=True, lam=20)
        result |= {"step": time.process_time() - start, "step_chi2": manager.inv.chi2()}
    return result | {"megabytes": peak_megabytes()}


def correlation(own: dict[str, Any], other: dict[str, Any]) -> float:
    """Of log resistivity, at the better covered half of the other's cells."""
    from scipy.spatial import KDTree

    seen = other["coverage"] > np.median(other["coverage"])
    nearest = KDTree(own["centres"]).query(other["centres"][seen])[1]
    logarithms = np.log([own["resistivity"][nearest], other["resistivity"][seen]])
    return float(np.corrcoef(logarithms)[0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", default=["bedrock", "mulda"], help=", ".join(SITES))
    parser.add_argument("--data", type=Path, default=public_data())
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    if arguments.data is None or not set(arguments.sites) <= set(SITES):
        parser.error(f"give --data DIR, and sites among {', '.join(SITES)}")
    # With more threads of its own, pyGIMLi can silently return its starting model.
    os.environ.update(BERT_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    programs = {"ohmscope": ours} | ({} if arguments.no_peer else {"pyGIMLi": peer})
    for site in arguments.sites:
        path, results = arguments.data / "ert" / SITES[site], []
        later = path.with_name(LATER[site]) if site in LATER else None
        for name, program in programs.items():
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                results.append(result := pool.submit(program, path, later).result())
            line = "{seconds:6.2f} s, chi2 {chi2:.2f}, {megabytes:.0f} MB"
            line += "; a sweep {step:.3f} s, chi2 {step_chi2:.2f}" if later else ""
            line += ", after {set_up:.2f} s of set-up" if "set_up" in result else ""
            print(f"{site:<9}{name:<9}{line.format(**result)}", flush=True)
        if len(results) == 2:
            own, other = results
            line = f"{other['seconds'] / own['seconds']:.1f} times faster"
            line += f"; a sweep {other['step'] / own['step']:.0f} times" if later else ""
            print(f"{site:<18}{line}; correlation {correlation(own, other):.3f}", flush=True)


if __name__ == "__main__":
    main()
