"""The compiled cubic frame against the matrix-free NumPy one."""

import numpy as np
import pytest

from firmware_protocol.scheme import Scheme
from recon.geometry.thinning import thinned
from recon.imager import Imager
from recon.inverse.direct.third_order import network_of
from recon.inverse.reversion.expansion import Expansion, Parametrisation
from recon.inverse.reversion.solvers import Cubic
from recon.kernels.third_order import transfer_term
from recon.model import Model


@pytest.mark.parametrize(
    ("body", "electrodes", "options"),
    [(Model.disc, 7, {"order": 2}), (Model.disc, 19, {}), (Model.box, 8, {"conductivity": 0.2})],
)
def test_the_third_order_term_is_that_of_the_series(body, electrodes, options):
    model = body(electrodes, 300, **options)
    image = np.random.default_rng(0).normal(size=model.elements).astype(np.float32)
    expansion = Expansion(Parametrisation(model.system, model.conductivity))
    expected = expansion.series([image], 3)[3]
    network = network_of(model)
    term = transfer_term(*network, image, np.full((3, *network.fields.shape), np.nan, "f"))
    found = ((term + term.T) / 2)[:electrodes, :electrodes]
    assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize("body", [Model.disc, Model.chest])
def test_a_thinned_mesh_covers_the_same_body(body):
    mesh = body(16, 2800).mesh
    coarse, nodes, average = thinned(mesh)
    assert len(nodes) < 0.5 * len(mesh.nodes)
    assert coarse.volumes.sum() == pytest.approx(mesh.volumes.sum())
    assert np.abs(average @ mesh.centres - coarse.centres).max() < 0.03 * np.ptp(mesh.nodes)


@pytest.mark.parametrize(("elements", "tolerance"), [(800, 0.02), (2800, 0.04)])
def test_the_image_is_the_general_methods(fine_disc, lungs, elements, tolerance):
    scheme = Scheme.adjacent(16)
    imager = Imager(Model.disc(16, elements), scheme, fine_disc.voltages(scheme), "cubic")
    twin = Cubic(imager.problem)
    for value in (0.7, 0.4, 2):
        frame = fine_disc.voltages(scheme, lungs(fine_disc, value))
        image, expected = imager(frame), twin.solve(frame)
        error = np.linalg.norm(image.values - expected.values)
        assert error < tolerance * np.linalg.norm(image.values)
        assert (image.step, image.trust) == pytest.approx((expected.step, expected.trust), abs=0.05)
