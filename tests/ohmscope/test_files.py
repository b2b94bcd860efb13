"""The commands that turn one file into another, and the care that they take of both."""

import csv
import json
import tracemalloc

import numpy as np
import pytest

import ohmscope as om
from ohmscope import exporters
from ohmscope.images import series
from ohmscope.npz import write_npz
from ohmscope.outputs import RecordingFolder

COARSE = ("--elements", 400, "--pixels", 16)


@pytest.fixture
def voltages(make_get, tmp_path):
    return make_get(tmp_path / "in.get")


def test_info(cli, voltages):
    printed = cli("info", "in.get", "--json")
    facts = json.loads(printed.out)
    expected = {"frames": 12, "electrodes": 16, "readings": 208, "missing_frames": 0}
    assert facts.items() >= (expected | {"format": "goemf2", "frame_rate": None}).items()
    assert printed.err.count("--frame-rate") == 1

    printed = cli("info", "in.get", "--frame-rate", 25)
    assert "25 a second" in printed.out
    assert "16 electrodes, 208 readings" in printed.out
    assert "--frame-rate" not in printed.err


def test_export_npz(cli, voltages):
    cli("export", "in.get", "--frame-rate", 10, "--out", "new/out.npz")
    with np.load("new/out.npz") as file:
        stored = dict(file)  # Fails on anything that is pickled.
    np.testing.assert_array_equal(stored["voltages"], voltages)
    np.testing.assert_array_equal(stored["quadrupoles"], om.Scheme.adjacent(16).quadrupoles)
    np.testing.assert_array_equal(stored["counter"], np.arange(12))
    np.testing.assert_allclose(stored["time"], np.arange(12) / 10)


def test_export_csv_loses_no_digit(cli, make_get, tmp_path):
    voltages = make_get(tmp_path / "long.get", frames=400)  # More than one block.
    cli("export", "long.get", "--out", "out.CSV")
    with (tmp_path / "out.CSV").open(newline="") as file:
        titles, *rows = csv.reader(file)
    assert titles[:3] == ["counter", "time", "u_1_2_3_4"]
    assert {len(row) for row in rows} == {len(titles)}
    np.testing.assert_array_equal(np.array(rows, dtype=float)[:, 2:210], voltages)


@pytest.mark.parametrize("command", ["export", "reconstruct"])
def test_an_output_never_replaces_a_file_unasked_nor_ever_its_source(
    refusal, voltages, tmp_path, command
):
    (tmp_path / "out.npz").write_text("a day's work")
    assert "--overwrite" in refusal(command, "in.get", "--out", "out.npz")
    assert (tmp_path / "out.npz").read_text() == "a day's work"
    (tmp_path / "in.get").rename(tmp_path / "in.npz")
    assert "also the input" in refusal(command, "in.npz", "--out", "./in.npz", "--overwrite")
    assert ".npz" in refusal(command, "in.npz", "--out", "out.xlsx")
    assert "writable folder" in refusal(command, "in.npz", "--out", "in.npz/out.npz")


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(
    cli, refusal, voltages, tmp_path, monkeypatch
):
    def fill_the_disk(path, archive):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    with monkeypatch.context() as patch:
        patch.setitem(exporters.WRITERS, ".csv", fill_the_disk)
        assert "No space" in refusal("export", "in.get", "--out", "out.csv", "--overwrite")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.get", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"
    cli("export", "in.get", "--out", "out.csv", "--overwrite")
    assert (tmp_path / "out.csv").read_text().startswith("counter,")


def test_reconstruct_gives_the_same_images_in_blocks_of_any_size(cli, voltages, monkeypatch):
    result = json.loads(cli("reconstruct", "in.get", *COARSE, "--out", "one.npz", "--json").out)
    monkeypatch.setattr(series, "_BLOCK_VALUES", 2500)
    cli("reconstruct", "in.get", *COARSE, "--out", "many.npz")
    with np.load("one.npz") as one, np.load("many.npz") as many:
        assert result["images"] == 12
        assert one["images"].shape == (12, 16, 16)
        assert one["extent"].shape == (4,)
        for key in ("images", "time", "step", "trust"):
            assert len(one[key]) == 12
            np.testing.assert_allclose(many[key], one[key], atol=1e-4)
        # The voltages rise through the file, so the conductivity falls.
        assert np.all(np.diff(np.nanmean(one["images"], axis=(1, 2))) < 0)


def test_one_frame_needs_a_reference(cli, refusal, make_get, voltages, tmp_path):
    make_get(tmp_path / "one.get", frames=1)
    assert "--reference" in refusal("reconstruct", "one.get", "--out", "out.npz")
    cli("reconstruct", "one.get", *COARSE, "--reference", "in.get", "--out", "out.npz")
    with np.load("out.npz") as stored:
        assert np.nanmean(stored["images"]) == pytest.approx(np.log(1.055), rel=0.3)


def test_an_npz_is_written_without_holding_its_arrays(tmp_path):
    blocks = ({"big": np.full((10, 2000), n), "small": np.full(10, n)} for n in range(100))
    tracemalloc.start()
    write_npz(tmp_path / "out.npz", blocks, 1000, {"name": "Ω"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with np.load(tmp_path / "out.npz") as stored:
        assert peak < stored["big"].nbytes / 4
        np.testing.assert_array_equal(stored["big"][:, -1], np.repeat(np.arange(100), 10))
        np.testing.assert_array_equal(stored["small"], stored["big"][:, 0])
        assert stored["name"] == "Ω"


def test_runs_that_start_together_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({RecordingFolder(None).path for _ in range(3)}) == 3


def test_only_a_folder_known_to_be_empty_is_taken_back(tmp_path):
    folder = RecordingFolder(tmp_path / "a" / "b")
    (folder.path / "frames-000.h5").write_text("frames that a killed driver never reported")
    folder.discard_if_empty({"frames": 0})
    assert (folder.path / "frames-000.h5").exists()
    folder.discard_if_empty({"closed_empty": True})
    assert not list(tmp_path.iterdir())
    RecordingFolder(tmp_path).discard_if_empty({"closed_empty": True})
    assert tmp_path.is_dir()
