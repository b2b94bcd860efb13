"""Each kernel against a plain NumPy twin."""

import numpy as np
import pytest

from recon.inverse.direct.batches import BatchOperator
from recon.kernels import second_order as kernels
from recon.kernels.lanes import padded
from recon.kernels.tables import combine


def numpy_whiten(voltages, channels):
    slope, offset, origin, weight = channels
    return weight * (np.arcsinh(slope * np.where(weight == 0, 0, voltages) + offset) - origin)


def numpy_guard(residuals, linear, correction, softness, longest):
    step = 0.0
    for _ in range(3):
        residual = np.array([1, step, step**2]) @ residuals
        tangent = np.array([0, 1, 2 * step]) @ residuals
        slope = residual @ tangent + (linear + step * correction) @ correction
        curvature = tangent @ tangent + correction @ correction
        step = np.clip(step - (slope + softness * (step - 1)) / (curvature + softness), 0, longest)
    return step, np.sum((np.array([1, step, step**2]) @ residuals) ** 2)


def numpy_solve(operator, tensor, voltages, longest):
    def form(first, second):
        return tensor @ first[: tensor.shape[1]] @ second[: tensor.shape[1]]

    data = numpy_whiten(voltages, operator.channels)
    projected = operator.projection @ data
    jacobian = operator.singular_values[:, None].astype(float) * operator.rotation.T
    inverse = np.linalg.solve(jacobian.T @ jacobian + np.eye(len(jacobian)), jacobian.T)
    linear = inverse @ projected
    square = form(linear, linear)
    correction = -inverse @ square
    residuals = np.array(
        [
            projected - jacobian @ linear - square,
            -jacobian @ correction - 2 * form(linear, correction),
            -form(correction, correction),
        ]
    )
    step, left = numpy_guard(residuals, linear, correction, 0.005 * operator.noise_energy, longest)
    signal = data @ data + 25 * operator.noise_energy
    unexplained = data @ data - projected @ projected + left
    trust = max(0, 1 - np.sqrt(unexplained / signal + (square @ square / signal) ** 2))
    return np.array([linear + step * correction, linear]), step, trust


def random_tensor(generator, outputs, inputs):
    tensor = generator.normal(0, 0.5 / inputs, size=(outputs, inputs, inputs))
    tensor += tensor.transpose(0, 2, 1)
    return tensor, kernels.pack_tensor(tensor[:, *np.tril_indices(inputs)])


def random_operator(generator, rank, inputs, readings=60):
    tensor, packed = random_tensor(generator, rank, inputs)
    channels = generator.uniform(0.5, 1, (4, readings))
    channels[kernels.WEIGHT, 3] = 0
    operator = kernels.Operator(
        channels,
        np.linalg.qr(generator.normal(size=(readings, rank)))[0].T.astype(np.float32, order="C"),
        *packed,
        np.geomspace(5, 0.3, rank, dtype=np.float32),
        np.linalg.qr(generator.normal(size=(rank, rank)))[0].astype(np.float32, order="C"),
        noise_energy=0.5,
    )
    return operator, tensor


SHAPES = [(1, 1), (7, 7), (16, 16), (33, 33), (50, 20)]


@pytest.mark.parametrize(("outputs", "inputs"), SHAPES)
def test_tensor_products(outputs, inputs):
    generator = np.random.default_rng(outputs)
    tensor, packed = random_tensor(generator, outputs, inputs)
    first, second = generator.normal(size=(2, padded(inputs))).astype(np.float32)
    result = np.full(padded(outputs), np.nan, dtype=np.float32)
    combine(packed[0], kernels.pair_amounts(*packed[1:], first, second), result)
    assert result[:outputs] == pytest.approx(tensor @ first[:inputs] @ second[:inputs], abs=1e-4)


def test_whitening():
    channels = np.random.default_rng(0).uniform(0.5, 1, (4, 6))
    channels[kernels.WEIGHT, 5] = 0
    voltages, data = np.array([-1e9, -3, 0, 1e-9, 1e9, np.nan]), np.empty(6, dtype=np.float32)
    assert kernels.whiten(voltages, channels, data)
    assert data == pytest.approx(numpy_whiten(voltages, channels), rel=1e-6)
    for bad in (np.nan, np.inf, -np.inf):
        voltages[0] = bad
        assert not kernels.whiten(voltages, channels, data)


def test_only_frames_that_have_all_the_readings_are_added():
    frames, readings = np.random.default_rng(0).normal(size=(5, 6)), np.array([0, 2, 5], np.intp)
    frames[1, 2], frames[2, 5], frames[3, 1] = np.nan, -np.inf, np.nan
    total, chosen = np.ones(3), frames[:, readings]
    complete = chosen[np.isfinite(chosen).all(axis=1)]
    assert kernels.add_complete(frames, readings, total) == len(complete) == 3
    assert total == pytest.approx(1 + complete.sum(axis=0))


@pytest.mark.parametrize("seed", range(10))
def test_guard(seed):
    generator = np.random.default_rng(seed)
    residuals, (linear, correction) = generator.normal(size=(3, 9)), generator.normal(size=(2, 9))
    residuals[1] -= residuals[0]
    found = kernels.guard(
        residuals @ residuals.T, linear @ correction, correction @ correction, 0.1, 1.0
    )
    assert found == pytest.approx(numpy_guard(residuals, linear, correction, 0.1, 1.0))


@pytest.mark.parametrize("longest", [0.0, 1.0])
@pytest.mark.parametrize(("rank", "inputs"), SHAPES)
def test_whole_frames(rank, inputs, longest):
    generator = np.random.default_rng(rank)
    operator, tensor = random_operator(generator, rank, inputs)
    voltages = generator.normal(size=(4, 60))
    voltages[3, 0] = np.nan
    coefficients, state = np.empty((4, 2, rank), "f"), np.full((4, padded(rank)), np.nan, "f")
    verdicts = np.array(
        [
            kernels.solve_frame(*operator, longest, frame, row, state)[:2]
            for frame, row in zip(voltages, coefficients, strict=True)
        ]
    )
    for frame in range(3):
        expected, step, trust = numpy_solve(operator, tensor, voltages[frame], longest)
        assert coefficients[frame] == pytest.approx(expected, abs=1e-5)
        assert verdicts[frame] == pytest.approx([step, trust], abs=1e-4)
    assert np.isnan(verdicts[3, 0])

    together = np.empty_like(coefficients)
    found = BatchOperator(operator).fill(voltages, longest, together)
    assert np.abs(together - coefficients)[:3].max() < 1e-5
    assert np.abs(found - verdicts)[:3].max() < 1e-5
    assert np.isnan(found[3, 0])
