import csv

import numpy as np
import pytest
from scipy import ndimage

from firmware_protocol.scheme import Scheme
from recon.model import Model


@pytest.fixture(scope="session")
def scheme():
    return Scheme.adjacent(16)


@pytest.fixture(scope="session")
def disc():
    return Model.disc(16, 2800)


@pytest.fixture(scope="session")
def fine_disc():
    """Data to be imaged come from here, never from the mesh that images them."""
    return Model.disc(16, 7000)


@pytest.fixture(scope="session")
def lungs():
    def conductivity(model, value=0.5):
        x, y = model.centres.T
        return np.where(((np.abs(x) - 0.45) / 0.25) ** 2 + (y / 0.45) ** 2 < 1, value, 1.0)

    return conductivity


@pytest.fixture(scope="session")
def spot():
    def conductivity(model, centre, value, radius=0.2):
        return np.where(np.linalg.norm(model.centres - centre, axis=1) < radius, value, 1.0)

    return conductivity


@pytest.fixture(scope="session")
def kit4_targets(data):
    with (data / "eit" / "kit4_tank" / "targets.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="session")
def distance_to_peak():
    """In radii, from one of `kit4_targets` to the nearest strong peak of its sign."""

    def distance(target, pixels, grid):
        pixels = np.nan_to_num(pixels)
        signed = pixels if target["kind"] == "conductive" else -pixels
        peaks = (signed == ndimage.maximum_filter(signed, 5)) & (signed > 0.3 * abs(pixels).max())
        place = float(target["x_over_radius"]), float(target["y_over_radius"])
        return np.linalg.norm(grid.points[peaks] / 0.14 - place, axis=1).min()

    return distance


@pytest.fixture
def noisy():
    generator = np.random.default_rng(1)
    return lambda voltages, level=1e-3: voltages * generator.normal(1, level, np.shape(voltages))
