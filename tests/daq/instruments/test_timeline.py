import math

import numpy as np
import pytest

from daq.instruments.timeline import Timeline
from daq.stream import Frame, Gap
from firmware_protocol import session


def measured(counter, device_time=math.nan):
    return session.Measurement(counter, device_time, np.ones((1, 2)), np.empty(0), np.empty(0))


def test_the_counter_is_unwrapped_and_holes_become_gaps():
    counters = [2, 7, 14, 15, 0, 7, 14, 1]
    items = Timeline(10, 16).place([measured(counter) for counter in counters], 100.0)
    frames = [item for item in items if isinstance(item, Frame)]
    assert [frame.index for frame in frames] == list(range(8))
    assert [frame.counter for frame in frames] == [2, 7, 14, 15, 16, 23, 30, 33]
    gaps = [(item.index, item.missing) for item in items if isinstance(item, Gap)]
    assert gaps == [(0, 2), (1, 4), (2, 6), (5, 6), (6, 6), (7, 2)]
    assert np.all(np.diff([frame.time for frame in frames]) > 0)


@pytest.mark.parametrize("announced", [True, False])
def test_a_restart_is_one_gap_sized_by_the_hosts_clock(announced):
    timeline = Timeline(10, 2**32)
    timeline.place([measured(0, 7.0), measured(1, 7.1)], 100.1)
    if announced:
        timeline.interrupt("unplugged")
        timeline.interrupt("still unplugged")
    gap, frame = timeline.place([measured(0, 0.0)], 103.1)
    assert (gap.index, gap.missing, frame.counter, frame.time) == (2, 29, 31, 103.1)
    assert gap.cause == ("unplugged" if announced else "the device's counter went back")


def test_frames_read_late_keep_the_times_at_which_they_were_measured():
    timeline = Timeline(10, 2**32)
    timeline.place([measured(0, 0.0)], 100.0)
    frames = timeline.place([measured(1, 0.1), measured(2, 0.2)], 100.9)
    assert [frame.time for frame in frames] == pytest.approx([100.1, 100.2], abs=0.003)
    assert [frame.received for frame in frames] == [100.9, 100.9]


@pytest.mark.parametrize("speed", [0.995, 1.005])
def test_a_wrong_device_clock_does_not_carry_the_times_away(speed):
    timeline = Timeline(1, 2**32)
    for second in range(1000):
        (frame,) = timeline.place([measured(second, second * speed)], 100.0 + second)
    assert frame.time == pytest.approx(1099.0, abs=1e-6)


def test_frames_delivered_twice_are_taken_once():
    timeline = Timeline(10, 2**32)
    items = timeline.place([measured(number, number / 10) for number in (0, 1, 2, 1, 2)], 100.0)
    items += timeline.place([measured(3, 0.3)], 100.1)
    assert [item.counter for item in items] == [0, 1, 2, 3]


@pytest.mark.parametrize("has_clock", [True, False])
def test_times_follow_a_clock_set_forward_and_never_go_back(has_clock):
    timeline, host, items = Timeline(1, 2**32), 1000.0, []
    for second, step in enumerate([0, -500, 0, 200, 0, 900, 0]):
        host += 1 + step
        if step:
            timeline.follow_step(step)
        items += timeline.place([measured(second, second if has_clock else math.nan)], host)
    frames = [item for item in items if isinstance(item, Frame)]
    assert np.diff([frame.time for frame in frames]) == pytest.approx([1, 1, 1, 1, 601, 1])
    assert (frames[-1].time, frames[-1].counter, timeline.rate) == (host, 6, 1)
    gaps = [(item.index, item.missing) for item in items if isinstance(item, Gap)]
    assert gaps == [(1, 0), (3, 0), (5, 0)]
    assert items[1].cause == "the computer's clock was set back by 500.000 s"


@pytest.mark.parametrize(("now", "time", "missing"), [(103.0, 103.5, 34), (40.0, 100.5, 4)])
def test_a_resumed_stream_goes_on_also_after_a_boot_with_an_old_clock(now, time, missing):
    [latest] = Timeline(10, 2**32).place([measured(0, 0.0)], 100.0)
    timeline = Timeline(10, 2**32)
    timeline.resume(latest, now, "the driver was not running")
    *notes, gap, frame = timeline.place([measured(0, 0.0)], now + 0.5)
    behind = ["the computer's clock is 60.000 s behind the recording"] * (now < 100)
    assert [note.cause for note in notes] == behind
    assert (gap.missing, gap.cause) == (missing, "the driver was not running")
    assert (frame.index, frame.counter, frame.time) == (1, missing + 1, pytest.approx(time))
