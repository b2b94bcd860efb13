"""`solve_frame` for many frames at once, where the tensor's products are matrix products."""

from __future__ import annotations

import numpy as np

from recon.kernels import batches
from recon.kernels.lanes import aligned_zeros
from recon.kernels.second_order import GUARD_SOFTNESS, QUIET, Doubles, Operator
from recon.kernels.tables import Floats, Table

FRAMES = 128
"""How many to give at once: enough for a fast product, and few enough to stay in the cache."""


class BatchOperator:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        pairs = operator.inputs * (operator.inputs + 1) // 2
        halved = Table(operator.tensor, operator.scales).matrix()[:pairs]
        self._tensor = 2 * halved.reshape(pairs, -1, batches.OUTPUTS).transpose(1, 0, 2).copy()

    def fill(self, voltages: Doubles, longest_step: float, coefficients: Floats) -> Doubles:
        """Returns (frames, 2): step and trust. The step is NaN where a reading is missing."""
        operator = self._operator
        slope, offset, origin, weight = operator.channels
        with np.errstate(invalid="ignore", over="ignore"):
            scaled = np.where(weight != 0, slope * voltages + offset, 0)
            complete = (np.abs(scaled) < 1e150).all(axis=1)
        scaled[~complete] = offset
        data = (weight * (np.arcsinh(scaled) - origin)).astype(np.float32).T

        # From here on, each frame is a column.
        singular = operator.singular_values[:, None]
        gain = singular / (singular**2 + 1)
        inside = operator.projection @ data
        projected = inside[: len(gain)]
        linear = operator.rotation @ (gain * projected)
        square = self._square(linear)
        way = operator.rotation @ (-gain * square)
        bend = self._square(way)
        twice_cross = self._square(linear + way) - square - bend
        residuals = np.stack(
            [projected / (singular**2 + 1) - square, singular * gain * square - twice_cross, -bend]
        )
        softness = GUARD_SOFTNESS * operator.noise_energy
        step, left = batches.guard_each(
            residuals, _dots(linear, way), _dots(way, way), softness, longest_step
        )
        coefficients[:, 0], coefficients[:, 1] = (linear + step * way).T, linear.T

        energy = _dots(data, data)
        signal = energy + QUIET * operator.noise_energy
        unexplained = np.maximum(energy - _dots(inside, inside) + left, 0)
        doubt = np.sqrt(unexplained / signal + (_dots(square, square) / signal) ** 2)
        return np.column_stack([np.where(complete, step, np.nan), np.maximum(0, 1 - doubt)])

    def _square(self, columns: Floats) -> Floats:
        """T(c, c) of each column."""
        rank, frames = columns.shape
        groups = -(-frames // batches.FRAMES)
        whole = np.zeros((rank, groups, batches.FRAMES), np.float32)
        whole.reshape(rank, -1)[:, :frames] = columns
        shape = groups, len(self._tensor) * batches.OUTPUTS, batches.FRAMES
        grouped, result = aligned_zeros(shape), np.empty(shape, np.float32)
        grouped[:, :rank] = whole.transpose(1, 0, 2)
        batches.squares(self._tensor, self._operator.inputs, grouped, result)
        return result[:, :rank].transpose(1, 0, 2).reshape(rank, -1)[:, :frames]


def _dots(first: Floats, second: Floats) -> Doubles:
    return np.einsum("kf,kf->f", first, second, dtype=np.float64)
