"""The guarded cubic image at frame rate. `reversion.solvers.Cubic` is its twin and general form."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from recon.geometry.thinning import thinned
from recon.inverse.direct.reduction import Reduction
from recon.inverse.direct.second_order import SecondOrderSolver, SpanSolver
from recon.inverse.fixed_system import FixedSystem
from recon.inverse.problem import Problem, Solver
from recon.inverse.span import Span
from recon.kernels.lanes import aligned_zeros
from recon.kernels.second_order import Doubles, solve_frame
from recon.kernels.tables import Floats
from recon.kernels.third_order import Network, correct_again, project_term, transfer_term
from recon.model import Model

# With fewer elements an electrode, a mesh is too coarse to be thinned.
_FINE = 150


def network_of(model: Model) -> Network:
    """For a real body with no boundary conditions, whose stiffness is all in its links."""
    system, conductivity = FixedSystem(model), np.asarray(model.conductivity)
    factor, parts = system.factor(conductivity), system.assembly.tocsr()
    columns = np.repeat(np.arange(len(system.starts) - 1), np.diff(system.starts))
    links = np.flatnonzero((system.rows != columns) & (np.diff(parts.indptr) > 0))
    parts = parts[links]
    return Network(
        system.starts,
        system.rows,
        factor.values.astype(np.float32),
        system.fields(factor),
        np.column_stack([system.rows[links], columns[links]]).astype(np.uint32),
        parts.indptr.astype(np.uint32),
        parts.indices.astype(np.uint32),
        (-parts.data * conductivity[parts.indices]).astype(np.float32),
    )


def _for_the_third_order(model: Model, basis: Floats) -> tuple[Model, Floats]:
    """A coarser model and the basis on it, if there is one: this term needs few digits."""
    plain = model.mesh.dimensions == 2 and model.order == 1 and not model.is_point.any()
    if not (
        plain and model.elements >= _FINE * model.electrodes and (found := thinned(model.mesh))
    ):
        return model, basis
    mesh, nodes, average = found
    coarse = replace(
        model,
        mesh=mesh,
        electrode_facets=tuple(np.searchsorted(nodes, patch) for patch in model.electrode_facets),
        conductivity=np.exp(average @ np.log(model.conductivity)),
        element_parameters=None,
    )
    return coarse, (average @ basis.T).T


class ThirdOrderSolver(SecondOrderSolver):
    def __init__(self, problem: Problem, longest_step: float = 1.0) -> None:
        basis = problem.prior.deviation * problem.subspace.basis[: problem.visible_rank]
        model, basis = _for_the_third_order(problem.subspace.model, basis)
        self._network, self._own_span = network_of(model), Span(basis)
        self._work = aligned_zeros((3, *self._network.fields.shape))
        self._working = threading.Lock()
        super().__init__(problem, longest_step)

    def fill_many(self, real: Doubles, coefficients: Floats) -> Doubles:
        """One by one, for the third-order term is no matrix product."""
        return SpanSolver.fill_many(self, real, coefficients)

    def _prepare(self, reduction: Reduction) -> Any:
        operator, subspace = super()._prepare(reduction), self.problem.subspace
        slopes = self.problem.prior.deviation * subspace.first_order[:, : self.span.rank]
        # Missing readings can leave directions that the data do not see at all.
        to_data = slopes @ reduction.rotation / np.maximum(reduction.singular_values, 1e-2)
        curve = [reduction.weights, 1 / subspace.scales, subspace.voltages / subspace.scales]
        return operator, (
            np.ascontiguousarray(subspace.scheme.quadrupoles - 1, np.uint32),
            np.array(curve, np.float32),
            np.ascontiguousarray(to_data.T, np.float32),
            operator.singular_values,
            operator.projection,
        )

    def _run(self, operator: Any, real: Doubles, coefficients: Floats) -> tuple[float, float]:
        (second, third), state = operator, np.empty(self._state_shape, np.float32)
        step, _, signal, outside = solve_frame(*second, 1.0, real, coefficients, state)
        if step != step:
            return step, 0.0
        image = self._own_span.values(coefficients[0])
        with self._working:
            term = transfer_term(*self._network, image, self._work)
        project_term(*third, term, state)
        further, trust = correct_again(*second[2:], signal, outside, state, coefficients)
        return (step + further) / 2, trust


def cubic(problem: Problem) -> Solver:
    model = problem.subspace.model
    if problem.options.unknowns or problem.calibration.is_complex or model.boundaries:
        from recon.inverse.reversion.solvers import Cubic

        return Cubic(problem)
    return ThirdOrderSolver(problem)
