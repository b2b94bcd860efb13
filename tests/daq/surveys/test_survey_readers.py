import json
from datetime import datetime

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ohmscope as om
from daq.surveys import IncompleteSurveyError, SurveyOptions, is_survey, read_survey
from daq.surveys.writers import WRITERS
from firmware_protocol.errors import DataWarning, InputError
from ohmscope.cli import main

# Every sample holds these two Wenner readings, on five electrodes 2 m apart.
TABLE, RESISTANCE = [[1, 4, 2, 3], [2, 5, 3, 4]], [2.5, 1.25]
POSITIONS = "5 # electrodes\n# x z\n0 0\n2 0\n4 0\n6 0\n8 0\n"
AGI_ROW = "{},USER,20240131,09:08:26,{},5,100,31.4,X,{},0,0,{},0,0,{},0,0,{},0,0,Cmd=1,Ch=1\n"
ABEM_TITLES = "\t".join(f"{role}({axis})" for role in "ABMN" for axis in "xyz")
SAMPLES = {
    "unified": POSITIONS + "2\n# a b m n u/mV i/mA err/%\n1 4 2 3 250 100 2\n2 5 3 4 125 100 4\n",
    "res2dinv": "Line\n2.0\n1\n2\n1\n0\n3.0 2.0 31.41593\n5.0 2.0 15.70796\n0\n0\n0\n0\n",
    "syscal": ",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Vp  ,In  ,Date\n"
    ",Wenner,0,6,2,4,31.42,250.0,100.0,31/01/2024 09:08:26\n"
    ",Wenner,2,8,4,6,15.71,125.0,100.0,31/01/2024 09:08:27\n",
    "ohmpi": "time,A,B,M,N,Vmn [mV],I [mA],R [ohm],cmd_id\n"
    "2024-01-31T09:08:26,1,4,2,3,251,100,2.5,\n2024-01-31T09:08:27,2,5,3,4,126,100,1.25,\n",
    "agi": "Advanced Geosciences, Inc.\nRecords: 2\nUnit: meter\n"
    + AGI_ROW.format(1, 2.5, 0, 6, 2, 4)
    + AGI_ROW.format(2, 1.25, 2, 8, 4, 6),
    "abem": f"Project name: P\nTask name: T\n\n{ABEM_TITLES}\tNote\tR(Ohm)\n"
    "0\t0\t0\t6\t0\t0\t2\t0\t0\t4\t0\t0\t\t2.5\t\n2\t0\t0\t8\t0\t0\t4\t0\t0\t6\t0\t0\t\t1.25\t\n"
    "\n----------\nMeasurement log:\n",
    "r2-protocol": "2\n1 1 4 2 3 2.5\n2 2 5 3 4 1.25\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, electrodes=None, name="survey.txt", **options):
        if electrodes:
            options["electrode_file"] = tmp_path / "electrodes.csv"
            options["electrode_file"].write_text(electrodes)
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return read_survey(tmp_path / name, SurveyOptions(**options))

    return read


def says(survey, words):
    return any(words in sentence for sentence in survey.assumptions)


@pytest.mark.parametrize("name", SAMPLES)
def test_formats_are_told_by_content_however_they_are_saved(read, name):
    text = SAMPLES[name]
    for saved in (text, text.replace("\n", "\r\n").encode("utf-16"), "\ufeff" + text + "\n\n"):
        survey = read(saved)
        assert survey.format == name
        assert survey.scheme.quadrupoles.tolist() == TABLE
        assert_allclose(survey.resistance, RESISTANCE, rtol=1e-6)
        if survey.reading_time is not None:
            assert survey.time == datetime(2024, 1, 31, 9, 8, 26).timestamp()


@pytest.mark.parametrize("name", ["res2dinv", "syscal", "ohmpi", "r2-protocol"])
def test_decimal_commas(read, name):
    text = SAMPLES[name].replace(",", ";").replace(".", ",").replace("Spa,", "Spa.")
    assert_allclose(read(text).resistance, RESISTANCE, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::firmware_protocol.errors.DataWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_no_part_of_a_file_passes_for_the_whole(read, name):
    text, waiting = SAMPLES[name], 0
    cuts = range(text.index("\n") + 2, len(text), 3)
    for cut in cuts:
        try:
            survey = read(text[:cut])
        except IncompleteSurveyError:
            waiting += 1
        except InputError:
            assert text[:cut].count("\n") == 1
        else:
            whole = len(survey) == 2 and np.allclose(survey.resistance, RESISTANCE)
            assert whole or not survey.proven_whole
    assert waiting > len(cuts) / 2


def test_a_last_number_cut_short_shows_among_numbers_of_one_form(read):
    text = "12\n" + "".join(f"{row} 1 4 2 3 2.5125\n" for row in range(12))
    assert not read(text[:-1]).proven_whole
    with pytest.raises(IncompleteSurveyError, match="fewer digits"):
        read(text[:-3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLES["unified"].replace("5 #", "999999999999 #"), "more than a survey can have"),
        (SAMPLES["r2-protocol"].replace("2\n", "999999999999\n", 1), "more than a survey"),
        (SAMPLES["unified"].replace("\n2\n", "\n1\n"), "line 11: .* correct their count"),
        (SAMPLES["unified"].replace("2 5 3", "2 6 3"), "line 11: the electrodes 2 6 3 4"),
        (SAMPLES["unified"].replace("u/mV", "u/lb"), "unit 'lb'"),
        (SAMPLES["res2dinv"].replace("\n1\n2\n", "\n12\n2\n"), "line 3: the array code is 12"),
        (SAMPLES["syscal"].replace("250.0", "#DIV/0!"), "line 2, column 8"),
        (SAMPLES["syscal"].replace("250.0", "250,0"), "line 2: .* 11 values where 10"),
        (SAMPLES["r2-protocol"] * 2, "each sweep in a file of its own"),
        ("Dear all,\nthe cable broke.\n", "not a survey"),
    ],
)
def test_bad_files_are_refused_and_not_waited_for(read, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text)
    assert not isinstance(caught.value, IncompleteSurveyError)


def test_tables_of_voltages_are_not_surveys(tmp_path):
    for text in ("a,b,m,n,voltage\n1,2,3,4,0.5\n", "1\n2\n3\n" * 9, "1 2 3 4 5 6\n2 3 4 5 6 7\n"):
        (tmp_path / "frames.csv").write_text(text)
        assert not is_survey(tmp_path / "frames.csv")


def test_a_row_of_totals_is_not_a_reading(read):
    with pytest.warns(DataWarning, match="line 4 is no reading"):
        assert len(read(SAMPLES["syscal"] + "Total,,2,14,6,10,47.13,375,200,\n")) == 2


def test_units_and_errors(read):
    survey = read(SAMPLES["unified"])
    assert_allclose([survey.current, survey.relative_error], [[0.1, 0.1], [0.02, 0.04]])
    assert read(SAMPLES["agi"].replace("meter", "feet")).positions[1, 0] == pytest.approx(0.6096)
    text = "1\n1 1 2 3 4 -2.5 0.05\n"
    assert_allclose(read(text).relative_error, 0.02)
    assert says(read(text), "--extra-column")
    assert read(text, extra_column="phase").ip_kind == "phase"


@pytest.mark.parametrize(
    ("code", "row", "places"),
    [
        (2, "10 2", [10, None, 12, None]),
        (3, "10 2 3", [12, 10, 18, 20]),
        (4, "10 2", [12, 10, 14, 16]),
        (5, "10 2", [10, 14, 12, 16]),
        (6, "10 2 -3", [18, None, 12, 10]),
        (7, "10 2 3", [10, 24, 16, 18]),
        ("11\n0\nType\n0", "3 10 0 14 0 16 0", [10, None, 14, 16]),
    ],
)
def test_res2dinv_arrays(read, code, row, places):
    survey = read(f"Line\n2\n{code}\n1\n0\n0\n{row} 50.0\n0\n0\n")
    found = [survey.positions[e - 1, 0] if e else None for e in survey.scheme.quadrupoles[0]]
    assert found == places
    assert_allclose(survey.resistance * survey.half_space_factor, 50)


def test_res2dinv_topography_along_the_ground(read):
    text = SAMPLES["res2dinv"].replace("0\n0\n0\n0\n", "2\n2\n0,10\n10,16\n1\n0\n")
    survey = read(text)
    assert_allclose(survey.positions[-1], [6.4, 0, 14.8])
    assert_allclose(survey.topography, [[0, 0, 10], [8, 0, 16]])
    assert_allclose(survey.resistance, RESISTANCE, rtol=1e-6)
    assert_allclose(read(text, distances="horizontal").positions[-1], [8, 0, 14.8])


def test_res2dinv_errors(read):
    header = "Line\n2\n1\n1\n0\n0\nError estimate\nType of error estimate\n0\n"
    assert_allclose(read(header + "0 2 50 2.5\n0\n").relative_error, 0.05)


def test_what_a_file_cannot_say_is_stated_until_a_flag_settles_it(read):
    slope = "4\n# x z\n0 -1\n1 -1.5\n2 -2\n3 -2\n1\n# a b m n r ip\n1 4 2 3 1.5 -7\n"
    survey = read(slope)
    assert says(survey, "--buried")
    assert says(survey, "--ip")
    assert (survey.buried.any(), survey.ip_kind, survey.polarisation[0]) == (False, "phase", 7)
    survey = read(slope, ground_level=1.0, ip="chargeability")
    assert (survey.assumptions, survey.ip_unit) == ((), "mV/V")
    assert_allclose(survey.depths, [2, 2.5, 3, 3])
    section = slope.replace("x z", "x y")
    assert says(read(section), "--y-axis")
    assert (read(section).positions[0, 2], read(section, y_axis="map").positions[0, 2]) == (-1, 0)


def test_dates(read):
    text = SAMPLES["syscal"].replace("31/01", "03/01")
    assert says(read(text), "--date-order")
    assert datetime.fromtimestamp(read(text, date_order="mdy").time).month == 3
    spelt = read(text.replace("03/01/", "3-Jan-"), date_order="mdy")
    assert datetime.fromtimestamp(spelt.time).month == 1
    named = read(SAMPLES["unified"], name="site_20240131_0930.ohm")
    assert named.time == datetime(2024, 1, 31, 9, 30).timestamp()


def test_positions_are_asked_for(read):
    with pytest.raises(InputError, match="--electrode-file"):
        read(SAMPLES["ohmpi"]).require_positions()
    assert_allclose(read(SAMPLES["ohmpi"], spacing=2.0).half_space_factor, 4 * np.pi)
    assert_allclose(read(SAMPLES["syscal"], spacing=5.0).half_space_factor, 10 * np.pi)


def test_electrode_file_with_labels_and_a_remote_one(read):
    listed = "label\tx\tz (cm)\tburied\tremote\n2 1\t5\t-100\t1\tFalse\n1 1\t0\t0\t0\tFalse\n"
    listed += "1 2\t0\t-200\t1\tFalse\n3 1\t900\t0\t0\tTrue\n"
    survey = read("1\n1 1 1 3 1 1 2 2 1 0.5\n", listed)
    assert survey.scheme.quadrupoles.tolist() == [[2, 0, 3, 1]]
    assert survey.burial_stated
    assert_allclose(survey.depths, [1, 0, 2])
    with pytest.raises(InputError, match="uses electrode 4 1"):
        read("1\n1 1 1 4 1 1 2 2 1 0.5\n", listed)


def test_electrode_file_that_lists_more_than_are_used(read):
    listed = "x,z\n" + "".join(f"{x},{x / 10}\n" for x in range(-2, 10, 2))
    assert read(SAMPLES["syscal"], listed).scheme.quadrupoles[0].tolist() == [2, 5, 3, 4]
    with pytest.raises(InputError, match="which is which"):
        read(SAMPLES["syscal"], listed.replace("\n4,", "\n4.1,"))


@pytest.mark.parametrize("suffix", [".ohm", ".csv"])
def test_exports_read_back(read, tmp_path, suffix):
    text = "4\n# x z\n0 -1\n0 -2\n3 -1\n3 -2\n2\n# a b m n r err ip\n"
    survey = read(
        text + "1 3 4 2 -1.5 .02 7\n1 0 2 0 2 0 8\n", ground_level=0.5, ip="chargeability"
    )
    WRITERS[suffix](tmp_path / f"out{suffix}", survey)
    again = read_survey(tmp_path / f"out{suffix}")
    assert (again.scheme, again.ip_kind) == (survey.scheme, "chargeability")
    for name, values in survey.columns().items():
        assert_allclose(getattr(again, name), values, rtol=0)
    if suffix == ".ohm":
        assert again.assumptions == ()
        assert_allclose(again.depths, survey.depths)


def test_commands_and_load(tmp_path, capsys):
    path = tmp_path / "line.csv"
    path.write_text(SAMPLES["ohmpi"])
    assert main(["info", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [facts[key] for key in ("format", "frames", "electrodes", "readings")] == [
        "ohmpi",
        1,
        5,
        2,
    ]
    assert main(["export", str(path), "--sign", "reversed", "--out", str(tmp_path / "o.csv")]) == 0
    header, first, _ = (tmp_path / "o.csv").read_text().splitlines()
    assert header.startswith("a,b,m,n,resistance")
    assert first.startswith("1,4,2,3,-2.5,")
    assert main(["export", str(path), "--spacing", "2", "--out", str(tmp_path / "o.vtk")]) == 0
    assert_allclose(meshio.read(tmp_path / "o.vtk").point_data["resistance"][5:], RESISTANCE)
    loaded = om.load(path, spacing=2.0)
    assert_allclose(loaded.voltages, [RESISTANCE])
    assert loaded.survey.positions[-1, 0] == 8
