import numpy as np
import pytest
from scipy.io import loadmat

import ohmscope as om
from ohmscope.cli import main
from recon.segmentation.labels import challenge_score

SCHEME = om.Scheme.adjacent(16)


def measure(model, *discs, seed=0, level=1.0):
    conductivity = level * model.conductivity
    for x, y, radius, ratio in discs:
        conductivity[np.hypot(*(model.centres - (x, y)).T) < radius] *= ratio
    voltages = model.voltages(SCHEME, conductivity)
    return voltages * np.random.default_rng(seed).normal(1, 1e-3, len(voltages))


def assert_found(result, *discs, within=0.04):
    assert len(result.objects) == len(discs)
    for found, (x, y, radius, ratio) in zip(result.objects, discs, strict=True):
        assert found.label == (1 if ratio < 1 else 2)
        assert found.centre == pytest.approx((x, y), abs=within)
        assert np.sqrt(found.area / np.pi) == pytest.approx(radius, abs=within)


@pytest.fixture(scope="module")
def tank():
    return om.Model.disc(16, 5000)


@pytest.fixture(scope="module")
def coarse():
    return om.Model.disc(16, 1200)


@pytest.fixture(scope="module")
def segmenter(tank, coarse):
    return om.Segmenter(coarse, SCHEME, measure(tank, seed=1))


def test_plastic_and_metal_are_found_in_warmer_water(tank, segmenter):
    discs = (-0.4, 0.3, 0.28, 1e-3), (0.45, -0.2, 0.2, 1e3)
    result = segmenter(measure(tank, *discs, level=1.04))
    assert_found(result, *discs)
    assert result.labels[22, 19] == 1
    assert result.labels[38, 46] == 2
    assert not result.labels[np.isnan(result.pixels)].any()
    assert result.trust > 0.9


@pytest.mark.parametrize("ratio", [0.5, 2.0])
def test_a_faint_object_keeps_its_size_and_contrast(tank, segmenter, ratio):
    disc = 0.3, 0.3, 0.4, ratio
    result = segmenter(measure(tank, disc))
    assert_found(result, disc, within=0.06)
    assert result.objects[0].ratio == pytest.approx(ratio, rel=0.3)


def test_without_an_object_nothing_is_labelled(tank, segmenter):
    result = segmenter.batch([measure(tank, seed=1), measure(tank, seed=2, level=0.95)])
    assert result.labels.shape == (2, 64, 64)
    assert not result.labels.any()
    assert result.objects == ((), ())


def test_missing_and_wild_readings_are_passed_over(tank, coarse):
    disc = 0.1, -0.4, 0.25, 1e-3
    reference, frame = measure(tank, seed=1), measure(tank, disc)
    reference[(SCHEME.quadrupoles == 1).any(axis=1)] = np.nan
    frame[(SCHEME.quadrupoles == 2).any(axis=1)] = np.nan
    frame[100] *= 30
    assert_found(om.Segmenter(coarse, SCHEME, reference)(frame), disc)


@pytest.mark.parametrize("change", [np.abs, lambda voltages: voltages * 4e5 * np.exp(2j)])
def test_unit_sign_and_phase_do_not_matter(tank, coarse, change):
    disc = 0.1, -0.4, 0.25, 1e3
    segmenter = om.Segmenter(coarse, SCHEME, change(measure(tank, seed=1)))
    assert_found(segmenter(change(measure(tank, disc))), disc)


def test_a_rectangle_off_the_origin_with_point_electrodes():
    options = {"outline": [(2, 0), (4.4, 0), (4.4, 1.6), (2, 1.6)], "electrode_model": "point"}
    body, disc = om.Model.polygon(elements=4000, **options), (3.6, 0.9, 0.3, 1e-3)
    segmenter = om.Segmenter(om.Model.polygon(elements=1200, **options), SCHEME, measure(body))
    assert_found(segmenter(measure(body, disc, seed=1)), disc)


def test_a_frame_with_no_readings_is_doubted(segmenter):
    with pytest.warns(om.DataWarning, match="Too few readings"):
        result = segmenter(np.full(SCHEME.readings, np.nan))
    assert not result.labels.any()
    assert np.isnan(result.pixels).all()


def test_a_change_that_no_objects_explain_is_doubted(tank, segmenter):
    waves = np.exp(0.5 * np.sin(6 * tank.centres[:, 0]))
    with pytest.warns(om.DataWarning, match="doubtful"):
        segmenter(tank.voltages(SCHEME, waves))


def test_bad_input_is_refused(coarse, segmenter):
    with pytest.raises(om.InputError, match="0 usable readings"):
        om.Segmenter(coarse, SCHEME, np.zeros(SCHEME.readings))
    with pytest.raises(om.InputError, match=r"shape \(208,\)"):
        segmenter(np.ones(3))
    with pytest.raises(om.InputError, match="real conductivity"):
        om.Segmenter(om.Model.disc(16, 1200, conductivity=1 + 1j), SCHEME, np.ones(208))


def test_the_command_labels_a_challenge_target(data, tmp_path):
    folder, out = data / "eit" / "ktc2023_training", tmp_path / "objects.npz"
    files = [str(folder / "data2.mat"), "--reference", str(folder / "ref.mat"), "--out", str(out)]
    assert main(["reconstruct", *files, "--model", "ktc2023", "--segment", "--pixels", "256"]) == 0
    with np.load(out) as stored:
        assert stored["labels"].shape == stored["images"].shape == (1, 256, 256)
        truth = loadmat(folder / "truth_2024" / "true2.mat")["truth"]
        assert challenge_score(truth, stored["labels"][0]) > 0.85


def test_the_command_leaves_out_an_excluded_electrode(data, tmp_path, capsys):
    folder = data / "eit" / "kit4_tank"
    tank = om.load(folder / "datamat_4_1.mat")
    touched = (tank.scheme.quadrupoles == 5).any(axis=1)
    frames = tank.voltages * np.where(touched, [[1], [1.02]], 1)
    for name, voltages in (
        ("tank", frames),
        ("empty", om.load(folder / "datamat_1_0.mat").voltages),
    ):
        np.savez(tmp_path / name, voltages=voltages, quadrupoles=tank.scheme.quadrupoles)
    words = ["reconstruct", tmp_path / "tank.npz", "--reference", tmp_path / "empty.npz"]
    words += ["--model", "kit4", "--elements", 600, "--segment", "--out", tmp_path / "out.npz"]
    assert main([*map(str, words), "--exclude", "17"]) == 2
    assert "no electrode 17" in capsys.readouterr().err
    assert main([*map(str, words), "--exclude", "5"]) == 0
    with np.load(tmp_path / "out.npz") as stored:
        np.testing.assert_array_equal(*stored["images"])
        assert stored["labels"].any()
        assert np.flatnonzero(stored["masked"][1]).tolist() == [4]


def test_a_named_method_is_labelled_by_a_threshold(data, tmp_path, capsys):
    folder, out = data / "eit" / "kit4_tank", tmp_path / "objects.npz"
    words = ["reconstruct", str(folder / "datamat_4_1.mat"), "--segment", "--out", str(out)]
    assert main([*words, "--absolute"]) == 2
    assert "name a --method" in capsys.readouterr().err
    words += ["--reference", str(folder / "datamat_1_0.mat"), "--elements", "600"]
    assert main([*words, "--method", "linear"]) == 0
    with np.load(out) as stored:
        assert stored["labels"][0, 11, 29] == 2
        assert stored["labels"][0, 40, 40] == 1
