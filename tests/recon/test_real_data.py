"""Untouched defaults on public measurements."""

import numpy as np
import pytest
from scipy import ndimage

from daq.formats import load
from recon.presets import build_imager
from recon.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def kit4(data, kit4_targets):
    folder = data / "eit" / "kit4_tank"
    cases = (target["case"] for target in kit4_targets)
    frames = {case: load(folder / f"datamat_{case}.mat").voltages[0] for case in cases}
    empty = load(folder / "datamat_1_0.mat")
    imagers = {
        method: build_imager(Settings("kit4", method=method), empty.scheme, empty.voltages[0])
        for method in ("linear", "quadratic")
    }
    return frames, empty, imagers


def test_every_kit4_object_appears_in_its_place_with_its_sign(kit4, kit4_targets, distance_to_peak):
    frames, _, imagers = kit4
    imager = imagers["quadratic"]
    assert len(kit4_targets) == 24
    for target in kit4_targets:
        pixels = imager(frames[target["case"]]).pixels
        assert distance_to_peak(target, pixels, imager.grid) < 0.2, target


@pytest.mark.parametrize("relative", [True, False])
def test_the_correction_lowers_the_true_misfit_on_kit4(kit4, relative):
    frames, empty, imagers = kit4
    model, scheme, reference = imagers["linear"].model, empty.scheme, empty.voltages[0]
    weights = ~scheme.touches_drive / (reference if relative else 1)
    gains = reference / model.voltages(scheme)

    def misfit(method, frame):
        conductivity = model.conductivity * np.exp(imagers[method](frame).values)
        return np.linalg.norm(weights * (gains * model.voltages(scheme, conductivity) - frame))

    ratios = np.array([misfit("quadratic", v) / misfit("linear", v) for v in frames.values()])
    assert len(ratios) == 14
    assert (ratios < 1).sum() >= 12
    assert ratios.max() <= 1.05


@pytest.mark.parametrize(
    ("name", "direction", "right_share"),
    [
        ("chest_healthy_adult/vivo150905_t1_001.get", "ccw", 0.62),
        ("chest_healthy_adult/vivo150905_t1_002.get", "ccw", 0.49),
        ("chest_healthy_adult/vivo150905_t1_004.get", "ccw", 0.58),
        ("chest_healthy_adult/vivo150905_t1_005.get", "ccw", 0.53),
        ("chest_neonates/P04P-1016.get", "cw", 0.65),
    ],
)
def test_real_chests_show_two_lungs_the_right_way_round(data, name, direction, right_share):
    recording = load(data / "eit" / name)
    reference = recording.voltages.mean(axis=0)
    imager = build_imager(Settings("chest", direction=direction), recording.scheme, reference)
    images = imager.batch(recording.voltages).pixels
    filling = (recording.voltages / reference).mean(axis=1)
    empty, full = np.quantile(filling, [0.1, 0.9])
    tidal = np.nan_to_num(
        images[filling < empty].mean(axis=0) - images[filling > full].mean(axis=0)
    )
    lungs = np.where(tidal > 0.2 * tidal.max(), tidal, 0)
    assert lungs[:, :32].sum() / lungs.sum() == pytest.approx(right_share, abs=0.1)
    peaks = (tidal == ndimage.maximum_filter(tidal, 9)) & (tidal > 0.35 * tidal.max())
    assert peaks[:, 6:30].any()
    assert peaks[:, 34:58].any()
