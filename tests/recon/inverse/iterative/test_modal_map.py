"""The compiled forward model against the general one, which is its NumPy twin."""

import numpy as np
import pytest

from firmware_protocol.scheme import Scheme
from recon.forward.boundary import Boundary
from recon.imager import Imager
from recon.inverse.forward_map import ForwardMap
from recon.inverse.iterative.descent import GaussNewton
from recon.inverse.iterative.modal_map import ModalMap
from recon.inverse.subspace import Subspace
from recon.model import Model


@pytest.mark.parametrize(
    ("electrodes", "options"),
    [
        (7, {"order": 2}),
        (8, {"electrode_model": "point", "parameters": 40}),
        (16, {"boundaries": [Boundary(None, admittance=1.0)]}),
        (21, {}),
    ],
)
def test_readings_prior_and_jacobian_are_the_general_ones(electrodes, options):
    subspace = Subspace.of(Model.disc(electrodes, 400, **options), Scheme.adjacent(electrodes), 0.4)
    assert ModalMap.suits(subspace)
    quick, general = ModalMap(subspace), ForwardMap(subspace)
    root = np.column_stack([quick.logarithm(mode) for mode in np.eye(quick.size)])
    assert np.abs(root @ root.T - general.covariance(np.eye(len(root)))).max() < 1e-5

    modes = np.random.default_rng(0).normal(0, 0.5, quick.size)
    point, twin = quick.at(modes), general.at(root @ modes)
    assert point.voltages == pytest.approx(twin.voltages, rel=1e-8)
    expected = general.jacobian(twin) @ root
    assert np.abs(quick.jacobian(point) @ np.eye(quick.size) - expected).max() < 1e-4
    assert quick.gradient(point, point.data) == pytest.approx(point.data @ expected, abs=1e-3)


def test_gauss_newton_arrives_where_the_general_path_does(scheme, fine_disc, lungs):
    imager = Imager(Model.disc(16, 800), scheme, fine_disc.voltages(scheme), "gauss-newton")
    frame = fine_disc.voltages(scheme, lungs(fine_disc, 0.3))
    general = GaussNewton(imager.problem, ForwardMap(imager.problem.subspace))
    assert np.abs(imager(frame).values - general.solve(frame).values).max() < 2e-3
