import csv
import json

import meshio
import numpy as np
import pytest
from scipy.interpolate import griddata

import ohmscope as om
from daq.surveys import Survey
from daq.surveys.writers import write_unified
from ohmscope.cli import main
from recon.field.ground import Ground
from recon.field.inversion import misfits
from recon.field.site import Site
from tests.ohmscope.promises import assert_promised_keys


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A baseline with one reading of the wrong sign, and a wetter sweep that lacks some."""
    folder, site = tmp_path_factory.mktemp("surveys"), Site.line(12, 1.0)
    scheme = om.Scheme.named("dipole-dipole", 12)
    ground = Ground(site, scheme, refinement=1.5)
    for name, top, first in (("dry $x_$.ohm", 100.0, 0), ("wet.ohm", 70.0, 4)):
        values = ground.voltages(lambda p, top=top: np.where(p[:, 1] > -1, top, 30.0))
        values[5] *= -1
        survey = Survey(scheme, values, site.positions).select(np.arange(first, len(scheme)))
        write_unified(folder / name, survey)
    return folder / "dry $x_$.ohm", folder / "wet.ohm"


def invert(capsys, *words):
    assert main(["invert", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_series_gives_models_fits_and_pictures(files, tmp_path, capsys):
    result = invert(capsys, *files, "--out", tmp_path)
    assert_promised_keys("invert", result)
    assert result["fitted"]
    assert result["relative_rms"] == pytest.approx(0.03, rel=0.2)
    assert sorted(result["written"]) == sorted(path.name for path in tmp_path.iterdir())
    assert json.loads((tmp_path / "summary.json").read_text()) == result
    model = rows(tmp_path / "model.csv")
    assert len(model) == result["cells"]
    assert list(model[0])[:4] == ["x", "z", "resistivity", "coverage"]
    assert "resistivity" in meshio.read(tmp_path / "model.vtu").cell_data
    assert result["dropped"][0]["readings"] == [6]
    assert "below 0" in rows(tmp_path / "fit.csv")[5]["dropped_for"]
    top = [float(r["ratio"]) for r in rows(tmp_path / "sweep-001.csv") if float(r["z"]) > -0.5]
    assert np.median(top) == pytest.approx(0.7, abs=0.05)

    saved = "--baseline", tmp_path / "baseline.npz", "--no-pictures"
    again = invert(capsys, files[1], *saved, "--out", tmp_path / "again")
    assert again["sweeps"][0]["chi2"] == pytest.approx(result["sweeps"][0]["chi2"], rel=1e-3)

    assert main(["invert", str(files[0]), "--out", str(tmp_path)]) == 2
    (tmp_path / "notes.txt").write_text("mine")
    invert(capsys, files[0], "--out", tmp_path, "--overwrite", "--no-pictures")
    assert (tmp_path / "notes.txt").exists()
    assert not (tmp_path / "sweep-001.csv").exists()


def test_a_model_that_does_not_fit_is_flagged(files, tmp_path, capsys):
    flags = "--min-resistivity", "off", "--iterations", "2", "--no-pictures"
    result = invert(capsys, files[0], "--out", tmp_path, *flags)
    assert not result["fitted"]
    assert not result["dropped"]
    assert "does not fit" in result["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--error", "3"], "such as 0.03"),
        (["--sign", "reversed"], "Most apparent resistivities are negative"),
        (["--water-resistivity", "20"], "no water"),
        (["--dimensions", "4"], "2 or 3 dimensions"),
        (["--baseline", "absent.npz"], "Cannot read the baseline"),
        (["--baseline", "absent.npz", "--robust"], "--robust is settled by the baseline"),
    ],
)
def test_bad_input_writes_nothing(files, tmp_path, capsys, flags, message):
    assert main(["invert", str(files[0]), "--out", str(tmp_path / "out"), *flags]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_python_takes_the_flags_as_keywords(files):
    study = om.invert(om.load(files[0]).survey, error=0.05, bad_electrodes=(12,))
    assert (study.inversion.relative_error == 0.05).all()
    assert not study.inversion.used[(study.readings.survey.scheme.quadrupoles == 12).any(1)].any()
    with pytest.raises(om.InputError, match="Did you mean 'robust'"):
        om.invert(files[0], robst=True)


@pytest.mark.parametrize(
    "name",
    [
        "gallery-2d/gallery.dat",
        "slagdump-topography/slagdump.ohm",
        "bedrock-2d/bedrock.dat",
        "mulda-timelapse/MuldaA-2008-05-09.data",
    ],
)
def test_public_surveys_fit_and_agree_with_pygimli(data, name):
    path = data / "ert" / name
    study = om.invert(path, no_ip=True)
    assert study.chi2 <= 1.2
    theirs = np.loadtxt(path.with_name("pygimli_model.csv"), delimiter=",", skiprows=1)
    theirs, ours = theirs[theirs[:, 3] > np.median(theirs[:, 3])], np.log10(study.resistivity)
    nearest = griddata(study.centres, ours, theirs[:, :2], "nearest")
    assert np.corrcoef(nearest, np.log(theirs[:, 2]))[0, 1] >= 0.9
    if "bedrock" in name:
        log = np.loadtxt(path.with_suffix(".txt"))
        errors = griddata(study.centres, ours, log[:, :2]) - np.log10(log[:, 2])
        assert np.sqrt(np.mean(errors**2)) <= 0.52
    if "mulda" in name:
        last = study.later(path.with_name("MuldaA-2008-08-05.data"))
        sweep = study.sweep(last)
        exact = study.inversion.ground.voltages(sweep.resistivity)
        assert sweep.relinearisations == 0
        assert np.mean(misfits(last.kept, exact, last.quality.relative_error) ** 2) <= 1.5
