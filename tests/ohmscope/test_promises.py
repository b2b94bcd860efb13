"""Nothing that was released is taken away. Slow commands have their keys checked where they run."""

import json

import pytest

from tests.ohmscope import promises
from tests.ohmscope.promises import assert_promised_keys, broken, promised


def test_the_python_names_and_signatures_are_kept():
    assert not broken(promised("python "), promises.python_facts())


def test_the_flags_are_kept():
    assert not broken(promised("flags "), promises.flag_facts())


@pytest.mark.parametrize(
    ("command", "line"),
    [
        ("ports", "ports"),
        ("keys", f"keys --keys keys allow other {promises.OTHER_KEY}"),
        ("info of a survey", "info line.ohm"),
        ("linearity", promises.SAMPLES["linearity"]),
        ("feasibility", "feasibility day.get --reference day.get --elements 300"),
    ],
)
def test_the_json_keys_are_kept(cli, make_get, command, line):
    make_get("day.get")
    promises.write_survey("line.ohm")
    assert_promised_keys(command, json.loads(cli(*line.split(), "--json").out))


@pytest.mark.parametrize(
    ("later", "keeps"),
    [
        (lambda a, b=1, c=2, *, d=3: None, True),
        (lambda a=0, b=1: None, True),
        (lambda a: None, False),
        (lambda a, b: None, False),
        (lambda a, b=2: None, False),
        (lambda a, c=1, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
    ],
)
def test_only_additions_pass(later, keeps):
    before, after = ({"f": promises.signature_facts(f)} for f in (lambda a, b=1: None, later))
    assert (not broken(before, after)) == keeps


def test_a_lost_key_is_noticed():
    with pytest.raises(AssertionError, match="has lost"):
        assert_promised_keys("ports", {})
