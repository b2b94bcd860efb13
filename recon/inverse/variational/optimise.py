"""The logarithmic barrier (5.10) and Morozov's rule, by Gauss-Newton or by steepest descent."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigvalsh

from firmware_protocol.errors import InputError
from recon.inverse.variational.experiments import Doubles, Experiments
from recon.inverse.variational.formulations import FORMULATIONS, Space, Trial

ITERATIONS = 80

_ARMIJO = 1e-4
_HALVINGS = 10
_SETTLED = 3e-3
"""A step that gains less than this share of the objective ends the work on one α and μ."""
_SLACK = 0.2
"""The barrier keeps the powers about this share of the misfit away from their bounds."""


class NoStartError(InputError):
    """No conductivity was found within a formulation's constraints."""


@dataclass(frozen=True, eq=False)
class Fit:
    conductivity: Doubles
    discrepancy: float
    """The left side of (6.4) or (6.5)."""
    tolerance: float
    """ε: what the data's errors alone would make of it."""
    iterations: int
    converged: bool


def first_trial(method: str, space: Space, experiments: Experiments) -> Trial:
    """The model's own conductivity, lowered or raised until the constraints hold (Lemma 5)."""
    if method not in FORMULATIONS:
        raise InputError(f"Unknown method {method!r}. Use one of {', '.join(FORMULATIONS)}.")
    formulation = FORMULATIONS[method]
    origin = np.zeros(formulation.bodies * len(space.upwards))
    trial = Trial(formulation, space, experiments, origin)
    signs = np.array([1 if name == "thomson" else -1 for name in formulation.infeasible])
    shift = max(1e-3, -trial.slacks.min(initial=0) / 2)
    while trial.admissible and (trial.slacks <= 1e-9).any():
        outside = (trial.slacks.reshape(len(signs), -1) <= 1e-9).any(axis=1)
        trial = trial.moved(np.kron(min(shift, 1.0) * signs * outside, space.upwards))
        shift *= 1.5
    if not trial.admissible:
        raise NoStartError(
            f"No conductivity within reach meets the constraints of {method}: what is held fixed, "
            "such as the contact impedance, does not allow the measured power. Correct the model, "
            "or use equation-error."
        )
    return trial


def fit(
    method: str,
    space: Space,
    experiments: Experiments,
    *,
    tolerance: float | None = None,
    floor: float = 1e-6,
    iterations: int = ITERATIONS,
    watch: Callable[[Trial], None] = lambda trial: None,
) -> Fit:
    """Minimise one of `FORMULATIONS`, lowering α until the discrepancy is within the tolerance.

    The tolerance is by default what the experiments' covariance gives. α stops at `floor` times it.
    Every iterate is strictly within the constraints, and is shown to `watch`.
    """
    trial = first_trial(method, space, experiments)
    barrier, weight, least_weight, multipliers = np.inf, 0.0, 0.0, None
    converged, done, order = False, 0, trial.formulation.order
    while done < iterations and not converged:
        discrepancy, noise = trial.discrepancy
        allowed = noise if tolerance is None else tolerance
        slack = _SLACK * np.sqrt(max(discrepancy, allowed, 1e-20) / len(experiments.powers))
        barrier = min(barrier, slack**order)
        curvature = trial.curvature(barrier / trial.slacks if multipliers is None else multipliers)
        least_weight = least_weight or max(floor * allowed, 1e-14) * allowed ** max(
            0, order / 2 - 1
        )
        weight = weight or max(least_weight, 0.1 * eigvalsh(curvature, trial.penalty)[-1])

        before = trial.merit(weight, barrier)
        better, multipliers, whole = _newton_step(trial, curvature, weight, barrier)
        trial, done = better or trial, done + 1
        watch(trial)
        size = (
            max(trial.discrepancy[0], allowed) ** max(1, order / 2)
            + weight * trial.point @ trial.penalty @ trial.point
        )
        settled = before - trial.merit(weight, barrier) <= _SETTLED * size
        if trial.discrepancy[0] <= allowed or weight <= least_weight:
            converged = settled
        elif better is None:
            break
        elif whole or settled:
            weight = max(weight / max(2, order), least_weight)
    discrepancy, noise = trial.discrepancy
    allowed = noise if tolerance is None else tolerance
    return Fit(trial.conductivity, discrepancy, allowed, done, converged)


def _newton_step(
    trial: Trial, curvature: Doubles, weight: float, barrier: float
) -> tuple[Trial | None, Doubles, bool]:
    """(a better trial if there is one, the multipliers, whether it took the whole step)

    The step minimises the quadratic model plus the barrier of the linearised slacks. The barrier
    itself is not made quadratic, which would allow only steps as short as the slacks.
    """
    factor = cho_factor(curvature + 2 * weight * trial.penalty)
    gradient = trial.gradient + 2 * weight * trial.penalty @ trial.point
    normals = trial.slack_gradients
    free, pushes = -cho_solve(factor, gradient), cho_solve(factor, normals.T)
    coupling = normals @ pushes
    start = trial.merit(weight, barrier)

    multipliers = _multipliers(coupling, trial.slacks + normals @ free, barrier)
    step = free + pushes @ multipliers
    slope = (gradient - normals.T @ (barrier / trial.slacks)) @ step
    bend = np.zeros_like(step)
    for length in 0.5 ** np.arange(_HALVINGS + 1):
        # A straight step leaves curved constraints, so the search bends by what they were off.
        for attempt in range(3 if len(normals) else 1):
            moved = length * step + length**2 * bend
            candidate = trial.moved(moved)
            if candidate.merit(weight, barrier) <= start + _ARMIJO * length * slope:
                return candidate, multipliers, length == 1
            if attempt == 2 or not (len(normals) and candidate.admissible):
                break
            error = (candidate.slacks - trial.slacks - normals @ moved) / length**2
            corrected = _multipliers(coupling, trial.slacks + normals @ free + error, barrier)
            bend = pushes @ (corrected - multipliers)
    return None, multipliers, False


def _multipliers(coupling: Doubles, slacks: Doubles, barrier: float) -> Doubles:
    """λ > 0 with λ × (slacks + coupling @ λ) = barrier, by a primal-dual iteration."""
    reach = np.sqrt(barrier * np.diag(coupling)) + np.abs(slacks)
    values, left = reach / np.diag(coupling), reach
    for _ in range(100 if len(slacks) else 0):
        aim = max(barrier, 0.1 * np.mean(values * left))
        wanted = aim / values - slacks - coupling @ values
        change = np.linalg.solve(coupling + np.diag(left / values), wanted)
        rates = np.array([change / values, aim / (values * left) - 1 - change / values])
        values, left = np.array([values, left]) * (1 + rates / max(1, -rates.min() / 0.95))
        if aim == barrier and np.abs(rates).max() < 1e-6:
            break
    return np.asarray(values)


def descend(
    method: str, space: Space, experiments: Experiments, weight: float = 0.0
) -> Iterator[Trial]:
    """The iterates of the paper's own optimiser, steepest descent, for a fixed α.

    μ starts at 1e-4, and is halved when the objective stands still or after 1,000 iterations.
    Each line search starts at twice the last step, which frees it from the unknowns' scale.
    """
    trial, barrier, length, age = first_trial(method, space, experiments), 1e-4, 1.0, 0
    while True:
        yield trial
        gradient = trial.gradient + 2 * weight * trial.penalty @ trial.point
        gradient -= trial.slack_gradients.T @ (barrier / trial.slacks)
        start = trial.merit(weight, barrier)
        for length in 2 * length * 0.5 ** np.arange(60):  # noqa: B020
            candidate = trial.moved(-length * gradient)
            gain = start - candidate.merit(weight, barrier)
            if gain > _ARMIJO * length * gradient @ gradient:
                break
        else:
            return
        trial, age = candidate, age + 1
        if gain < 1e-5 * abs(start) or age == 1000:
            barrier, age = barrier / 2, 0
