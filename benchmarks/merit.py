"""The GREIT figures of merit of every method, and of pyEIT's, at equal noise figure.

    python -m benchmarks.merit [NAME...] [--noise-figure 0.5]

Every method is a black box from readings to 64 × 64 pixels. Its regularisation is adjusted until
its measured noise figure is the wanted one. The targets are simulated on a much finer mesh.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_limits

import ohmscope as om
from recon.geometry.mesh import Mesh
from recon.geometry.pixels import PixelGrid
from recon.methods import METHODS

Doubles = NDArray[np.float64]
Method = Callable[[Doubles], Doubles]
"""From the readings' ratios to the reference, to pixels."""

PIXELS = 64
RADII = (0.0, 0.2, 0.4, 0.6, 0.8)
TARGET_RADIUS = 0.05
DRAWS = 8
ROUNDS = 7
SECONDS_TO_ADJUST = 10.0

# Narrow electrodes where pyEIT has its points, so that neither side's model is favoured.
RING = {"first_electrode": 270.0, "electrode_width": 0.05}

_SIDE = (np.arange(PIXELS) + 0.5) / PIXELS * 2 - 1
POINTS = np.stack(np.meshgrid(_SIDE, -_SIDE), axis=-1)
INSIDE = np.linalg.norm(POINTS, axis=-1) < 0.99


class Bench:
    def __init__(self) -> None:
        from pyeit.eit import protocol

        self.protocol = protocol.create(16, dist_exc=1, step_meas=1, parser_meas="rotate_meas")
        drives = np.repeat(self.protocol.ex_mat, 13, axis=0)
        senses = self.protocol.meas_mat.reshape(208, -1)[:, :2]
        self.scheme = om.Scheme(np.hstack([drives, senses]) + 1, 16)
        self.model, body = om.Model.disc(16, 2800, **RING), om.Model.disc(16, 20_000, **RING)
        self.reference = body.voltages(self.scheme)
        # Each at another angle, so that some lie under an electrode and some between two.
        self.places = [r * np.array([np.cos(9 * r), np.sin(9 * r)]) for r in RADII]
        targets = [np.linalg.norm(body.centres - p, axis=1) < TARGET_RADIUS for p in self.places]
        self.areas = np.array([body.volumes @ target for target in targets])
        self.ratios = [body.voltages(self.scheme, 1.0 + t) / self.reference for t in targets]
        self.noise = np.random.default_rng(0).normal(size=(DRAWS, 208))

    def noise_figure(self, method: Method) -> float:
        """For the central target, with white noise of a tenth of its mean relative signal."""
        ratios = self.ratios[0]
        clean, level = method(ratios)[INSIDE], 0.1 * np.abs(ratios - 1).mean()
        errors = [method(ratios + level * draw)[INSIDE] - clean for draw in self.noise]
        return float(10 * np.sqrt(np.mean(np.square(errors))) / np.abs(clean).mean())

    def adjusted(
        self, make: Callable[[float], Method], setting: float, wanted: float
    ) -> tuple[Method, float]:
        """By the secant method in logarithms; the nearest found, with its noise figure."""
        tried: list[tuple[float, float, Method]] = []
        place, slope, start = np.log(setting), -0.4, time.process_time()
        for _ in range(ROUNDS):
            method = make(float(np.exp(place)))
            miss = np.log(max(self.noise_figure(method), 1e-9) / wanted)
            if tried:
                slope = (miss - tried[-1][1]) / (place - tried[-1][0])
            tried.append((place, miss, method))
            # A method with no such setting shows no slope.
            late = time.process_time() - start > SECONDS_TO_ADJUST and len(tried) > 2
            if abs(miss) < 0.02 or abs(slope) < 1e-3 or late:
                break
            place -= np.clip(miss / min(slope, -0.1), -2.5, 2.5)
        _, miss, method = min(tried, key=lambda each: abs(each[1]))
        return method, float(wanted * np.exp(miss))

    def ours(self, factor: float, **choices: Any) -> Method:
        imager = self.imager(regularisation=factor, **choices)
        return lambda ratios: np.nan_to_num(imager.aside(self.reference * ratios).pixels)

    def imager(self, **choices: Any) -> om.Imager:
        errors: dict[str, Any] = {"noise": 1e-5, "model_error": 0.05, "pixels": PIXELS}
        return om.Imager(self.model, self.scheme, self.reference, **errors, **choices)

    def pyeit(self, name: str) -> Callable[[float], Method]:
        from pyeit import mesh
        from pyeit.eit import bp, greit, jac

        disc = mesh.create(16, h0=0.05)
        grid = PixelGrid(Mesh(disc.node[:, :2], disc.element), PIXELS)
        kind = {"JAC": jac.JAC, "BP": bp.BP, "GREIT": greit.GREIT}[name]
        reference = kind(disc, self.protocol).fwd.solve_eit()

        def make(setting: float) -> Method:
            solver = kind(disc, self.protocol)
            if name == "BP":
                solver.setup()
            else:
                solver.setup(p=0.5, lamb=setting, perm=1, jac_normalized=True)

            def image(ratios: Doubles) -> Doubles:
                values = solver.solve(reference * ratios, reference, normalize=True).real
                if name == "GREIT":
                    axes, values = (solver.yg[:, 0], solver.xg[0]), values.reshape(solver.xg.shape)
                    at = RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)
                    return at(POINTS[..., ::-1])
                cells = values[disc.element].mean(axis=1) if name == "BP" else values
                return np.nan_to_num(grid.render(cells))

            return image

        return make

    def row(self, name: str, method: Method, noise_figure: float) -> str:
        images = [method(ratios)[INSIDE] for ratios in self.ratios]
        sign = np.sign(images[0][np.abs(images[0]).argmax()])
        if any((sign * image).max() <= 0 for image in images):
            return f"| {name} | {noise_figure:.2f} | A target does not appear | | | | |"
        amplitude, *others = np.transpose(
            [figures(sign * image, place) for image, place in zip(images, self.places, strict=True)]
        )
        amplitude = amplitude / self.areas / (amplitude[0] / self.areas[0])
        means = " | ".join(f"{np.abs(each).mean():.3f}" for each in others)
        spread = f"{amplitude.min():.2f} to {amplitude.max():.2f}"
        return f"| {name} | {noise_figure:.2f} | {spread} | {means} |"


def figures(image: Doubles, place: Doubles) -> tuple[float, ...]:
    """Amplitude, position error, resolution, shape deformation and ringing, inside the body."""
    points = POINTS[INSIDE]
    quarter = image >= image.max() / 4
    centre = points[quarter].mean(axis=0)
    disc = np.linalg.norm(points - centre, axis=1) <= np.sqrt(quarter.sum() / np.pi) * 2 / PIXELS
    return (
        float(image.sum()),
        float(np.linalg.norm(centre - place)),
        float(np.sqrt(quarter.mean())),
        float((quarter & ~disc).sum() / quarter.sum()),
        float(-image[~disc & (image < 0)].sum() / image[disc].sum()),
    )


def main() -> None:
    ours: dict[str, dict[str, Any]] = {name: {"method": name} for name in METHODS}
    ours |= {f"quadratic, {prior}": {"prior": prior} for prior in ("noser", "laplace")}
    ours["quadratic, all unknowns"] = {"unknowns": ["contacts", "outline", "positions"]}
    names = [*ours, "pyEIT JAC", "pyEIT GREIT", "pyEIT BP"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="; ".join(names))
    parser.add_argument("--noise-figure", type=float, default=0.5)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names):
        parser.error(f"there is no method {min(unknown)!r}")

    warnings.simplefilter("ignore", om.DataWarning)
    bench, wanted = Bench(), arguments.noise_figure
    print("| Method | NF | AR | PE | RES | SD | RNG |\n|---|---|---|---|---|---|---|")
    for name in arguments.names or names:
        try:
            if name in ours:
                make: Callable[[float], Method] = partial(bench.ours, **ours[name])
                start = bench.imager(noise_figure=wanted, **ours[name]).regularisation
            else:
                make, start = bench.pyeit(name.split()[1]), 0.1
            print(bench.row(name, *bench.adjusted(make, start, wanted)), flush=True)
        except om.InputError as error:
            print(f"| {name} | refuses: {error} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
