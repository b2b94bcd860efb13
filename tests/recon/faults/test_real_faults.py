"""A sample of what `benchmarks.electrode_faults` does for every electrode."""

import pytest

from benchmarks.electrode_faults import CORRUPTED, ENOUGH, corrupt, study, trial
from daq.formats import open_source


@pytest.mark.parametrize("name", CORRUPTED[1:3])
def test_a_corrupted_electrode_is_named_and_the_tidal_image_kept(data, name):
    with open_source(data / "eit" / name) as archive:
        sound = study(corrupt(archive, [], "zero", 0))
        assert not sound.faults.episodes
        for electrodes, kind in (([2], "noise"), ([7], "stuck"), ([4, 13], "zero")):
            delay, others, correlation, *_ = trial(archive, sound, electrodes, kind, 50)
            assert delay <= 1.001
            assert not others
            assert correlation >= ENOUGH[len(electrodes)]


def test_an_electrode_that_never_worked_leaves_the_adult_s_image(data):
    with open_source(data / "eit" / CORRUPTED[0]) as archive:
        sound = study(corrupt(archive, [], "zero", 0))
        found = trial(archive, sound, [6], "zero", 0)
    assert (found.delay, found.others) == (0, 0)
    assert found.correlation >= ENOUGH[1]
