"""GREIT: the linear map that best turns simulated small targets into the images wanted of them.

With the targets' signals Y, their desired images D and the errors' covariance Σ, the matrix is
D Yᵀ (Y Yᵀ + Σ)⁻¹. The training, which gives Y and D Yᵀ, depends on no data and is cached.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from recon.cache import Arrays, cached
from recon.inverse.framewise import QUIET, Fit, FrameSolver, Target, energy
from recon.inverse.prior import body_radius
from recon.inverse.problem import Problem
from recon.inverse.spectrum import Spectrum
from recon.inverse.subspace import MAX_RANK, Subspace, single

DESIRED_RADIUS = 0.2
"""Of the disc or ball that a small target should appear as; a share of the body's radius."""

_EDGE = 0.04
_MOST_TARGETS = 4000


def trained(subspace: Subspace) -> Subspace:
    """With the signals of the targets as `first_order`, and their desired images as `basis`."""
    key = [subspace.model.fingerprint, subspace.scheme.quadrupoles, subspace.scales]
    arrays: dict[str, Any] = cached("greit", key, lambda: _train(subspace))
    return replace(subspace, **arrays)


def _train(subspace: Subspace) -> Arrays:
    model, entries = subspace.model, subspace.entries
    radius, volumes = body_radius(model.mesh), model.volumes
    targets = np.sort(np.random.default_rng(0).permutation(model.elements)[:_MOST_TARGETS])
    # Together the targets are white noise, as strong on large scales as the Gaussian prior.
    power = (math.sqrt(2 * math.pi) * subspace.correlation_length) ** model.mesh.dimensions
    contrasts = np.sqrt(power * model.elements / len(targets) / volumes[targets])
    solution = model.solve()
    slopes = entries.jacobian(solution)[:, targets] * solution.conductivity[targets]
    signals = entries.to_readings @ (slopes * contrasts) / subspace.scales[:, None]
    variances, left = np.linalg.eigh(signals @ signals.conj().T)
    rank = min(MAX_RANK, int((variances > 1e-11 * variances[-1]).sum()))
    singular_values, left = np.sqrt(variances[::-1][:rank]), left[:, ::-1][:, :rank]
    mixtures = (signals.conj().T @ left / singular_values).T

    basis = np.zeros((rank, model.elements), dtype=mixtures.dtype)
    centres = model.prolongation @ model.parameter_centres
    for start in range(0, len(targets), 256):
        part = slice(start, start + 256)
        desired = expit((DESIRED_RADIUS - cdist(centres[targets[part]], centres) / radius) / _EDGE)
        # The sum over an image is the target's, wherever that is.
        amounts = contrasts[part] * volumes[targets[part]] / (desired @ volumes)
        basis += (mixtures[:, part] * amounts) @ desired
    return {
        "basis": single(basis),
        "first_order": left * singular_values,
        "singular_values": singular_values,
    }


class Greit(FrameSolver):
    directions = staticmethod(trained)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._trained = trained(problem.subspace)
        self._modes = lru_cache(maxsize=4)(self._modes_of)

    def fit(self, target: Target) -> Fit:
        spectrum = self._modes((target.weights > 0).tobytes())
        projected = spectrum.projection @ target.data
        amounts = spectrum.gains() * projected
        # The image is blurred on purpose, so the trust is that of the targets behind it.
        data, fitted = target.weights * target.data, spectrum.singular_values * amounts
        left = (
            energy(spectrum.whitened(target.data)) - energy(projected) + energy(projected - fitted)
        )
        signal = energy(data) + QUIET * self.noise_energy(target)
        values = single(amounts @ spectrum.rotation) @ spectrum.basis
        return Fit(values, step=0.0, explained=1 - math.sqrt(max(left, 0) / signal))

    def _modes_of(self, present: bytes) -> Spectrum:
        return Spectrum.of(self.problem, self._trained, np.frombuffer(present, np.bool_))
