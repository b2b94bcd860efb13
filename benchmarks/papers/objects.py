"""Where a few small objects are: found in an image, then fitted to the readings.

An image is the smoothest change that explains the readings, so a model error can draw its peaks
aside. Knowing that the change is a few compact objects pins them down better.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.optimize import least_squares

from firmware_protocol.errors import InputError
from firmware_protocol.scheme import Scheme
from recon.geometry.mesh import Mesh
from recon.geometry.pixels import PixelGrid
from recon.inverse.prior import body_radius
from recon.model import Model

_GRID = 45
_NEIGHBOURHOOD = 7

# The standard deviation of the bump that stands for an object, as a share of the body's radius.
_WIDTH = 0.1


@dataclass(frozen=True, eq=False)
class Objects:
    centres: NDArray[np.float64]
    """(objects, dimensions), metres."""
    strengths: NDArray[np.float64]
    """Each one's integral of ln(σ / σ_reference), to first order: negative if resistive."""
    unexplained: float
    """The share of the readings' change that is left. Near 1, the objects are not to be trusted."""


def peaks(model: Model, values: NDArray[np.floating], count: int) -> NDArray[np.float64]:
    """(at most `count`, dimensions): an image's highest local maxima. Negate it for minima."""
    grid = _grid(model.mesh)
    pixels = np.nan_to_num(grid.render(values))
    highest = (pixels == ndimage.maximum_filter(pixels, _NEIGHBOURHOOD)) & (pixels > 0)
    return grid.points[highest][np.argsort(-pixels[highest])[:count]]


@lru_cache(maxsize=1)
def _grid(mesh: Mesh) -> PixelGrid:
    """Finding each voxel's element takes far longer than a picture does."""
    return PixelGrid(mesh, _GRID, _GRID)


def fit_objects(
    model: Model, scheme: Scheme, reference: ArrayLike, voltages: ArrayLike, starts: ArrayLike
) -> Objects:
    """Move objects from `starts` (objects, dimensions) until they best explain the change.

    The frames are real, signed or magnitudes, in any one unit. NaN is a missing reading.
    """
    first = np.asarray(starts, dtype=np.float64)
    if first.ndim != 2 or first.shape[1] != model.mesh.dimensions or not first.size:
        raise InputError(f"The starts must be points with {model.mesh.dimensions} coordinates.")
    frames = [np.asarray(reference), np.asarray(voltages)]
    if any(frame.shape != (scheme.readings,) or frame.dtype.kind not in "iuf" for frame in frames):
        raise InputError(f"Each frame must be {scheme.readings} real numbers, one a reading.")
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = frames[1] / frames[0] - 1
    kept = np.isfinite(relative) & ~scheme.touches_drive
    if kept.sum() <= first.size + len(first) or not relative[kept].any():
        raise InputError("Too few readings differ from the reference to place these objects.")
    expected = model.voltages(scheme).real
    # A reading near zero changes by a large share that means little.
    scales = np.hypot(expected, 0.1 * np.median(np.abs(expected)))
    change = (relative * expected / scales)[kept]
    slopes = ((model.jacobian(scheme) * model.conductivity).real / scales[:, None])[kept]
    width = _WIDTH * body_radius(model.mesh)

    def explain(places: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        squares = ((model.centres[:, None] - places.reshape(first.shape)) ** 2).sum(axis=2)
        bumps = np.exp((squares.min(axis=0) - squares) / (2 * width**2))
        columns = slopes @ (bumps / (model.volumes @ bumps))
        strengths = np.linalg.lstsq(columns, change)[0]
        return (change - columns @ strengths) / np.linalg.norm(change), strengths

    low, high = (np.tile(end(model.mesh.nodes, axis=0), len(first)) for end in (np.min, np.max))
    start = np.clip(first.ravel(), low, high)
    found = least_squares(lambda x: explain(x)[0], start, bounds=(low, high), x_scale=width).x
    left, strengths = explain(found)
    return Objects(found.reshape(first.shape), strengths, float(np.linalg.norm(left)))
