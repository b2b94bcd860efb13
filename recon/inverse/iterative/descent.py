"""Full nonlinear imaging: gradient descent, Gauss-Newton and Levenberg-Marquardt.

After Aghasi and Miller, Sensitivity calculations for the Poisson's equation via the adjoint field
method. All three lower the same posterior cost, so where they converge they agree.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from collections.abc import Generator, Iterator
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from recon.inverse.forward_map import ForwardMap, Point
from recon.inverse.framewise import Fit, FrameSolver, Target
from recon.inverse.iterative.posterior import Field, Iterate, Linearised, Posterior
from recon.inverse.problem import Problem

TOLERANCE = 2e-3
"""An iteration has converged when its cost falls by less than this share."""

_HALVINGS = 12

# To keep up with a stream, each frame earns some iterations, and may save them for a sudden change.
_EARNED = 4
_MOST_SAVED = 120

_OUT_OF_ITERATIONS = (
    "{name} did not converge by iteration {limit}, so an image may be wrong. "
    "Allow more with --iterations, or raise --model-error."
)
_STUCK = (
    "{name} did not converge: it found no step that improves the fit, so an image may be wrong. "
    "Check the model, or raise --model-error."
)

Search = Generator[Iterate, None, bool]
"""Yields each iterate. If it ends, it returns whether it converged; otherwise it is stuck."""


class IterativeSolver(FrameSolver):
    """A method that is a `search` from the reference, or in a stream from the last image."""

    takes_complex = True
    name: str
    default_iterations = 30
    compiled = False
    """Whether `search` can do with a `ModalMap`."""

    def __init__(self, problem: Problem, forward: ForwardMap | None = None) -> None:
        super().__init__(problem)
        self.forward = forward or self._choose_map()
        nothing = np.zeros(self.forward.size, dtype=problem.calibration.reference.dtype)
        self._origin = Field(nothing, nothing), self.forward.at(nothing)
        self._last: tuple[Field, Point] | None = None
        self._saved: int | None = None
        if self.compiled:
            self.forward.jacobian(self._origin[1])  # Compile before the first frame.

    def following(self, frame_rate: float | None) -> Self:
        """A solver for consecutive frames, which starts each from the image before it."""
        follower = copy(self)
        follower._last = self._origin
        if frame_rate and not self.problem.options.iterations and self.compiled:
            follower._saved = _MOST_SAVED
        return follower

    def _choose_map(self) -> ForwardMap:
        subspace = self.problem.subspace
        if self.compiled and not self.problem.calibration.is_complex:
            from recon.inverse.iterative.modal_map import ModalMap  # Only this needs numba.

            if ModalMap.suits(subspace):
                return ModalMap(subspace)
        return ForwardMap(subspace)

    @abstractmethod
    def search(self, posterior: Posterior, here: Iterate) -> Search: ...

    def begin(self, target: Target) -> tuple[Posterior, Iterate]:
        """The frame's posterior, and the iterate to start from."""
        target = target._replace(data=self.forward.data(target.voltages))
        deviation = self.problem.prior.deviation
        posterior = Posterior(self.forward, deviation, target)
        return posterior, posterior.at(*self._origin)

    def fit(self, target: Target) -> Fit:
        posterior, here = self.begin(target)
        limit = self.problem.options.iterations or self.default_iterations
        limit, first = min(limit, self._saved or limit), here.misfit
        if self._last is not None:
            here = min(here, posterior.at(*self._last), key=lambda start: start.cost)
        search, best = self.search(posterior, here), here
        doubt: str | None = _OUT_OF_ITERATIONS
        # One more than the limit, for a search tells that it has ended only when asked to go on.
        for count in range(1, limit + 2):
            try:
                here = next(search)
            except StopIteration as end:
                doubt = None if end.value else _STUCK
                break
            if count <= limit:
                best = here
                left = np.sqrt(here.misfit / first)
                self.report(f"{self.name}, iteration {count}: {left:.1%} of the change is left")
        if self._last is not None:
            self._last = best.image, best.point
        if self._saved is not None:
            self._saved = min(self._saved - min(count, limit) + _EARNED, _MOST_SAVED)
        doubts = (doubt.format(name=self.name, limit=limit),) if doubt else ()
        return Fit(self.forward.logarithm(best.image.values), best.point.voltages, doubts=doubts)

    def negligible(self, posterior: Posterior, here: Iterate) -> float:
        """A fall in the cost that is not worth another iteration."""
        return TOLERANCE * max(here.cost, 1e-6 * self.noise_energy(posterior.target))


def lengths(forward: ForwardMap, values: NDArray[Any], change: NDArray[Any]) -> Iterator[float]:
    """Steps along `change` for a line search, longest first, that keep the body physical."""
    return (0.5**k for k in range(_HALVINGS) if forward.admits(values + 0.5**k * change))


def line_search(
    posterior: Posterior, here: Iterate, change: Field, promise: float
) -> Iterate | None:
    """The longest step that gives a fair share of the `promise`d fall in the cost."""
    for length in lengths(posterior.forward, here.image.values, change.values):
        there = posterior.at(here.image.plus(length, change))
        if here.cost - there.cost > 0.2 * length * promise:
            return there
    return None


def linearise(posterior: Posterior, here: Iterate) -> Linearised:
    return Linearised(posterior, posterior.forward.jacobian(here.point), here.residual, here.image)


def is_pointless(promise: float, negligible: float, is_first: bool) -> bool:
    """Even a small first step is taken, or a slow change would come out as a staircase."""
    return promise <= (1e-6 if is_first else 1) * negligible


def has_settled(fall: float, promise: float, negligible: float) -> bool:
    """A small fall alone may mean a short step. The tangent must not promise much more."""
    return fall <= negligible and promise <= 25 * negligible


class GaussNewton(IterativeSolver):
    name = "Gauss-Newton"
    compiled = True

    def search(self, posterior: Posterior, here: Iterate) -> Search:
        start = here
        while True:
            tangent = linearise(posterior, here)
            change = tangent.step()
            promise, negligible = tangent.fall(change), self.negligible(posterior, here)
            if is_pointless(promise, negligible, here is start):
                return True
            there = line_search(posterior, here, change, promise)
            if there is None:
                return has_settled(0, promise, negligible)
            yield there
            if has_settled(here.cost - there.cost, promise, negligible):
                return True
            here = there


class LevenbergMarquardt(IterativeSolver):
    """Damped in the prior's metric, which shortens the poorly seen directions of a step first."""

    name = "Levenberg-Marquardt"
    default_iterations = 50
    compiled = True

    def search(self, posterior: Posterior, here: Iterate) -> Search:
        start, damping = here, 10.0
        while True:
            tangent = linearise(posterior, here)
            promise, negligible = tangent.fall(tangent.step()), self.negligible(posterior, here)
            if is_pointless(promise, negligible, here is start):
                return True
            for _ in range(_HALVINGS):
                change = tangent.step(damping)
                image = here.image.plus(1, change)
                there = posterior.at(image) if posterior.forward.admits(image.values) else here
                if there.cost < here.cost:
                    break
                damping = 5 * damping + 1
            else:
                return has_settled(0, promise, negligible)
            yield there
            fall = here.cost - there.cost
            if has_settled(fall, promise, negligible):
                return True
            # Nielsen's rule: less damping the better the tangent foretold the fall.
            damping *= max(0.1, 1 - (2 * min(fall / tangent.fall(change), 1) - 1) ** 3)
            here = there


class GradientDescent(IterativeSolver):
    """With Barzilai and Borwein's step lengths. Its iterations form no Jacobian.

    Those lengths are fast only if the cost may rise now and then, so a step need only beat the
    worst of the last few, and the best image so far is what is handed on.
    """

    name = "Gradient descent"
    default_iterations = 2000
    _MEMORY = 30

    def search(self, posterior: Posterior, here: Iterate) -> Search:
        best, downhill = here, posterior.downhill(here)
        recent = deque([here.cost], maxlen=self._MEMORY)
        records = deque([here.cost], maxlen=self._MEMORY)
        length = min(1.0, 0.1 * here.cost / max(downhill.dot(downhill), 1e-300))
        while downhill.dot(downhill) > self.negligible(posterior, best) or len(recent) == 1:
            change = here.image.zero().plus(length, downhill)
            promise = 1e-3 * change.dot(downhill)
            there = line_search(posterior, here._replace(cost=max(recent)), change, promise)
            if there is None:
                return downhill.dot(downhill) <= self.negligible(posterior, best)
            following = posterior.downhill(there)
            moved, turned = there.image.plus(-1, here.image), downhill.plus(-1, following)
            bend = moved.dot(turned)
            if bend > 0:
                long, short = moved.dot(moved) / bend, bend / turned.dot(turned)
                length = min(1.0, short if short < 0.3 * long else long)
            here, downhill = there, following
            best = here if here.cost < best.cost else best
            recent.append(here.cost)
            records.append(best.cost)
            yield best
            stalled = records[0] - best.cost <= 5 * self.negligible(posterior, best)
            if stalled and len(records) == self._MEMORY:
                break
        return True
