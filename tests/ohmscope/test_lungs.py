"""`ohmscope lungs`, on simulated scenes with a known truth and on public recordings."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks import lungs as truths
from daq.formats import open_source
from daq.references import references_of
from daq.stream import Reference
from ohmscope.cli import main
from ohmscope.lungs.results import as_json
from ohmscope.lungs.study import study_lungs
from recon.settings import Settings
from simulator.record import record_scene
from simulator.scenes import load_scene
from tests.ohmscope.promises import assert_promised_keys


@pytest.fixture(scope="module")
def one_sided(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lungs") / "one-sided"
    flags = ["--scene", "one-sided", "--seconds", "24", "--rate", "10", "--out", str(folder)]
    assert main(["simulate", *flags]) == 0
    return folder


@pytest.fixture
def lungs(capsys):
    def run(*words):
        capsys.readouterr()
        assert main(["lungs", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_one_sided_ventilation_with_a_table_and_a_report(one_sided, lungs, tmp_path):
    regions, table, report = (tmp_path / name for name in ("r.toml", "b.csv", "r.png"))
    regions.write_text('"$right^$" = [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]', encoding="utf-16")
    found = lungs(
        *(one_sided, "--csv", table, "--report", report, "--regions", regions),
        *("--region", "front=0,0 1,0 1,0.5 0,0.5", "--mark", "9==1+1;@A1", "--mark", "13=suction"),
    )
    assert_promised_keys("lungs", found)
    assert found["breaths_per_minute"] == pytest.approx(15, abs=0.2)
    assert found["heart_rate"] == pytest.approx(72, abs=1)
    assert found["right_share"] == pytest.approx(0.93, abs=0.05)
    assert found["silent_spaces"] > 0.25
    assert found["region_shares"] == pytest.approx(
        {"$right^$": found["right_share"], "front": found["ventral_share"]}
    )
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    assert len(rows) == found["breaths"] == 5
    assert [row["marks"] for row in rows] == ["", "'=1+1;'@A1", "suction", "", ""]
    assert [float(row["peep"]) for row in rows] == pytest.approx([5] * 5, abs=0.2)
    with Image.open(report) as page:
        assert page.height / page.width == pytest.approx(297 / 210, abs=0.01)


def test_a_change_of_reference_moves_no_breath(one_sided):
    with open_source(one_sided) as archive:
        references, settings = references_of(archive), Settings(model="chest")
        later = Reference(130, 13.0, archive.read(129, 130).voltages[0], "in mid-breath")
        plain, changed = (
            study_lungs(archive, given, settings).summary
            for given in (references, [*references, later])
        )
    assert changed.starts == pytest.approx(plain.starts, abs=0.11)
    assert changed.end_expiratory == pytest.approx(
        plain.end_expiratory, abs=0.1 * plain.tidal_variation
    )


def test_a_simulated_peep_trial_gives_the_true_shares_and_crossing(tmp_path):
    record_scene(tmp_path, "peep-trial", 144, rate=3)
    (study, breaths), scene = truths.analyse(tmp_path, "quadratic"), load_scene("peep-trial")
    assert study.trial.peep == pytest.approx([20, 17, 14, 11, 8, 5], abs=0.2)
    assert study.trial.crossing == pytest.approx(truths.true_crossing(scene, study), abs=1.5)
    for breath in breaths[3::8]:
        truth = truths.true_shares(truths.true_tidal(scene, study, breath.peak))
        assert truths.shares(breath.distribution) == pytest.approx(truth, abs=0.05)


def test_without_a_breath_the_indices_are_null(lungs, tmp_path):
    record_scene(tmp_path / "short", "one-sided", 0.5, rate=10)
    found = lungs(tmp_path / "short", "--report", tmp_path / "r.pdf")
    assert found["breaths_per_minute"] is found["right_share"] is found["heart_rate"] is None
    assert any("No breath" in warning for warning in found["warnings"])
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--region", "0,0 1,0 1,1", "Give a name and corners"),
        ("--region", "a=0,0 30,0 30,30", "outside the image"),
        ("--regions", "missing.toml", "missing.toml"),
        ("--mark", "PEEP 12", "seconds from the first frame"),
        ("--mark", "500=PEEP 12", "ends at 23.9 s"),
        ("--pressure", "paw", "'airway pressure'"),
        ("--report", "r.doc", ".pdf or .png"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(one_sided, tmp_path, capsys, flag, value, words):
    assert main(["lungs", str(one_sided), "--csv", str(tmp_path / "b.csv"), flag, value]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_real_rates_pulse_injury_and_steps(data):
    """One recording of each kind; the benchmark has them all."""
    found = {}
    for name, rate in truths.RECORDINGS.items():
        key = Path(name).stem.removeprefix("vivo150905_")
        if key in ("t1_004", "P04P-1016", "1-control", "1-injury", "p1130122"):
            found[key] = as_json(truths.analyse(data / "eit" / name, "quadratic")[0])
            assert found[key]["breaths_per_minute"] == pytest.approx(rate, abs=1.5), name
    assert found["t1_004"]["heart_rate"] == pytest.approx(92, abs=5)
    assert found["1-injury"]["left_share"] < found["1-control"]["left_share"] - 0.05
    assert found["1-injury"]["heart_rate"] is None
    changes = np.sign(np.diff([step["end_expiratory"] for step in found["p1130122"]["steps"]]))
    assert changes[:4].tolist() + changes[-5:].tolist() == [1] * 4 + [-1] * 5
