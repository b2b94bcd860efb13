"""Quadratic regression: Newton steps on a second-order model, inside outer iterations.

After Polydorides, Aghasi and Miller, High-order regularized regression in electrical impedance
tomography, (4.9) and (4.15). They form one Hessian a reading. None is needed: with U the fields
and W = A⁻¹ δA U, the second-order term is Wᵀ A W, and its derivative is a product of gradients
of U and W. So an inner step costs one solve with the stored factor and two Jacobians.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recon.inverse.entries import with_impressed
from recon.inverse.forward_map import ForwardMap, Jacobian, Point
from recon.inverse.framewise import energy
from recon.inverse.iterative.descent import IterativeSolver, Search, has_settled, lengths
from recon.inverse.iterative.posterior import Field, Iterate, Linearised, Posterior
from recon.inverse.problem import Problem

_INNER_STEPS = 2


class Step(NamedTuple):
    """What an observer is told after each step."""

    inner: int | None
    """Its number within the outer iteration; None for the outer step itself."""
    length: float
    conductivity: NDArray[Any]
    misfit: float
    """Weighted and squared: of the quadratic model for an inner step, else of the full one."""


class Expansion:
    """y to second order in a change δ of x, about one point."""

    def __init__(self, forward: ForwardMap, point: Point) -> None:
        self._forward, self._fields = forward, with_impressed(point.solution)
        self._rows = forward.entries.products(self._fields)
        self._rise, self._bend = forward.conductivity_slopes(point)
        self._slope, self._curve = forward.data_slopes(point)

    def terms(self, change: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The terms of first and second order."""
        first = self._read(self._rows @ (self._rise * change))
        second = self._cross_rows(change) @ (self._rise * change) / 2
        second += self._rows @ (self._bend * change**2) / 2
        return first, self._read(second) + self._curve * first**2 / 2

    def jacobian(self, change: NDArray[Any]) -> Jacobian:
        """The derivative of their sum."""
        rows = self._rows * self._rise
        if not change.any():
            return self._forward.through_readings(rows, self._slope)
        # The curvature of y in v scales each reading's slope. Taken as a factor on all the rows,
        # it would add a term of third order, so it gets rows of its own.
        extra = self._cross_rows(change) * self._rise + self._rows * (self._bend * change)
        first = self._read(rows @ change)
        plain = self._forward.through_readings(rows + extra, self._slope)
        if not self._curve.any():
            return plain
        return plain.plus(self._forward.through_readings(rows, self._slope * self._curve * first))

    def _read(self, entries: NDArray[Any]) -> NDArray[Any]:
        return self._slope * (self._forward.entries.to_readings @ entries)

    def _cross_rows(self, change: NDArray[Any]) -> NDArray[Any]:
        """∇U·∇W + ∇W·∇U: the derivative of the second-order term in γ."""
        solution = self._fields
        sources = solution.system.sources(self._rise * change, solution.gradients)
        scattered = solution.system.gradients(solution.respond(sources))
        # The rows are quadratic in the gradients, so a central difference is exact.
        less, more = (
            self._forward.entries.products(replace(solution, gradients=solution.gradients + part))
            for part in (-scattered, scattered)
        )
        return (less - more) / 2


class PlainMap(ForwardMap):
    """The paper's own variables, free of units: x = γ / γ₀ − 1, and y linear in v."""

    def conductivity(self, values: NDArray[Any]) -> NDArray[Any]:
        return self.subspace.model.conductivity * (1 + values)

    def logarithm(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.log(1 + values)

    def conductivity_slopes(self, point: Point) -> tuple[NDArray[Any], NDArray[Any]]:
        start = np.asarray(self.subspace.model.conductivity)
        return start, np.zeros_like(start)

    def data(self, voltages: NDArray[Any]) -> NDArray[Any]:
        return (voltages - self.subspace.voltages) / self.subspace.scales

    def data_slopes(self, point: Point) -> tuple[NDArray[Any], NDArray[Any]]:
        return 1 / self.subspace.scales, np.zeros_like(point.voltages)

    def admits(self, values: NDArray[Any]) -> bool:
        """The permittivity too stays positive, where the background has one."""
        had = np.imag(self.subspace.model.conductivity) > 0
        return super().admits(values) and bool((self.conductivity(values).imag[had] > 0).all())


class QuadraticRegression(IterativeSolver):
    """It stops when the misfit is down to `discrepancy` times the noise, or has settled.

    By default it works in ln γ and the logarithm of the data, and the prior holds for the whole
    image. `as_published`, it works in γ and v, and the prior holds for each outer step's change
    alone. Only the discrepancy stop then keeps it from fitting the noise, which must be known.
    """

    name = "Quadratic regression"

    def __init__(
        self,
        problem: Problem,
        *,
        discrepancy: float = 1.0,
        as_published: bool = False,
        observer: Callable[[Step], None] = lambda step: None,
    ) -> None:
        super().__init__(problem, PlainMap(problem.subspace) if as_published else None)
        self._as_published, self._observer = as_published, observer
        self._discrepancy = discrepancy

    def search(self, posterior: Posterior, here: Iterate) -> Search:
        noise = self._discrepancy**2 * self.noise_energy(posterior.target)
        while True:
            anchor = here.image.zero() if self._as_published else here.image
            change, promise = self._regress(posterior, here, anchor)
            cost, negligible = here.misfit + anchor.dot(anchor), self.negligible(posterior, here)
            for length in lengths(self.forward, here.image.values, change.values):
                there, held = (
                    posterior.at(here.image.plus(length, change)),
                    anchor.plus(length, change),
                )
                fall = cost - there.misfit - held.dot(held)
                if fall > 0.2 * length * promise:
                    break
            else:
                return here.misfit <= noise or has_settled(0, promise, negligible)
            self._observer(Step(None, length, there.point.solution.conductivity, there.misfit))
            yield there
            if there.misfit <= noise or has_settled(fall, promise, negligible):
                return True
            here = there

    def _regress(self, posterior: Posterior, here: Iterate, anchor: Field) -> tuple[Field, float]:
        """The change that best fits the quadratic model, and the fall in cost that it promises."""
        expansion, whitened = Expansion(self.forward, here.point), posterior.target.whitened
        change, residual = anchor.zero(), here.residual
        first = cost = here.misfit + anchor.dot(anchor)
        for inner in range(1, _INNER_STEPS + 1):
            jacobian = expansion.jacobian(change.values)
            newton = Linearised(posterior, jacobian, residual, anchor.plus(1, change)).step()
            # Along a line the model is a parabola, so one more solve gives all of it.
            slope, bend = jacobian @ newton.values, expansion.terms(newton.values)[1]
            trials = np.linspace(0, 1, 101)
            misfits = [energy(whitened(residual - t * slope - t * t * bend)) for t in trials]
            held = anchor.plus(1, change)
            priors = held.dot(held) + trials * (2 * held.dot(newton) + trials * newton.dot(newton))
            best = int(np.argmin(misfits + priors))
            length, cost = float(trials[best]), misfits[best] + priors[best]
            change = change.plus(length, newton)
            residual = residual - length * slope - length**2 * bend
            conductivity = self.forward.conductivity(here.image.values + change.values)
            self._observer(Step(inner, length, conductivity, misfits[best]))
        return change, first - cost
