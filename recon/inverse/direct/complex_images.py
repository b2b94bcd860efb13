"""The linear image and its guarded quadratic correction, for x = ln(γ / γ_reference) complex.

The forward model is holomorphic in γ, so the steps are those of `recon.kernels.second_order`, with
conjugates in the inner products only. The prior is the same for both parts of x.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recon.inverse.direct.reduction import Reduction
from recon.inverse.framewise import QUIET, Fit, FrameSolver, Target, energy
from recon.inverse.problem import Problem
from recon.inverse.subspace import single
from recon.kernels.second_order import GUARD_SOFTNESS, guard


class _Operator:
    """For one set of weights: the whitened data are d = S Vᴴ c + T(c, c)."""

    def __init__(self, problem: Problem, weights: NDArray[np.float64]) -> None:
        reduction = Reduction.of(problem, weights)
        self.singular_values, self.inverse = reduction.singular_values, reduction.inverse
        self.projection, self.excused = reduction.projection * weights, reduction.excused * weights
        self._form = reduction.form
        self._pairs = np.tril_indices(int(np.sqrt(2 * self._form.shape[1])))
        self._counts = np.where(self._pairs[0] == self._pairs[1], 0.5, 1.0)

    def tensor(self, one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
        """T(one, other)."""
        i, j = self._pairs
        products = single((one[i] * other[j] + one[j] * other[i]) * self._counts)
        # In two parts, or NumPy would copy a real form into a complex one for every frame.
        if np.iscomplexobj(self._form):
            return self._form @ products
        return self._form @ products.real.copy() + 1j * (self._form @ products.imag.copy())


class ComplexSecondOrder(FrameSolver):
    takes_complex = True

    def __init__(self, problem: Problem, longest_step: float) -> None:
        super().__init__(problem)
        self._longest_step = longest_step
        basis = problem.subspace.basis[: problem.visible_rank] * problem.prior.deviation
        self._basis = basis.astype(np.complex64)
        self._operator = lru_cache(maxsize=4)(lambda key: _Operator(problem, np.frombuffer(key)))
        self.solve(problem.calibration.reference / problem.calibration.phases)

    def fit(self, target: Target) -> Fit:
        operator = self._operator(target.weights.tobytes())
        projected = operator.projection @ target.data
        linear = operator.inverse @ projected
        square = operator.tensor(linear, linear)
        correction = -operator.inverse @ square

        # Along c = linear + step × correction the residual is r₀ + step × r₁ + step² × r₂.
        lost = 1 / (operator.singular_values**2 + 1)
        terms = np.array(
            [
                lost * projected - square,
                (1 - lost) * square - 2 * operator.tensor(linear, correction),
                -operator.tensor(correction, correction),
            ]
        )
        noise = self.noise_energy(target)
        step, left = guard(
            np.ascontiguousarray((terms @ terms.conj().T).real),
            float(np.vdot(linear, correction).real),
            energy(correction),
            GUARD_SOFTNESS * noise,
            self._longest_step,
        )
        total = energy(target.weights * target.data)
        signal = total + QUIET * noise
        inside = energy(projected) + energy(operator.excused @ target.data)
        unexplained = max(total - inside + left, 0) / signal
        doubt = np.sqrt(unexplained + (energy(square) / signal) ** 2)
        values = single(linear + step * correction) @ self._basis
        return Fit(values, step=step, explained=max(0.0, 1 - float(doubt)))

    def linear_values(self, target: Target) -> NDArray[Any]:
        operator = self._operator(target.weights.tobytes())
        return single(operator.inverse @ (operator.projection @ target.data)) @ self._basis
