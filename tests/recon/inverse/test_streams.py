"""Frames with counters: warm starts and relinearisation."""

import numpy as np
import pytest

from daq.formats import load
from firmware_protocol.errors import DataWarning
from recon.imager import Imager
from recon.model import Model
from recon.presets import build_imager
from recon.settings import Settings

RATE = 2.0
PERIOD = 20


@pytest.fixture(scope="module")
def make(scheme, fine_disc):
    model, reference = Model.disc(16, 800), fine_disc.voltages(scheme)
    return lambda *method, **choices: Imager(
        model, scheme, reference, *method, frame_rate=RATE, model_error=0.02, **choices
    )


@pytest.fixture(scope="module")
def breath(scheme, fine_disc, lungs):
    """Five frames of lungs at about this conductivity."""
    return lambda value: np.array(
        [fine_disc.voltages(scheme, lungs(fine_disc, value * k)) for k in (1, 1.1, 1.2, 1.1, 1)]
    )


@pytest.fixture(scope="module")
def drift(breath):
    """Four periods far from the reference, then three near it."""
    return np.vstack([np.tile(breath(0.2), (16, 1)), np.tile(breath(0.8), (12, 1))])


def test_a_body_that_drifts_is_followed_without_a_jump(make, drift, scheme, fine_disc):
    imager = make()
    plain, followed = imager.batch(drift), imager.batch(drift, np.arange(len(drift)))
    shift = np.abs(followed.values - plain.values).max(axis=1)
    assert not shift[: 2 * PERIOD].any()
    assert not shift[6 * PERIOD :].any()
    assert np.abs(np.diff(shift[: 4 * PERIOD : 5])).max() < 0.45 * shift[3 * PERIOD]
    assert shift[2 * PERIOD + 1] < 0.02 * shift[3 * PERIOD]

    def misfit(images, frame):
        found = imager.model.voltages(scheme, np.exp(images.values[frame]))
        measured = drift[frame] / fine_disc.voltages(scheme)
        return np.linalg.norm(found / imager.model.voltages(scheme) - measured)

    for frame in (70, 72):
        assert misfit(followed, frame) < 0.3 * misfit(plain, frame)
        assert followed.trust[frame] > plain.trust[frame]
    assert np.array_equal(followed.linear_pixels, plain.linear_pixels, equal_nan=True)
    assert np.array_equal(imager.batch(drift).values, plain.values)


def test_relinearising_depends_on_the_frames_alone(make, drift):
    frames, counters = drift[:70].copy(), np.arange(70)
    frames[3, 5] = frames[65, 9] = np.nan
    whole = make().batch(frames, counters).values
    live, late = make(), make()
    assert np.abs([live(frames[k], k).values for k in counters] - whole).max() < 1e-5
    late.skip(frames[:50], counters[:50])
    assert np.abs(late.batch(frames[50:], counters[50:]).values - whole[50:]).max() < 1e-5
    independent = make(independent_frames=True).batch(frames, counters).values
    assert np.array_equal(independent, make().batch(frames).values)


def test_a_warm_start_saves_iterations_and_follows_the_smallest_change(make, breath):
    news = []
    imager, frames = make("gauss-newton", progress=news.append), breath(0.3)
    cold = imager.batch(frames).values
    from_the_reference = len(news)
    assert np.abs(imager.batch(frames, np.arange(5)).values - cold).max() < 0.03
    assert len(news) - from_the_reference < 0.75 * from_the_reference
    creeping = frames[-1] + np.arange(6)[:, None] * 1e-3 * (frames[2] - frames[-1])
    assert (np.diff(imager.batch(creeping, np.arange(5, 11)).mean[2:]) > 0).all()


def test_frames_that_never_converge_cannot_hold_up_a_stream(make, breath, noisy, monkeypatch):
    monkeypatch.setattr("recon.inverse.iterative.descent._MOST_SAVED", 6)
    news = []
    imager = make("gauss-newton", progress=news.append)
    with pytest.warns(DataWarning, match="did not converge"):
        imager.batch(noisy(breath(0.3), 0.3), np.arange(5))
    assert len(news) <= 6 + 4 * 4


def test_live_gauss_newton_fits_kit4(data):
    folder = data / "eit" / "kit4_tank"
    empty = load(folder / "datamat_1_0.mat")
    scheme, reference = empty.scheme, empty.voltages[0]
    settings = Settings("kit4", method="gauss-newton")
    imager = build_imager(settings, scheme, reference, frame_rate=50)
    gains, used = reference / imager.model.voltages(scheme), ~scheme.touches_drive
    misfits = []
    for counter, path in enumerate(sorted(folder.glob("datamat_[124]_[1-9].mat"))):
        frame = load(path).voltages[0]
        found = gains * imager.model.voltages(scheme, imager(frame, counter).conductivity)
        misfits.append(
            np.linalg.norm((found - frame)[used]) / np.linalg.norm((frame - reference)[used])
        )
    assert len(misfits) == 14
    assert np.median(misfits) <= 0.07
