"""Model errors, priors, regularisation, noise and time. Data come from a finer mesh."""

from dataclasses import replace

import numpy as np
import pytest

from firmware_protocol.errors import DataWarning, InputError
from firmware_protocol.scheme import Scheme
from recon.geometry.mesh import Mesh
from recon.imager import Imager
from recon.inverse.entries import Entries
from recon.inverse.noise import channel_noise
from recon.inverse.nuisance import deformation_slopes
from recon.inverse.spectrum import Spectrum, posterior_deviation
from recon.model import Model

pytestmark = pytest.mark.filterwarnings("error")

SCHEME = Scheme.adjacent(16)
PLACE = np.array([0.4, 0.2])
ALL = ["contacts", "outline", "positions"]


@pytest.fixture(scope="module")
def coarse():
    return Model.disc(16, 700)


@pytest.fixture(scope="module")
def fine():
    return Model.disc(16, 2000)


@pytest.fixture(scope="module")
def empty(fine):
    return fine.voltages(SCHEME)


@pytest.fixture(scope="module")
def full(fine, spot):
    return fine.voltages(SCHEME, spot(fine, PLACE, 0.5, 0.3))


@pytest.fixture
def imager(coarse, empty):
    return lambda method="linear", **choices: Imager(coarse, SCHEME, empty, method, **choices)


def moved(model, movement):
    return replace(model, mesh=Mesh(model.mesh.nodes + movement, model.mesh.cells))


def place_of(model, values):
    strong = values < 0.5 * values.min()
    return np.average(model.centres[strong], 0, (model.volumes * values)[strong])


@pytest.mark.parametrize(
    "make", [lambda: Model.disc(8, 200, order=2), lambda: Model.cylinder(8, 400, rings=1)]
)
def test_the_slope_of_a_deformation_is_that_of_a_moved_mesh(make):
    model, scheme = make(), Scheme.adjacent(8)
    movement = np.random.default_rng(0).normal(size=model.mesh.nodes.shape)
    for facets in model.electrode_facets:
        movement[facets] = movement[facets[0, 0]]
    slope = deformation_slopes(model, Entries(model, scheme), model.solve(), iter([movement]))
    plus, minus = (moved(model, step * movement).voltages(scheme) for step in (1e-6, -1e-6))
    assert slope[:, 0] == pytest.approx((plus - minus) / 2e-6, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("unknown", ALL)
def test_what_is_allowed_for_leaves_the_image_and_keeps_the_trust(imager, fine, spot, unknown):
    body, nodes = fine, fine.mesh.nodes
    if unknown == "contacts":
        drift = np.exp(np.random.default_rng(0).normal(0, 1, 16))
        body = replace(fine, contact_impedance=fine.contact_impedance * drift)
    elif unknown == "outline":
        body = moved(fine, nodes * [0, 0.02])
    else:
        near = np.clip(2 - np.linalg.norm(nodes - fine.electrode_centres[3], axis=1) / 0.15, 0, 1)
        body = moved(fine, np.outer(near, [0.01, 0.01]))
    still, frame = (each.voltages(SCHEME, spot(fine, PLACE, 0.8, 0.3)) for each in (fine, body))
    plain, allowing = (imager("quadratic", unknowns=names) for names in ([], [unknown]))
    before, after = (np.std(each(frame).values - each(still).values) for each in (plain, allowing))
    assert after < 0.35 * before
    assert allowing(frame).trust > 0.9
    assert place_of(allowing.model, allowing(frame).values) == pytest.approx(PLACE, abs=0.06)


@pytest.mark.parametrize("method", ["quadratic", "gauss-newton"])
def test_a_chest_allows_for_movement_unless_told_not_to(method):
    chest = Model.chest(16, 500)
    reference = chest.voltages(SCHEME)
    frame = moved(chest, chest.mesh.nodes * [0, 0.02]).voltages(SCHEME)
    default, plain = (
        Imager(chest, SCHEME, reference, method, model_error=0.2, **choice)(frame).values
        for choice in ({}, {"unknowns": ["none"]})
    )
    assert np.abs(default).max() < 0.2 * np.abs(plain).max()


@pytest.mark.parametrize(
    "choices",
    [
        {"method": "tv"},
        {"method": "greit"},
        {"method": "greit", "unknowns": ALL, "noise_figure": 0.5},
        {"prior": "noser"},
        {"prior": "laplace"},
        {"prior": "laplace", "method": "gauss-newton"},
    ],
)
def test_each_method_finds_an_object_also_with_readings_missing(imager, coarse, full, choices):
    holed = np.where((SCHEME.quadrupoles == 9).any(axis=1), np.nan, full)
    images = imager(model_error=0.02, **choices).batch([full, holed])
    for values in images.values:
        assert place_of(coarse, values) == pytest.approx(PLACE, abs=0.07)
    assert images.trust[0] > 0.8
    assert images.trust[0] > images.trust[1]


def test_an_iterative_method_has_the_chosen_prior(imager, empty, full):
    faint = empty + 0.02 * (full - empty)
    values = imager("gauss-newton", prior="noser", model_error=0.02)(faint).values
    same, other = (
        np.linalg.norm(imager(prior=prior, model_error=0.02)(faint).values - values)
        for prior in ("noser", "gaussian")
    )
    assert same < 0.3 * other


def test_total_variation_is_nearer_to_a_flat_object(imager, coarse, empty, full, spot):
    truth, flat = np.log(spot(coarse, PLACE, 0.5, 0.3)), imager("tv")
    errors = [coarse.volumes @ abs(each(full).values - truth) for each in (flat, imager())]
    assert errors[0] < 0.6 * errors[1]
    assert np.abs(flat(empty).values).max() < 1e-6


@pytest.mark.parametrize("method", ["linear", "greit"])
def test_the_noise_figure_is_the_one_that_noise_shows(imager, coarse, fine, empty, spot, method):
    made, frame = imager(method, noise_figure=0.7), fine.voltages(SCHEME, spot(fine, 0, 1.1, 0.1))
    level = np.abs(frame / empty - 1).mean()
    noise = made.batch(empty * np.random.default_rng(0).normal(1, level, (100, 208))).values
    ratio = np.sqrt(np.mean(noise**2 @ coarse.volumes) * np.pi) / (
        np.abs(made(frame).values) @ coarse.volumes
    )
    assert ratio == pytest.approx(0.7, rel=0.1)
    assert f"{made.regularisation:.3g}" in made.notes[-1]


@pytest.mark.parametrize("rule", ["discrepancy", "gcv", "l-curve"])
def test_a_rule_smooths_noisier_frames_more(imager, coarse, full, noisy, rule):
    frames = np.array([noisy(full, level) for level in (2e-2, 1e-3, 2e-2)])
    made = imager(regularisation=rule)
    images = made.batch(frames)
    assert images.regularisation[0] > 3 * images.regularisation[1]
    assert place_of(coarse, images.values[0]) == pytest.approx(PLACE, abs=0.12)
    fixed = imager(regularisation=made(frames[1]).regularisation)(frames[1])
    assert images.values[1] == pytest.approx(fixed.values, abs=1e-4)


@pytest.mark.parametrize("prior", ["gaussian", "laplace", "noser"])
def test_the_uncertainty_is_that_of_the_dense_posterior(imager, coarse, prior):
    made = imager(prior=prior, model_error=0.05)
    problem, subspace = made.problem, made.problem.subspace
    before = 0.25 * subspace.correlation(np.eye(coarse.elements))
    slopes = (problem.weights / subspace.scales)[:, None] * coarse.jacobian(SCHEME)
    shared = slopes @ before
    after = before - shared.T @ np.linalg.solve(shared @ slopes.T + np.eye(208), shared)
    assert posterior_deviation(problem) == pytest.approx(np.sqrt(after.diagonal()), rel=0.01)
    assert made.uncertainty.shape == (64, 64)
    assert len(Spectrum.of(problem).singular_values) <= 104


def breathing(empty, full, frames, period):
    return empty + np.outer(np.sin(2 * np.pi * np.arange(frames) / period), full - empty)


@pytest.mark.parametrize("period", [40, 3])
def test_noise_is_measured_under_breathing(empty, full, period):
    generator = np.random.default_rng(0)
    sizes = 1e-3 * np.abs(empty) * generator.uniform(0.5, 5, 208)
    frames = breathing(empty, full, 200, period) + sizes * generator.normal(size=(200, 208))
    frames[50:60, 3], frames[:, 4], frames[:, 5] = np.nan, np.nan, 1.0
    ratios = channel_noise(frames) / sizes
    assert np.isnan(ratios[4])
    assert ratios[5] == 0
    assert np.delete(ratios, [4, 5]) == pytest.approx(1, abs=0.3)


def test_a_noisy_channel_in_the_reference_frames_counts_less(coarse, empty, noisy):
    levels = np.where(np.arange(208) % 40, 5e-4, 0.05)
    frames = noisy(np.tile(empty, (60, 1)), levels)
    told, untold = (
        Imager(coarse, SCHEME, reference, "linear") for reference in (frames, frames.mean(axis=0))
    )
    assert told.batch(frames).values.std() < 0.3 * untold.batch(frames).values.std()
    assert "60 frames" in told.notes[-1]


def test_the_kalman_filter_lowers_noise_follows_and_restarts(imager, empty, full, noisy):
    clean = breathing(empty, empty + 0.2 * (full - empty), 120, 60)
    frames, plain = noisy(clean, 1e-3), imager(noise=1e-3)
    wanted, raw = plain.batch(clean).values, plain.batch(frames).values
    counters = np.arange(120) + 5 * (np.arange(120) >= 80)
    filtered = imager(noise=1e-3, kalman=0.003).batch(frames, counters).values
    assert np.std(filtered - wanted) < 0.6 * np.std(raw - wanted)
    assert filtered[[0, 80]] == pytest.approx(raw[[0, 80]], abs=1e-5)


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e30])
def test_the_kalman_filter_does_not_remember_a_wild_reading(imager, empty, full, wild):
    frames = np.tile(full, (4, 1))
    frames[1, 5] = wild
    images = imager(kalman=0.003).batch(frames, np.arange(4)).values
    assert images[3] == pytest.approx(images[0], abs=1e-4)


def test_memory_is_the_same_in_batches_one_by_one_and_after_skipping(imager, empty, full, noisy):
    frames, counters = noisy(breathing(empty, full, 24, 20), 3e-3), np.arange(24)
    whole, single, late = (imager(kalman=0.01, noise_frames=16) for _ in range(3))
    wanted = whole.batch(frames, counters).values
    for frame, counter in zip(frames, counters, strict=True):
        single.aside(full)
        assert single(frame, counter).values == pytest.approx(wanted[counter], abs=1e-3)
    late.skip(frames[:-1], counters[:-1])
    assert late(frames[-1], 23).values == pytest.approx(wanted[-1], abs=1e-3)
    assert "16 frames" in whole.notes[-1]


def test_a_frequency_difference_shows_only_what_changes_unlike_the_rest(imager, fine, spot):
    steady = spot(fine, -PLACE, 0.5)
    low = fine.voltages(SCHEME, steady)
    high = 0.7 * np.exp(0.3j) * fine.voltages(SCHEME, steady * spot(fine, PLACE, 0.6))
    made = imager(model_error=0.02)
    values = made.frequency_difference(low, high).values
    assert place_of(made.model, values) == pytest.approx(PLACE, abs=0.06)
    assert np.abs(values[spot(made.model, -PLACE, 0) == 0]).max() < -0.15 * values.min()
    assert np.abs(made.frequency_difference([low], [3 * low]).values).max() < 1e-6


def test_channel_gains_cancel_with_no_false_warning(imager, coarse, empty, full):
    gains = np.random.default_rng(0).uniform(1, 2, 208) / empty
    with pytest.warns(DataWarning, match="--channel-gains"):
        Imager(coarse, SCHEME, gains * empty, "linear")
    made = Imager(coarse, SCHEME, gains * empty, "linear", channel_gains=True, model_error=0.1)
    assert made(gains * full).values == pytest.approx(
        imager(model_error=0.1)(full).values, abs=0.03
    )


def test_complex_images_take_the_same_choices(coarse, fine, empty, spot):
    frame = fine.voltages(SCHEME, spot(fine, PLACE, np.exp(-0.3j), 0.3))
    choices = {"unknowns": ALL, "kalman": 0.01, "noise_figure": 1.0, "prior": "laplace"}
    made = Imager(coarse, SCHEME, empty * 1j, "linear", complex=True, **choices)
    images = made.batch([frame * 1j] * 2)
    assert place_of(coarse, images.values[1].imag) == pytest.approx(PLACE, abs=0.08)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"method": "tv", "prior": "noser"}, "prior of its own"),
        ({"method": "reversion", "unknowns": ["outline"]}, "cannot allow for the outline"),
        ({"noise_figure": 1e4}, "Choose one from"),
        ({"noise_figure": 1, "regularisation": 2}, "only one"),
        ({"regularisation": "lcurve"}, "l-curve"),
        ({"absolute": True, "channel_gains": True}, "only changes"),
    ],
)
def test_choices_that_cannot_be_met_are_refused(imager, choices, message):
    with pytest.raises(InputError, match=message):
        imager(**choices)
