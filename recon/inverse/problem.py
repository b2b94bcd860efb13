"""What every imaging method is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from recon.inverse.calibration import Calibration
from recon.inverse.prior import Prior
from recon.inverse.subspace import Subspace

# A direction whose signal is less than this share of its error keeps under 4 % of its size.
_VISIBLE = 0.2


@dataclass(frozen=True)
class Options:
    """Choices that only some methods have a use for."""

    iterations: int | None = None
    """The most that an iterative method may take; None leaves it to the method."""
    unknowns: tuple[str, ...] = ()
    """What is estimated beside the conductivity: "contacts", "positions", "outline"."""
    progress: Callable[[str], None] = lambda news: None
    """Long work tells it a line now and then."""


@dataclass(frozen=True, eq=False)
class Problem:
    subspace: Subspace
    """It holds the model, and the scheme of the readings that are imaged."""
    calibration: Calibration
    prior: Prior
    options: Options = Options()
    nuisance: NDArray[Any] | None = None
    """(readings, any): changes in y, of the size to expect, that are not the conductivity's."""

    @property
    def regularisation(self) -> float:
        return self.calibration.regularisation

    def regularised(self, factor: float) -> Problem:
        """With all errors taken to be `factor` times as large."""
        calibration = replace(self.calibration, regularisation=self.regularisation * factor)
        nuisance = None if self.nuisance is None else factor * self.nuisance
        return replace(self, calibration=calibration, nuisance=nuisance)

    @property
    def weights(self) -> NDArray[np.float64]:
        """One over each reading's own error in y, or 0."""
        return self.calibration.weights(self.prior.deviation)

    @property
    def visible_rank(self) -> int:
        """How many of the subspace's directions the data can see above their errors."""
        gain = self.prior.deviation * np.median(self.weights[self.calibration.usable])
        return max(1, int((gain * self.subspace.singular_values > _VISIBLE).sum()))


class Estimate(NamedTuple):
    """Of one frame; or of many, with frames as the first axis of each field."""

    values: NDArray[Any]
    """ln(σ / σ_reference), one an element."""
    step: Any
    trust: Any
    linear_values: Callable[[], NDArray[Any]]
    """Gives the same by the linear method."""
    doubts: tuple[str, ...] = ()
    """Sentences for the user, such as that an iteration did not converge."""
    regularisation: Any = None
    """The factor that a rule chose for the frame, if one did."""


def stacked(frames: Sequence[Any], elements: int) -> Estimate:
    """The estimates of single frames, of which there may be none, as that of a batch."""
    shape = len(frames), elements
    return Estimate(
        np.reshape([frame.values for frame in frames], shape),
        np.array([frame.step for frame in frames]),
        np.array([frame.trust for frame in frames]),
        lambda: np.reshape([frame.linear_values() for frame in frames], shape),
        tuple(dict.fromkeys(doubt for frame in frames for doubt in frame.doubts)),
    )


def joined(parts: Sequence[Estimate], order: NDArray[np.intp] | slice = slice(None)) -> Estimate:
    """The estimates of several batches as one, with its frames then taken in `order`."""

    def join(pieces: Sequence[Any]) -> NDArray[Any]:
        return np.concatenate(pieces)[order]

    factors = None
    if parts[0].regularisation is not None:
        factors = join([np.broadcast_to(part.regularisation, len(part.step)) for part in parts])
    return Estimate(
        join([part.values for part in parts]),
        join([part.step for part in parts]),
        join([part.trust for part in parts]),
        lambda: join([part.linear_values() for part in parts]),
        tuple(dict.fromkeys(doubt for part in parts for doubt in part.doubts)),
        regularisation=factors,
    )


class Solver(Protocol):
    """An imaging method, made from a `Problem`. It takes that problem's readings, as measured.

    It gives an `Estimate`, or a `SpanEstimate`, which reads like one. If it has
    `following(frame_rate)`, that gives the solver for a stream, which may remember frames.
    """

    def solve(self, voltages: NDArray[Any]) -> Any: ...

    def solve_many(self, voltages: NDArray[Any]) -> Any: ...
