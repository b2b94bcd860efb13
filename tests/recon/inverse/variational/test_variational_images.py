import numpy as np
import pytest

import ohmscope as om
from recon.inverse.variational.formulations import FORMULATIONS
from recon.presets import build_imager
from recon.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")

ADJACENT = om.Scheme.adjacent(8)
PAIRS = [(k, k % 8 + 1) for k in range(1, 9)]
WHOLE = om.Scheme.from_table([(*drive, *sense) for drive in PAIRS for sense in PAIRS])
PLACE = (0.3, 0.4)


@pytest.fixture(scope="module")
def coarse():
    return om.Model.disc(8, 300)


@pytest.fixture(scope="module")
def measured(spot):
    fine = om.Model.disc(8, 1500)

    def frames(scheme, value=3.0):
        noise = np.random.default_rng(0).normal(1, 1e-3, (2, scheme.readings))
        body = spot(fine, PLACE, value, 0.3)
        return noise * [fine.voltages(scheme), fine.voltages(scheme, body)]

    return frames


@pytest.mark.parametrize("method", FORMULATIONS)
def test_each_method_images_plain_adjacent_data(coarse, measured, method):
    reference, frame = measured(ADJACENT)
    imager = om.Imager(coarse, ADJACENT, reference, method, noise=0.01)
    assert any("fix 20 of the 28 numbers" in note for note in imager.notes)
    image = imager(frame)
    assert np.linalg.norm(coarse.centres[image.values.argmax()] - PLACE) < 0.2
    assert image.values.max() > max(0.5, -2 * image.values.min())
    assert image.trust > 0.8


def test_no_change_and_missing_readings(coarse, measured):
    reference, frame = measured(ADJACENT)
    imager = om.Imager(coarse, ADJACENT, reference, "constrained")
    assert np.abs(imager(reference).values).max() < 0.01
    frame[:3] = np.nan
    assert np.linalg.norm(coarse.centres[imager(frame).values.argmax()] - PLACE) < 0.2


def test_an_unfinished_or_impossible_frame_is_flagged(coarse, measured):
    reference, frame = measured(ADJACENT)
    imager = om.Imager(coarse, ADJACENT, reference, "constrained", iterations=2)
    with pytest.warns(om.DataWarning, match="did not converge"):
        assert imager(frame).trust < 0.3
    with pytest.warns(om.DataWarning):
        assert imager(-frame).trust < 0.1


def test_complex_admittivity_is_refused():
    model = om.Model.disc(8, 150, conductivity=1 + 0.2j, contact_impedance=0.01)
    voltages = model.voltages(ADJACENT)
    with pytest.raises(om.InputError, match="real conductivity only"):
        om.Imager(model, ADJACENT, voltages, "equation-error")
    with pytest.raises(om.InputError, match="real conductivity only"):
        om.feasibility(model, ADJACENT, voltages)


def test_an_object_is_found_in_three_dimensions(spot):
    fine, coarse = (om.Model.cylinder(12, elements, rings=2) for elements in (3000, 700))
    scheme, place = om.Scheme.adjacent(12), (0.5, 0.0, 1.3)
    imager = om.Imager(coarse, scheme, fine.voltages(scheme), "constrained")
    values = imager(fine.voltages(scheme, spot(fine, place, 0.3, 0.4))).values
    weights = coarse.volumes * (values < values.min() / 2)
    assert np.linalg.norm(np.average(coarse.centres, 0, weights) - place) < 0.25


@pytest.mark.parametrize("scheme", [WHOLE, ADJACENT], ids=["driven", "undriven"])
def test_feasibility_tells_too_low_from_too_high(coarse, measured, spot, scheme):
    reference, frame = measured(scheme)
    truth = spot(coarse, PLACE, 3.0, 0.3)

    def verdict(conductivity):
        result = om.feasibility(coarse, scheme, frame, conductivity, reference=reference)
        assert bool(result.notes) == (scheme is ADJACENT)
        return result.dirichlet_feasible, result.thomson_feasible

    assert verdict(truth) == (True, True)
    assert verdict(0.8 * truth) == (False, True)
    assert verdict(1.2 * truth) == (True, False)
    assert verdict(spot(coarse, np.negative(PLACE), 3.0, 0.3)) == (False, False)


def test_the_map_is_feasible_at_the_truth_and_monotone(coarse):
    result = om.feasibility(coarse, WHOLE, coarse.voltages(WHOLE, 2.0), 2.0)
    left = coarse.centres[:, 0] < 0
    plane = result.map([left, ~left], [0.5, 1, 2])
    assert np.argwhere((plane.dirichlet >= 0) & (plane.thomson >= 0)).tolist() == [[1, 1]]
    assert (np.diff(plane.dirichlet, axis=0) > 0).all()
    assert (np.diff(plane.thomson, axis=1) < 0).all()


@pytest.mark.parametrize(("method", "case"), [("constrained", "4_1"), ("equation-error", "2_2")])
def test_kit4_objects_appear(data, kit4_targets, distance_to_peak, method, case):
    folder = data / "eit" / "kit4_tank"
    empty, full = (om.load(folder / f"datamat_{name}.mat") for name in ("1_0", case))
    imager = build_imager(Settings("kit4", 800, method=method), empty.scheme, empty.voltages[0])
    pixels = imager(full.voltages[0]).pixels
    targets = [target for target in kit4_targets if target["case"] == case]
    assert len(targets) == 2
    for target in targets:
        assert distance_to_peak(target, pixels, imager.grid) < 0.2
