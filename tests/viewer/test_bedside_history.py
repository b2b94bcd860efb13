"""The past that the bedside keeps, without Qt."""

import numpy as np
import pytest

from daq.bedside import TREND_COLUMNS, LungHistory, trend_row
from daq.stream import Jump, Mark
from viewer.bedside.desk import figure
from viewer.bedside.history import DAY, MOMENTS, ROWS, Moment, Trend, keep


def row(number, end, **values):
    values |= {"number": number, "start": end - 3, "end": end}
    return [values.get(name, 0.5) for name in TREND_COLUMNS]


def test_two_days_of_breaths_leave_the_last_day_unbroken_and_the_last_hours_whole():
    trend = Trend()
    for number in range(1, 57_601):
        # An hour without breaths, ten hours before the end.
        trend.append(row(number, 3.0 * number + 3600 * (number > 45_600)))
    times = trend.times
    assert len(times) <= ROWS
    assert 0.99 * DAY <= np.ptp(times) <= 1.15 * DAY
    assert np.all(np.diff(times[-3600:]) == 3)
    assert np.sort(np.diff(times))[-2] < 120
    curve = trend.curve("right_share", times[-1] - DAY, 400, DAY)
    assert len(curve.time) <= 810
    assert np.count_nonzero(~curve.joined[:-1]) == 1


def test_an_index_that_was_missing_leaves_a_hole():
    trend = Trend()
    for number, rate in enumerate([70, 71, np.nan, 73, 74], 1):
        trend.append(row(number, 3.0 * number, heart_rate=rate))
    assert trend.curve("heart_rate", 0, 100, 60).joined.tolist() == [True, False, True, False]


def test_moments_cover_the_day_and_keep_the_breath_before_a_mark():
    moments = []
    for time in np.arange(0, DAY, 40.0):
        keep(moments, Moment({"end": time}, None, None), [20_001.0])
    times = np.array([moment.time for moment in moments])
    assert len(times) == MOMENTS
    assert (times[0], times[-1]) == (0, DAY - 40)
    assert 20_000 in times
    assert np.diff(times).max() < 3600


def test_a_history_adds_only_what_is_lacking_and_a_seek_forgets(stream):
    reports = [stream.breath(number, 3.0 * number) for number in (1, 2, 3)]
    # From a release with other columns.
    rows = np.array([[7, *trend_row(report.indices)[::-1]] for report in reports])
    images = np.array([report.tidal_image for report in reports])
    marks = (Mark(0, 1.0, "early"), Mark(0, 8.0, "seen"))
    history = LungHistory(("new", *TREND_COLUMNS[::-1]), rows, marks, rows, images, images)
    stream.feed(*stream.chest(), marks[1], reports[2], history, history, reports[2])
    scene = stream.state.scene
    assert scene.lungs.trend.times.tolist() == [3, 6, 9]
    assert [moment.values["number"] for moment in scene.lungs.moments] == [1, 2, 3]
    assert [note.text for note in scene.marks] == ["early", "seen"]
    stream.feed(Jump(0, 2.0))
    assert (len(scene.lungs.trend.times), scene.lungs.moments) == (0, [])


@pytest.mark.parametrize(
    ("value", "text"), [(None, "–"), (np.nan, "–"), (-0.0001, "0.0"), (-0.012, "−1.2")]
)
def test_figures(value, text):
    assert figure(value, 100, "+.1f") == text


@pytest.mark.parametrize("stray", [5 * 3600.0, np.nan, np.inf])
def test_a_stray_time_does_not_stop_the_last_expiration_being_found(stream, stray):
    stream.feed(*stream.chest(), stream.image(time=stray))
    images = [stream.image(stream.blob(-0.001 * number)) for number in range(200)]
    stream.feed(*images, stream.breath(1, images[150].time))
    expired = stream.state.scene.lungs.expired_pixels
    np.testing.assert_allclose(expired, images[150].pixels, atol=0.002)
