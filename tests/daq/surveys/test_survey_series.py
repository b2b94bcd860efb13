import numpy as np
import pytest
from numpy.testing import assert_array_equal

from daq.surveys import Survey, align, align_series
from firmware_protocol.errors import DataWarning, InputError
from firmware_protocol.scheme import Scheme


def sweep(table, resistance, x, **fields):
    return Survey(Scheme.from_table(table, len(x)), resistance, np.outer(x, [1, 0, 0]), **fields)


BASELINE = sweep([[1, 4, 2, 3], [2, 5, 3, 4], [2, 5, 3, 4], [2, 0, 3, 0]], [1, 2, 3, 4], range(5))


def test_a_sweep_without_the_first_electrode_is_matched_by_position():
    later = sweep([[1, 0, 2, 0], [4, 1, 2, 3]], [4.5, -2.5], range(1, 5), relative_error=[0.1, 0.2])
    aligned = align(later, BASELINE)
    assert aligned.scheme == BASELINE.scheme
    assert_array_equal(aligned.resistance, [np.nan, 2.5, np.nan, 4.5])
    assert_array_equal(aligned.relative_error, [np.nan, 0.2, np.nan, 0.1])


def test_readings_that_the_baseline_lacks_are_reported_or_kept_in_a_series():
    later = sweep([[1, 2, 3, 4], [1, 4, 2, 3]], [-7, 1.5], range(5))
    with pytest.warns(DataWarning, match="1 of its readings are not in"):
        assert align(later, BASELINE).resistance[0] == 1.5
    first, second = align_series([BASELINE, later])
    assert_array_equal(first.resistance, [1, 2, 3, 4, np.nan])
    assert_array_equal(second.resistance, [1.5, np.nan, np.nan, np.nan, -7])


def test_another_site_is_refused():
    with pytest.raises(InputError, match="are not where"):
        align(sweep([[1, 4, 2, 3]], [1], [50, 51, 52, 53]), BASELINE)
    with pytest.raises(InputError, match="shares no reading"):
        align(sweep([[1, 2, 3, 4]], [1], range(5)), BASELINE)
