import warnings

import numpy as np
import pytest

from firmware_protocol.errors import DataWarning, InputError
from firmware_protocol.scheme import Scheme
from recon.forward.boundary import Boundary
from recon.forward.transform import exact_kernel
from recon.imager import Imager
from recon.inverse.forward_map import ForwardMap
from recon.inverse.iterative.regression import Expansion, PlainMap
from recon.inverse.subspace import Subspace
from recon.model import Model

pytestmark = pytest.mark.filterwarnings("error::firmware_protocol.errors.DataWarning")

SCHEME = Scheme.adjacent(8)
METHODS = ["gauss-newton", "levenberg-marquardt", "gradient-descent", "quadratic-regression"]


def floor(points):
    return points[:, 1] < -0.8


BOUNDARIES = {
    "insulating": [],
    "neumann": [Boundary.neumann(current_density=lambda points: 0.2 * points[:, 0] * points[:, 1])],
    "dirichlet": [Boundary.dirichlet(floor, lambda points: 0.3 * points[:, 0])],
    "mixed": [Boundary.mixed(floor, 2.0, 0.5, decay=1.0)],
}


def disc(elements, boundary="insulating", **options):
    return Model.disc(8, elements, boundaries=BOUNDARIES[boundary], **options)


def bump(model, height):
    return height * np.exp(-((model.centres[:, :2] - [0.35, 0.25]) ** 2).sum(axis=1) / 0.18)


def measure(fine, height, scheme=SCHEME, current=1.0):
    changed = fine.conductivity * np.exp(bump(fine, height))
    return fine.voltages(scheme, current=current), fine.voltages(scheme, changed, current=current)


def error(model, image, height):
    truth = bump(model, height)
    return np.sqrt(
        model.volumes @ abs(image.values - truth) ** 2 / (model.volumes @ abs(truth) ** 2)
    )


def imager_of(model, reference, method, scheme=SCHEME, **options):
    return Imager(
        model, scheme, reference, method, correlation_length=0.3, model_error=0.006, **options
    )


@pytest.fixture(scope="module")
def coarse():
    return disc(300)


@pytest.fixture(scope="module")
def frames():
    return measure(disc(900), -2.0)


@pytest.mark.parametrize("kind", [ForwardMap, PlainMap])
@pytest.mark.parametrize(
    ("boundary", "background", "unit"),
    [("insulating", 1.0, 1), ("dirichlet", 1.0, 1 + 0.5j), ("mixed", 2 + 1j, 1 - 0.3j)],
)
def test_the_derivatives_pass_taylor_tests(kind, boundary, background, unit):
    model = disc(300, boundary, conductivity=background)
    forward = kind(Subspace.of(model, SCHEME, 0.3, current=0.5))
    generator = np.random.default_rng(0)
    start, change, other = unit * generator.normal(0, 0.15, (3, model.elements))
    point = forward.at(start)
    expansion, jacobian = Expansion(forward, point), forward.jacobian(point)
    first, second = expansion.terms(change)
    np.testing.assert_allclose(jacobian @ change, first, atol=1e-12)
    left = [
        np.linalg.norm(
            forward.at(start + t * change).data - point.data - t * first - t * t * second
        )
        for t in (0.1, 0.05)
    ]
    assert np.log2(left[0] / left[1]) == pytest.approx(3, abs=0.1)
    # A central difference of a quadratic is its derivative.
    difference = sum(expansion.terms(change + other)) - sum(expansion.terms(change - other))
    np.testing.assert_allclose(expansion.jacobian(change) @ other, difference / 2, atol=1e-12)
    adjoint = (jacobian.mixing @ jacobian.rows).conj().T
    np.testing.assert_allclose(forward.gradient(point, first), adjoint @ first, atol=1e-12)


@pytest.mark.parametrize("boundary", ["insulating", "dirichlet", "mixed"])
def test_the_transform_is_exact_at_any_contrast(boundary):
    model = disc(300, boundary)
    changed = np.exp(bump(model, 5 + 1j))
    kernel = exact_kernel(model.solve(), model.solve(changed), SCHEME, 0.5)
    moved = model.voltages(SCHEME, changed, current=0.5) - model.voltages(SCHEME, current=0.5)
    np.testing.assert_allclose(kernel @ (changed - 1), moved, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_beats_the_linear_image_at_high_contrast(coarse, frames, method):
    news = []
    imager = imager_of(coarse, frames[0], method, progress=news.append)
    image, truth = imager(frames[1]), imager.grid.render(bump(coarse, -2.0))
    assert np.nanmean((image.pixels - truth) ** 2) < np.nanmean((image.linear_pixels - truth) ** 2)
    assert error(coarse, image, -2.0) < 0.3
    assert image.trust > 0.95
    assert not image.doubts
    assert "iteration 1" in news[0]


@pytest.mark.parametrize("boundary", ["neumann", "dirichlet", "mixed"])
def test_imaging_works_under_every_boundary(boundary):
    model = disc(300, boundary)
    reference, frame = measure(disc(900, boundary), 1.0, current=0.5)
    for method in ("gauss-newton", "quadratic-regression"):
        image = imager_of(model, reference, method, current=0.5)(frame)
        assert error(model, image, 1.0) < 0.35
        assert image.trust > 0.9


@pytest.mark.parametrize("background", [1.0, 2 + 1j])
@pytest.mark.parametrize("method", ["linear", "quadratic", "gauss-newton", "quadratic-regression"])
def test_complex_images_hold_both_parts_whatever_the_channels_phases(method, background):
    model, height = disc(300, conductivity=background), 0.6 - 0.4j
    reference, frame = measure(disc(900, conductivity=background), height)
    gains = 3 * np.exp(1j * np.random.default_rng(0).normal(2, 0.02, SCHEME.readings))
    imager = imager_of(model, gains * reference, method, complex=True)
    image = imager(gains * frame)
    assert error(model, image, height) < (0.35 if method == "linear" else 0.25)
    assert image.trust > 0.8
    np.testing.assert_allclose(imager.batch([gains * frame]).pixels[0], image.pixels, atol=1e-6)


def test_a_complex_image_of_a_real_change_is_the_real_image(coarse, frames):
    real = imager_of(coarse, frames[0], "quadratic")(frames[1])
    both = imager_of(coarse, frames[0] + 0j, "quadratic", complex=True)(frames[1] + 0j)
    np.testing.assert_allclose(both.values, real.values, atol=2e-3)
    assert both.step == pytest.approx(real.step, abs=1e-3)


def test_a_solid_body_with_coarse_parameters():
    scheme = Scheme.skip(16, 4)
    model, fine = (Model.cylinder(16, n, height=1.0) for n in (1000, 2500))
    model = model.coarsened(200)
    reference, frame = measure(fine, 1.0 + 0.3j, scheme)
    image = Imager(
        model, scheme, reference + 0j, "gauss-newton", complex=True, correlation_length=0.4
    )(frame)
    assert error(model, image, 1.0 + 0.3j) < 0.6
    assert len(np.unique(image.values)) <= 200


@pytest.mark.parametrize("method", METHODS)
def test_no_convergence_gives_a_warning_and_low_trust(coarse, frames, method):
    imager = imager_of(coarse, frames[0], method, iterations=1, noise=1e-4)
    with pytest.warns(DataWarning, match="did not converge"):
        assert imager(frames[1]).trust <= 0.25
    still = imager(frames[0])
    assert not still.doubts
    assert abs(still.values).max() < 1e-6


def test_readings_that_no_body_gives_are_doubted(coarse, frames):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        shuffled = np.random.default_rng(0).permutation(frames[1])
        image = imager_of(coarse, frames[0], "gauss-newton")(shuffled)
    assert image.doubts
    assert image.trust < 0.5


def test_missing_readings_are_left_out(coarse, frames):
    batch = np.array([frames[1]] * 3)
    batch[1, :5], batch[2] = np.nan, np.nan
    images = imager_of(coarse, frames[0], "gauss-newton").batch(batch)
    np.testing.assert_allclose(images.values[1], images.values[0], atol=0.1)
    assert np.isnan(images.values[2]).all()
    assert images.trust[0] > images.trust[1] > images.trust[2] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"complex": True}, "need complex readings"),
        ({"absolute": True, "current": -1}, "positive number of amperes"),
    ],
)
def test_what_cannot_be_done_is_refused(coarse, frames, options, cause):
    with pytest.raises(InputError, match=cause):
        imager_of(coarse, frames[0], "gauss-newton", **options)
