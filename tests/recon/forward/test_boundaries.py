from dataclasses import replace

import numpy as np
import pytest

from firmware_protocol.errors import InputError
from firmware_protocol.scheme import Scheme
from recon.forward import derivatives
from recon.forward.boundary import Boundary
from recon.forward.linearisation import power, split_change
from recon.model import Model


def left(points):
    return points[:, 0] < 1e-9


def right(points):
    return points[:, 0] > 2 - 1e-9


def bar(dimensions=2, **options):
    """From x = 0 to 2, with point electrodes inside at x = 0.5 and 1.5."""
    return Model.box(
        2,
        100,
        size=(2, 1, 1)[:dimensions],
        corner=(0, 0, 0)[:dimensions],
        electrode_positions=np.array([[0.5, 0.5, 0.5], [1.5, 0.3, 0.6]])[:, :dimensions],
        electrode_model="point",
        **options,
    )


@pytest.mark.parametrize(("dimensions", "order"), [(2, 1), (2, 2), (3, 1), (3, 2)])
@pytest.mark.parametrize(
    ("condition", "slope"),
    [
        (Boundary.dirichlet(right, 5), 2),
        (Boundary.neumann(right, 6j), 2j),
        (Boundary.mixed(right, 2, 9), 1),
        (Boundary.mixed(right, 0, 12, decay=1), 1),
    ],
)
def test_each_condition_gives_its_uniform_field(dimensions, order, condition, slope):
    model = bar(dimensions, order=order, boundaries=[Boundary.dirichlet(left, 1), condition])
    poles = Scheme.from_table([[1, 0, 2, 0], [2, 0, 1, 0]], 2)
    assert model.voltages(poles, 3, current=0) == pytest.approx(1 + slope * np.array([1.5, 0.5]))


def test_a_far_field_boundary_gives_the_potential_of_a_half_space():
    x = np.array([0, 0.3, 0.5, 0.7])
    ground = Model.box(
        4,
        1500,
        size=(2, 2, 1),
        corner=(-1, -1, -1),
        electrode_positions=np.column_stack([x, 0 * x, 0 * x]),
        electrode_model="point",
        order=2,
        boundaries=[Boundary.far_field(lambda p: p[:, 2] < -1e-9, (0, 0, 0))],
    )
    poles = Scheme.from_table([[1, 0, m, 0] for m in (2, 3, 4)], 4)
    assert ground.voltages(poles, 0.1) == pytest.approx(10 / (2 * np.pi * x[1:]), rel=0.02)


def test_point_electrodes_read_the_closed_form_on_a_disc(scheme):
    a, b, m, n = np.exp(2j * np.pi * scheme.quadrupoles.T / 16)
    exact = np.log(np.abs((m - b) * (n - a) / ((m - a) * (n - b)))) / np.pi
    model = Model.disc(16, 1000, electrode_model="point", order=2)
    assert model.voltages(scheme) == pytest.approx(exact, rel=3e-3)


def test_feeding_plates_and_measuring_points_obey_ohms_law():
    plates = Model.box(
        2, 200, size=(2, 1, 1), electrode_positions=[[-1, 0, 0.5], [1, 0, 0.5]], electrode_width=1
    )
    model = plates.with_point_electrodes([[-0.3, 0.1, 0.2], [0.4, 0.51, 0.7]])
    assert model.electrode_centres[3] == pytest.approx([0.4, 0.5, 0.7])
    assert model.voltages(Scheme.from_table([[1, 2, 3, 4]]), 2) == pytest.approx(0.7 / 2)


def test_a_smooth_contact_conducts_as_much_in_all_but_crowds_the_current():
    even, smooth = (Model.disc(8, 500, electrode_model=name) for name in ("complete", "smooth"))
    own = [model.system.contacts.matrix().diagonal()[-8:] for model in (even, smooth)]
    assert own[0] == pytest.approx(own[1])
    assert (np.diag(smooth.transfer_matrix()) > 1.05 * np.diag(even.transfer_matrix())).all()
    assert even.fingerprint != smooth.fingerprint


@pytest.fixture(params=["complete", "smooth"])
def busy(request):
    """Complex, with every kind of electrode and boundary, and a held node under an electrode."""
    model = Model.disc(6, 200, electrode_model=request.param, contact_impedance=0.1 - 0.02j)
    model = model.with_point_electrodes([[0.1, 0.2]]).with_boundaries(
        Boundary.dirichlet(lambda p: p[:, 0] > 0.6, lambda p: p[:, 1]),
        Boundary.mixed(lambda p: p[:, 0] < -0.6, 1 + 1j, 0.3, decay=0.5),
        Boundary.neumann(None, 0.2),
    )
    real, imaginary = np.random.default_rng(0).uniform(0.5, 2, (2, model.elements))
    scheme = Scheme.from_table([[1, 0, 2, 0], [2, 3, 2, 7], [7, 4, 5, 6], [5, 6, 6, 0]], 7)
    return replace(model, conductivity=real + 1j * imaginary), scheme, np.array([1, 2, 0.5, 3])


def test_derivatives_match_differences(busy):
    model, scheme, current = busy
    random, step = np.random.default_rng(1), 1e-6

    def difference(solve):
        ahead, behind = (derivatives.voltages(solve(h), scheme, current) for h in (step, -step))
        return (ahead - behind) / (2 * step)

    way, matrix = random.normal(size=model.elements), model.jacobian(scheme, current=current)
    assert matrix @ way == pytest.approx(
        difference(lambda h: model.solve(model.conductivity + h * way)), rel=1e-5
    )
    way = random.normal(size=7)
    assert model.contact_jacobian(scheme, current=current) @ way == pytest.approx(
        difference(lambda h: model.solve(None, model.contact_impedance + h * way)), rel=1e-5
    )
    weights = random.normal(size=4) + 1j
    found = derivatives.gradient(model.solve(), scheme, weights, current)
    assert found == pytest.approx(weights @ matrix)


def test_the_closed_form_error_and_the_power_identity_hold_there_too(busy):
    model, scheme, current = busy
    changed = np.where(model.centres[:, 1] > 0, 30, model.conductivity)
    linear, error = split_change(model.solve(), model.solve(changed), scheme, current)
    moved = model.voltages(scheme, changed, current=current)
    moved -= model.voltages(scheme, current=current)
    assert linear + error == pytest.approx(moved, rel=1e-9)
    slopes = model.jacobian(scheme, current=current)
    assert linear == pytest.approx(slopes @ (changed - model.conductivity))
    supplied, *spent = power(model.solve(), np.arange(7.0))
    assert supplied == pytest.approx(sum(spent))
    assert all(part.real > 0 for part in spent)


def test_the_cache_tells_conditions_apart():
    conditions = [Boundary.dirichlet(left), Boundary.dirichlet(right), Boundary.dirichlet(left, 1)]
    conditions += [Boundary.mixed(left, 1), Boundary.mixed(left, decay=1)]
    assert len({bar(boundaries=[condition]).fingerprint for condition in conditions}) == 5


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (Boundary.neumann(left, 1), "no current can leave"),
        (Boundary.dirichlet(lambda p: p[:, 0] > 9), "applies to no facet"),
        (Boundary.dirichlet([[0, 30]]), "not on the mesh's surface"),
        (Boundary.mixed(left, -1), "not negative"),
        (Boundary.dirichlet(left, np.nan), "finite"),
        ("dirichlet", "Boundary objects"),
    ],
)
def test_a_faulty_condition_is_refused(condition, message):
    with pytest.raises(InputError, match=message):
        bar(boundaries=[condition])


def test_a_point_electrode_must_be_in_the_body_and_free():
    with pytest.raises(InputError, match="Electrode 3 is 1 m off the surface"):
        bar().with_point_electrodes([[3, 0.5]])
    with pytest.raises(InputError, match="Electrode 3 is on a boundary whose potential is fixed"):
        bar(boundaries=[Boundary.dirichlet(left)]).with_point_electrodes([[0, 0.5]])


def test_equations_that_rounding_ruins_are_refused():
    model = Model.disc(8, 200)
    with pytest.raises(InputError, match="cannot be solved accurately"):
        model.solve(np.where(model.centres[:, 0] > 0, 1e18, 1))
