"""Every later release must use stored-0.1/ as it is. Never write those files anew.

They are what version 0.1 stored of the simulator. The digests were taken with plain h5py.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ohmscope as om
from daq.recording import read_images
from daq.stream import Gap, RegionDrawn
from tests.daq.test_format_1 import digest

STORED = Path(__file__).with_name("stored-0.1")

pytestmark = pytest.mark.filterwarnings("error::firmware_protocol.errors.DataWarning")


def test_a_rotated_and_resumed_recording(cli):
    recording = om.load(STORED / "resumed")
    assert digest(recording.voltages) == "434231450f27ea00"
    assert recording.counter.tolist() == [*range(11), *range(19, 30)]
    assert list(recording.marks) == [(11, "again")]
    events = {type(event): event for event in recording.events}
    assert (events[Gap].index, events[Gap].missing) == (11, 8)
    assert events[RegionDrawn].corners == ((0, 0), (0.5, 0), (0.5, 1))

    cli("reconstruct", STORED / "resumed", "--out", "images.npz")
    with np.load("images.npz") as made:
        assert made["images"].shape == (22, 12, 12)
        assert made["valid"].all()


def test_a_capture():
    heard, recorded = om.load(STORED / "capture.txt"), om.load(STORED / "resumed")
    np.testing.assert_array_equal(heard.voltages[:11], recorded.voltages[:11])


def test_a_field_site_and_its_baseline(cli, tmp_path):
    site = shutil.copytree(STORED / "field", tmp_path / "site")
    assert digest(om.load(site).voltages) == "76d45e737b9dcfa9"
    assert digest(read_images(site).pixels) == "65d36dde91ae5f61"

    [baseline] = site.glob("baseline-*.npz")
    flags = ["--baseline", baseline, "--out", "later", "--no-pictures", "--json"]
    result = json.loads(cli("invert", STORED / "sweep.dat", *flags).out)
    assert result["cells"] == 146
    assert result["chi2"] == pytest.approx(0.97, abs=0.01)
    assert result["sweeps"][0]["fitted"]
