import numpy as np
import pytest

from benchmarks.papers.objects import fit_objects, peaks
from firmware_protocol.errors import InputError
from firmware_protocol.scheme import Scheme
from recon.geometry.mesh import Mesh
from recon.geometry.pixels import PixelGrid
from recon.imager import Imager
from recon.model import Model
from recon.presets import build_model
from recon.settings import Settings

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]]
FAN = [[0, 1, 4], [4, 2, 1], [2, 3, 4], [0, 3, 4]]


@pytest.mark.parametrize(
    ("make", "volume", "area"),
    [(Model.cylinder, 2 * np.pi, 0.04), (Model.box, 1, 0.04), (Model.ball, 4.19, 0.01 * np.pi)],
)
def test_a_solid_has_its_volume_and_resolves_its_electrodes(make, volume, area):
    model = make(16, 3000, electrode_width=0.2)
    assert 3000 <= model.elements < 5000
    assert model.volumes.sum() == pytest.approx(volume, rel=0.02)
    assert model.electrode_areas == pytest.approx(area, rel=0.02)


def test_an_electrode_on_an_edge_of_a_box_reaches_round_it():
    places = [[0.5, 0.5, 0.5], [0, 0, 1]]
    model = Model.box(2, 300, electrode_positions=places, electrode_width=0.2)
    assert model.electrode_areas == pytest.approx(0.04)


def test_rings_count_clockwise_from_the_bottom():
    centres = Model.cylinder(8, 1000, height=3).electrode_centres
    ring = [[0, 1], [1, 0], [0, -1], [-1, 0]]
    assert centres == pytest.approx(np.column_stack([ring * 2, [1] * 4 + [2] * 4]), abs=0.02)


def test_electrodes_go_where_they_are_put():
    angle, z = np.random.default_rng(0).uniform([0, 0.2], [2 * np.pi, 1.8], (6, 2)).T
    places = np.column_stack([np.cos(angle), np.sin(angle), z])
    model = Model.cylinder(6, 2000, electrode_positions=places, electrode_width=0.1)
    assert model.electrode_centres == pytest.approx(places, abs=0.01)


def test_a_ball_reads_the_closed_form_of_point_sources():
    model = Model.ball(6, 2000, electrode_model="point", order=2)
    scheme = Scheme.adjacent(6)
    a, b, m, n = model.electrode_centres[scheme.quadrupoles.T - 1]

    def green(source, place):
        d = np.linalg.norm(source - place, axis=1)
        return (2 / d - np.log(d + d**2 / 2)) / (4 * np.pi)

    exact = green(a, m) - green(b, m) - green(a, n) + green(b, n)
    assert np.linalg.norm(model.voltages(scheme) - exact) < 0.03 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (Model.cylinder, {"rings": 3}, "do not make 3 equal rings"),
        (Model.cylinder, {"rings": [1, 2.5]}, "Electrode 3, at z = 2.5 m, is off the wall"),
        (Model.cylinder, {"electrode_positions": np.eye(4, 3)}, "m off the wall"),
        (Model.cylinder, {"electrode_width": 1.0, "rings": [0.8, 1.2]}, "1 and 3 overlap"),
        (Model.cylinder, {"thickness": 2}, "Only a 2D model"),
        (Model.ball, {"electrode_positions": np.eye(4, 3)}, "Electrode 4 is 1 m off the surface"),
        (Model.ball, {"electrode_width": 3}, "overlap"),
        (Model.box, {"electrode_positions": np.eye(4, 3) / 9 + [0, 0, 0.5]}, "off the surface"),
        (Model.box, {"size": (1, -1)}, "positive lengths"),
        (Model.disc, {"electrode_model": "shunt"}, "electrode model is one of"),
    ],
)
def test_a_faulty_body_is_refused(make, options, message):
    with pytest.raises(InputError, match=message):
        make(4, 300, **options)


def test_a_setting_that_a_model_cannot_use_is_refused():
    with pytest.raises(InputError, match="disc takes no rings"):
        build_model(Settings("disc", rings=2), 16)


def test_corners_may_be_listed_either_way_round():
    assert Mesh(SQUARE, FAN).volumes.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("nodes", "cells", "message"),
    [
        ([*SQUARE[:4], [1.2, 0.5]], FAN, "inverted"),
        (SQUARE, [*FAN, FAN[0]], "listed twice"),
        ([*SQUARE, [7, 7]], FAN, "Node 6 of the mesh belongs to no element"),
        (SQUARE, [FAN[0], FAN[2]], "2 disconnected parts"),
    ],
)
def test_a_faulty_mesh_is_refused(nodes, cells, message):
    with pytest.raises(InputError, match=message):
        Mesh(nodes, cells)


def test_an_inverted_tetrahedron_is_refused():
    mesh = Model.box(8, 500).mesh
    nodes = mesh.nodes.copy()
    nodes[np.argmin(np.linalg.norm(nodes - [0, 0, 0.5], axis=1))] += [0.31, 0.27, 0.23]
    with pytest.raises(InputError, match="inverted"):
        Mesh(nodes, mesh.cells)


def test_slices_run_from_the_bottom_up_and_rows_from_the_top_down():
    mesh = Model.box(8, 3000).mesh
    grid = PixelGrid(mesh, 8, 4)
    assert grid.slice_heights == pytest.approx([0.125, 0.375, 0.625, 0.875])
    assert grid.points[0, 0, 0] == pytest.approx([-7 / 16, 7 / 16, 0.125])
    assert np.moveaxis(grid.render(mesh.centres.T), 0, -1) == pytest.approx(grid.points, abs=0.05)


def test_a_ball_is_imaged_and_located_in_3d_on_a_coarse_parameter_mesh():
    scheme, place = Scheme.skip(16, 4), [0.4, -0.2, 1.25]
    body, model = Model.cylinder(16, 5000), Model.cylinder(16, 2000, parameters=300)
    reference = body.voltages(scheme)
    frame = body.voltages(scheme, 1 - 0.5 * (np.linalg.norm(body.centres - place, axis=1) < 0.3))
    image = Imager(model, scheme, reference, pixels=16)(frame)
    assert image.pixels.shape == (5, 16, 16)
    assert model.prolongation.shape == (model.elements, 300)
    assert len(np.unique(image.values.round(5))) <= 300
    start = peaks(model, -image.values, 1)
    assert np.linalg.norm(start - place) < 0.3
    fit = fit_objects(model, scheme, reference, frame, start)
    assert np.linalg.norm(fit.centres - place) < 0.15
    assert fit.strengths[0] < 0 < fit.unexplained < 0.3


def test_a_coarse_mesh_gives_each_element_the_cell_that_holds_it():
    model = Model.box(8, 300, corner=(0, 0, 0), parameters=Mesh(SQUARE, FAN))
    assert model.volumes @ model.prolongation == pytest.approx(0.25, abs=0.05)
    with pytest.raises(InputError, match="misses"):
        model.coarsened(Mesh(np.array(SQUARE) + 3, FAN))
