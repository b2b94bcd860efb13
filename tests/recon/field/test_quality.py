import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from firmware_protocol.field_schemes import dipole_dipole
from firmware_protocol.scheme import Scheme
from recon.field.quality import Limits, assess, fit_error_model, reciprocal_pairs


def noisy(absolute, relative):
    """Negative normal readings, and reciprocals with one pair turned round."""
    table = dipole_dipole(300).quadrupoles
    random = np.random.default_rng(0)
    size = np.tile(10 ** random.uniform(-1.5, 2, len(table)), 2)
    values = size + (absolute + relative * size) * random.normal(size=len(size))
    return Scheme(np.vstack([table, table[:, [3, 2, 0, 1]]]), 300), values * np.repeat(
        [-1, 1], len(table)
    )


@pytest.mark.parametrize(("absolute", "relative"), [(0.002, 0.01), (0, 0.03), (0.001, 0)])
def test_the_fit_recovers_one_readings_error(absolute, relative):
    scheme, values = noisy(absolute, relative)
    model = fit_error_model(values, reciprocal_pairs(scheme))
    assert model.absolute == pytest.approx(absolute, rel=0.1, abs=1e-4)
    assert model.relative == pytest.approx(relative, rel=0.1, abs=1e-5)


def test_own_errors_win_over_the_model_reading_by_reading():
    scheme, values = noisy(0, 0.01)
    own = np.where(np.arange(len(values)) % 2, 0.004, np.nan)
    found = assess(scheme, values, relative_error=own)
    assert found.keep.all()
    assert_array_equal(found.relative_error[1::2], 0.004)
    assert_allclose(found.relative_error[::2], np.hypot(0.01, 0.02), rtol=0.05)
    assert len(found.error_sources) == 2


def test_a_pair_within_its_own_errors_is_kept():
    scheme = Scheme.from_table([[1, 2, 3, 4], [3, 4, 1, 2]])
    assert not assess(scheme, [-1, -1.3]).keep.any()
    assert not assess(scheme, [-1, -1.3], relative_error=0.01).keep.any()
    assert assess(scheme, [-1, -1.3], relative_error=0.15).keep.all()


def test_filters_list_what_they_drop_and_keep_negative_resistances():
    found = assess(
        dipole_dipole(10, 1),
        [-1, np.nan, 1, -1, -1, -1, -1],
        geometric_factor=-20,
        valid=[1, 1, 1, 0, 1, 1, 1],
        current=[1, 1, 1, 1, 1e-6, 1, 1],
        limits=Limits(min_current=1e-3, bad_electrodes=(10,)),
    )
    assert {dropped.reason: dropped.readings.tolist() for dropped in found.dropped} == {
        "having no value": [1],
        "an apparent resistivity below 0 ohm m": [2],
        "being marked as not valid": [3],
        "a current below 0.001 A": [4],
        "using electrode 10": [6],
    }
    assert np.flatnonzero(found.keep).tolist() == [0, 5]
    assert found.model is None
    assert_array_equal(found.relative_error, 0.03)
