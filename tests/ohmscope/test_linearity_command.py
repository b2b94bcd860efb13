import json

import pytest


@pytest.fixture
def answer(cli):
    return lambda *words: json.loads(cli("linearity", *words, "--elements", 500, "--json").out)


def test_a_faint_inclusion_is_linear_and_a_strong_one_is_not(answer):
    assert answer("--inclusion=-0.4,0,0.3,1.1")["good_enough"]
    strong = answer("--inclusion", "0.4,0,0.3,100")
    assert not strong["good_enough"]
    assert strong["conductivity_error"] > strong["linear_error"] > strong["allowed_error"]


def test_a_source_is_judged_at_its_most_changed_frame(answer, refusal, make_get, tmp_path):
    make_get(tmp_path / "breath.get", 12)
    chosen = answer("breath.get")
    assert chosen["frame"] in (1, 12)
    assert chosen["change"] > answer("breath.get", "--frame", 3)["change"]
    assert "no frame 13" in refusal("linearity", "breath.get", "--frame", 13)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "either a SOURCE or an --inclusion"),
        (["--inclusion", "0,0,1"], "X,Y,RADIUS,RATIO"),
        (["--inclusion", "0,0,0,1,2"], "2D model"),
        (["--inclusion", "5,0,1,2"], "holds no element"),
        (["--inclusion", "0,0,1,2", "--model", "gone.msh"], "gone.msh is missing"),
    ],
)
def test_bad_input_gets_one_message(refusal, words, message):
    assert message in refusal("linearity", *words, *["--elements", 500] * ("--model" not in words))
