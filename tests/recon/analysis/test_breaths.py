import tracemalloc

import numpy as np
import pytest

from firmware_protocol.errors import InputError


@pytest.mark.parametrize(
    ("a_minute", "frame_rate", "size"),
    [
        (4, 1, 0.3),
        (4, 10, 0.1),
        (14.5, 1, 0.1),
        (22, 1, 0.1),
        (20, 50, 0.1),
        (40, 7, 0.03),
        (60, 13, 0.02),
        (90, 13, 0.02),
        (90, 1000, 0.02),
    ],
)
def test_every_breath_is_found_on_a_drifting_baseline(drawn, a_minute, frame_rate, size):
    times = np.arange(0, 12 * 60 / a_minute, 1 / frame_rate)
    air = size * (drawn.wave(times, a_minute) + 1.5 * np.sin(times * a_minute / 60 / 4))
    beat = 0.08 * size * drawn.wave(times, 60 + 1.1 * a_minute)
    found = drawn.run(times, drawn.images(air, beat))
    assert 11 <= len(found.breaths) <= 12
    assert found.summary.breaths_per_minute == pytest.approx(a_minute, rel=0.03)
    assert found.summary.tidal_variation == pytest.approx(size, rel=0.3)
    assert found.summary.distribution.right_share == pytest.approx(0.6, abs=0.02)


def test_a_strong_pulse_is_no_breath_in_apnoea_and_the_indices_expire(drawn):
    times = np.arange(0, 120, 0.1)
    air = 0.1 * drawn.wave(np.clip(times, 0, 21.3), 15)
    images = drawn.images(air, 0.02 * drawn.wave(times, 70))
    early = times < 27
    first = drawn.run(times[early], images[early], finish=False)
    status = first.analyser.status()
    assert (status.state, len(first.breaths)) == ("breathing", 5)
    assert status.breaths_per_minute == pytest.approx(15, abs=0.5)

    assert drawn.run(times[~early], images[~early], first.analyser, finish=False).breaths == []
    status = first.analyser.status()
    assert (status.state, status.breath, status.breaths_per_minute) == ("no breaths", None, None)
    assert status.seconds_since_breath == pytest.approx(101, abs=1)
    assert status.heartbeat.rate == pytest.approx(70, abs=1)


@pytest.mark.parametrize(("beat", "noise"), [(0.008, 1e-3), (0.0, 0.05)])
def test_a_pulse_or_noise_alone_holds_no_breath(drawn, beat, noise):
    times = np.arange(0, 45, 1 / 20)
    found = drawn.run(times, drawn.images(0.0, beat * drawn.wave(times, 80), noise))
    assert found.breaths == []
    assert found.analyser.status().state == "no breaths"
    assert (found.summary.heart_rate is None) == (beat == 0)


def test_shallow_breaths_are_found_after_deep_ones_and_after_a_sigh(drawn):
    times = np.arange(0, 120, 0.1)
    number = (times - 1.28) // 4
    depth = np.where((number < 4) | (number == 20), 0.4, 0.05)
    starts = np.array(
        [b.start for b in drawn.run(times, drawn.images(depth * drawn.wave(times, 15))).breaths]
    )
    assert np.allclose(np.diff(starts[starts > 36]), 4, atol=0.3)
    assert (starts > 36).sum() >= 20


def test_a_breath_after_a_long_pause_starts_where_the_air_does(drawn):
    times = np.arange(0, 140, 0.1)
    air = 0.1 * drawn.wave(np.where(times < 121.28, np.minimum(times, 17.28), times), 15)
    breaths = drawn.run(times, drawn.images(air + 2e-4 * times)).breaths
    assert breaths[4].start == pytest.approx(121.3, abs=0.7)
    assert [breath.interval is None for breath in breaths[3:6]] == [False, True, False]


def test_short_holes_are_bridged_and_a_long_one_is_in_no_breath(drawn):
    times = np.arange(0, 60, 0.04)
    images = drawn.images(0.1 * drawn.wave(times, 15))
    images[::17] = np.nan
    kept = (times < 22) | (times > 30.2)
    found = drawn.run(times[kept], images[kept])
    assert found.analyser.invalid_frames == np.isnan(images[kept, 8, 8]).sum()
    assert not any(breath.start < 30.2 and breath.end > 22 for breath in found.breaths)
    assert [breath.interval is None for breath in found.breaths].count(True) == 2
    assert len(found.breaths) == 12
    assert found.summary.breaths_per_minute == pytest.approx(15, abs=0.1)


def test_nothing_stays_current_once_frames_stop_or_are_invalid(drawn):
    times = np.arange(0, 20, 0.05)
    images = drawn.images(0.1 * drawn.wave(times, 15), 0.004 * drawn.wave(times, 70))
    analyser = drawn.run(times, images, finish=False).analyser
    assert analyser.status().breath and analyser.status().heartbeat  # noqa: PT018
    stopped = analyser.status(now=23)
    for time in np.arange(20, 23, 0.05):
        analyser.add(time, images[0], valid=False)
    for status in (stopped, analyser.status()):
        assert status.state == "no signal"
        assert {status.breath, status.heartbeat, status.breaths_per_minute} == {None}
    analyser.add(23, images[0])
    assert analyser.status().heartbeat is None
    analyser.add(90, images[0])
    assert (analyser.status().state, analyser.status().breath) == ("waiting", None)


@pytest.mark.parametrize("told", [True, False])
def test_the_trend_goes_on_across_a_change_of_reference(drawn, told):
    times = np.arange(0, 40, 0.04)
    images = drawn.images(0.1 * drawn.wave(times, 15))
    moved = images - images[452] + 0.2 * drawn.heart.astype(np.float32)
    first = drawn.run(times[:453], images[:453], finish=False)
    first.analyser.change_reference(moved[452] if told else None)
    breaths = first.breaths + drawn.run(times[453:], moved[453:], first.analyser).breaths
    assert len(breaths) == (10 if told else 9)
    assert max(abs(breath.end_expiratory) for breath in breaths) < (0.002 if told else 0.006)


def test_a_clock_that_goes_back_starts_afresh_and_bad_times_are_refused(drawn):
    times = np.arange(0, 20, 0.1)
    images = drawn.images(0.1 * drawn.wave(times, 15))
    analyser = drawn.run(times, images, finish=False).analyser
    for time in (np.nan, np.inf, 19.5):
        analyser.add(time, images[0])
    assert (analyser.invalid_frames, analyser.status().state) == (3, "breathing")
    analyser.add(5.0, images[0])
    assert analyser.status().breath is None
    with pytest.raises(InputError, match="shape"):
        analyser.add(6.0, images[0, :3])


def test_a_late_region_shows_in_the_delay(drawn):
    times = np.arange(0, 30, 0.04)
    together = 0.1 * drawn.wave(times, 15)
    late = 0.1 * drawn.wave(times, 15) ** 3
    images = drawn.images(together) + np.multiply.outer(together - late, 0.4 * drawn.left)
    delay = drawn.run(times, images).summary.delay_image
    # sin² passes 40 % at 0.436 of its rise, and its cube at 0.657.
    assert delay[8, 11] - delay[8, 4] == pytest.approx(0.657 - 0.436, abs=0.04)
    assert drawn.run(times, drawn.images(together)).summary.ventilation_delay < 0.01
    assert drawn.run(times[::25], images[::25]).summary.ventilation_delay is None


def test_memory_does_not_grow(drawn):
    times = np.arange(0, 60, 0.25)
    images, analyser = drawn.images(0.1 * drawn.wave(times, 30)), drawn.analyser()

    def held_after(minutes):
        for minute in minutes:
            for time, image in zip(times + 60 * minute, images, strict=True):
                analyser.add(time, image)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = held_after(range(1)), held_after(range(1, 3))
    finally:
        tracemalloc.stop()
    assert analyser.breaths > 80
    assert after - before < 30_000  # The images of those breaths would be 200 kB.


def test_a_frame_that_no_body_could_give_hides_no_breath(drawn):
    times = np.arange(0, 40, 0.1)
    images = drawn.images(0.1 * drawn.wave(times, 15))
    sound = drawn.run(times, images)
    images[100] *= 300 / np.nanmax(np.abs(images[100]))
    spoilt = drawn.run(times, images)
    assert (len(spoilt.breaths), spoilt.analyser.invalid_frames) == (len(sound.breaths), 1)
