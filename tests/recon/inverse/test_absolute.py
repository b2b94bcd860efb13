import numpy as np
import pytest

from firmware_protocol.errors import DataWarning
from firmware_protocol.scheme import Scheme
from recon.imager import Imager
from recon.model import Model

PAIRS = [(k, k % 12 + 1) for k in range(1, 13)]
SCHEME = Scheme.from_table(
    [(a, (a + skip) % 12 + 1, *pair) for skip in (0, 3) for a in range(1, 13) for pair in PAIRS], 12
)
CONTACTS = 0.5 * np.exp(np.random.default_rng(0).normal(0, 0.3, 12))


def truth(model, background):
    return background * np.exp(np.exp(-((model.centres - [0.3, -0.3]) ** 2).sum(axis=1) / 0.15))


def worst_error(imager, image, background):
    return np.quantile(abs(np.log(image.conductivity / truth(imager.model, background))), 0.9)


@pytest.fixture(scope="module")
def model():
    return Model.disc(12, 700)


@pytest.fixture(scope="module")
def fine():
    return Model.disc(12, 2000, contact_impedance=CONTACTS)


def test_conductivity_and_contacts_are_found_despite_the_channels_gains(model, fine):
    gains = np.tile(np.random.default_rng(1).normal(1, 0.03, 12), 24)
    voltages = fine.voltages(SCHEME, truth(fine, 0.2), current=0.002) * gains / gains.mean()
    imager = Imager(model, SCHEME, voltages, absolute=True, current=0.002)
    image = imager(voltages)
    assert imager.method == "gauss-newton"
    assert worst_error(imager, image, 0.2) < 0.12
    np.testing.assert_allclose(imager.model.contact_impedance, CONTACTS, rtol=0.2)
    assert np.nanmedian(image.conductivity_pixels) == pytest.approx(0.21, rel=0.07)
    assert "S/m" in " ".join(imager.notes)


def test_magnitudes_in_unknown_units_with_a_missing_reading(model, fine):
    scheme = Scheme.adjacent(12)
    voltages = abs(fine.voltages(scheme, truth(fine, 0.2))) * 1000
    voltages[7] = np.nan
    with pytest.warns(DataWarning, match="1 of 108"):
        imager = Imager(model, scheme, voltages, absolute=True)
    assert worst_error(imager, imager(voltages), 0.2 / 1000) < 0.15
    assert "arbitrary units" in " ".join(imager.notes)


def test_a_complex_body_is_found_from_a_real_model(model, fine):
    voltages = fine.voltages(SCHEME, truth(fine, 0.2 + 0.1j))
    imager = Imager(model, SCHEME, voltages, absolute=True, current=1, complex=True)
    assert worst_error(imager, imager(voltages), 0.2 + 0.1j) < 0.12


def test_readings_in_the_wrong_order_are_warned_of(model, fine):
    voltages = np.random.default_rng(0).permutation(fine.voltages(SCHEME))
    with pytest.warns(DataWarning) as said:
        Imager(model, SCHEME, voltages, absolute=True)
    assert "does not fit" in str(said[0].message)
