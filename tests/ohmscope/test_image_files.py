import json

import meshio
import numpy as np
import pytest
from PIL import Image

from firmware_protocol.scheme import Scheme
from ohmscope import console
from ohmscope.images import files
from recon.model import Model

COARSE = ["--elements", 300, "--pixels", 16]


@pytest.fixture(autouse=True)
def _source(make_get, tmp_path):
    make_get(tmp_path / "$in^$.get", frames=5)
    make_get(tmp_path / "one.get", frames=1)


def test_an_absolute_image_needs_no_reference_and_shows_progress(cli, monkeypatch):
    monkeypatch.setattr(console, "PROGRESS_SECONDS", 0)
    printed = cli("reconstruct", "one.get", "--absolute", *COARSE, "--out", "x.npz", "--json")
    assert "arbitrary units" in " ".join(json.loads(printed.out)["assumptions"])
    assert "Gauss-Newton, iteration 1" in printed.err
    with np.load("x.npz") as stored:
        assert stored["unit"] == "arbitrary"
        ratio = stored["conductivity"] / np.exp(stored["images"])
        assert np.nanstd(ratio) < 1e-4 * np.nanmean(ratio)


def test_a_doubt_reaches_the_user(cli):
    words = ["--method", "gradient-descent", "--iterations", 1, "--out", "x.npz", "--json"]
    result = json.loads(cli("reconstruct", "$in^$.get", *COARSE, *words).out)
    assert any("did not converge" in text for text in result["warnings"])


def test_a_mesh_file_holds_the_chosen_frame(cli, refusal):
    words = ["reconstruct", "$in^$.get", *COARSE, "--reference", "one.get"]
    assert "Frame 5 of 5" in cli(*words, "--out", "most.vtu").err
    cli(*words, "--frame", 2, "--out", "second.vtu")
    for name, rise in (("most.vtu", 1.04), ("second.vtu", 1.01)):
        values = meshio.read(name).cell_data["image"][0]
        assert values.mean() == pytest.approx(-np.log(rise), rel=0.2)
    assert "1 to 5" in refusal(*words, "--frame", 6, "--out", "none.vtu")


def test_pictures_and_bounded_animations(cli, monkeypatch):
    monkeypatch.setattr(files, "MOST_ANIMATED", 3)
    assert "one frame in 2" in cli("reconstruct", "$in^$.get", *COARSE, "--out", "x.gif").err
    cli("reconstruct", "$in^$.get", *COARSE, "--out", "x.png")
    with Image.open("x.gif") as animation, Image.open("x.png") as still:
        assert animation.n_frames == 3
        red, _, blue = np.asarray(still.convert("RGB"), int)[still.height // 2, still.width // 3]
        assert abs(red - blue) > 30


def test_complex_images_are_stored_in_two_parts(cli, refusal):
    scheme, admittivity = Scheme.adjacent(8), 0.5 + 0.2j
    np.savez(
        "body.npz",
        voltages=Model.disc(8, 900, conductivity=admittivity).voltages(scheme, current=0.01)[None],
        quadrupoles=scheme.quadrupoles,
        counter=[0],
        time=[0.0],
        unit="V",
        currents=np.full(scheme.readings, 0.01),
        frequencies=[1e6],
    )
    cli("reconstruct", "body.npz", "--absolute", "--complex", *COARSE, "--out", "x.npz")
    with np.load("x.npz") as stored:
        assert stored["phase"].dtype == stored["images"].dtype == np.float32
        assert np.nanmedian(stored["conductivity"]) == pytest.approx(0.5, rel=0.05)
        assert np.nanmedian(stored["susceptivity"]) == pytest.approx(0.2, rel=0.05)
        assert np.nanmedian(stored["permittivity"]) == pytest.approx(3595, rel=0.05)
    assert "complex readings" in refusal(
        "reconstruct", "$in^$.get", *COARSE, "--complex", "--out", "y.npz"
    )
