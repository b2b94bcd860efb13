import json
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import ohmscope
from ohmscope.cli import build_parser
from ohmscope.console import Notices, data_warnings_to, print_json, say

ROOT = Path(__file__).parents[2]


def test_no_command_loads_a_heavy_library_to_show_its_flags():
    script = (
        "import sys; from ohmscope.cli import COMMANDS, build_parser; build_parser(COMMANDS);"
        "print(*{'numpy', 'zmq', 'h5py', 'numba', 'PySide6'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_version_is_that_of_the_package(capsys):
    with pytest.raises(SystemExit):
        build_parser([]).parse_args(["--version"])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert capsys.readouterr().out == f"ohmscope {project['version']}\n"


def test_the_public_names():
    names = {"Scheme", "Model", "Imager", "Image", "load", "Recording", "InputError", "DataWarning"}
    names |= {"Boundary", "Mesh", "Segmenter", "feasibility", "invert", "linearity"}
    assert set(dir(ohmscope)) == names | {"__version__"}
    assert {getattr(ohmscope, name).__name__ for name in names} == names
    assert not hasattr(ohmscope, "Settings")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("repaly x", "Did you mean 'replay'?"),
        ("live", "--port"),
        ("demo --seconds nan", "--seconds"),
        ("demo --seconds 0", "above 0"),
        ("demo --rate -5", "--rate"),
        ("demo --current inf", "--current"),
        ("demo --pixels 2.5", "whole number"),
        ("demo --pixels 100000", "pixels must be"),
        ("demo --method magic", "linear, quadratic"),
        ("demo --direction left", "cw, ccw"),
        ("demo --line-noise 2", "from 0 to 1"),
        ("demo --headless --screenshot window.jpg", ".png"),
        ("demo --head", "--head"),
        ("replay x --speed 0", "or max"),
        ("info x --frame-rate 0", "--frame-rate"),
        ("info nothing.get", "nothing.get does not exist"),
        ("recon --frames 5750", "tcp://127.0.0.1:5750"),
        ("view --headless", "--screenshot"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(refusal, tmp_path, line, expected):
    assert expected in refusal(*line.split())
    assert not list(tmp_path.iterdir())


def test_ports_as_json(cli):
    assert isinstance(json.loads(cli("ports", "--json").out)["ports"], list)


def test_json_has_null_for_what_is_not_a_number(capsys):
    print_json({"a": [float("nan"), np.float32("inf")], "b": {"c": np.array([1.5, np.nan])}})
    assert capsys.readouterr().out == '{"a": [null, null], "b": {"c": [1.5, null]}}\n'


def test_a_warning_is_said_once_and_plainly(capsys):
    with data_warnings_to(Notices().warn):
        for _ in range(3):
            warnings.warn("Electrode 3 is loose.", ohmscope.DataWarning, stacklevel=1)
    assert capsys.readouterr().err == "Warning: Electrode 3 is loose.\n"


def test_an_assumption_is_settled_by_its_own_flag_only():
    notices = Notices(["--rate", "--frame"])
    notices.assume("13 is assumed; --frame-rate sets it.", "50 is assumed (--rate).")
    assert notices.assumptions == ["13 is assumed; --frame-rate sets it."]


def test_text_from_a_file_cannot_steer_the_terminal(capsys):
    say("mark \x1b[2J Ω")
    assert capsys.readouterr().err == "mark \\x1b[2J Ω\n"
