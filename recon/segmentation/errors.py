"""From a frame's change to a few numbers with independent errors of size 1.

No conductivity can make readings break reciprocity or superposition, or vary sharply from one to
the next. That part of the change tells how large the noise is, and how far each kind of gain and
the contacts have drifted since the reference. Directions in which they have count for less.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from recon.segmentation.body import Body
from recon.segmentation.instrument import Instrument

Floats = NDArray[np.float64]

_MOST_DIRECTIONS = 160
_LEAST_NOISE = 1e-4
# The least deviation, the first guess and the most.
_GAIN_DRIFT = 2e-5, 5e-4, 0.1
_SIGNAL = 0.02, 1.0, 10.0
_DRIFTS = {
    "contacts": (0.003, 0.01, 1.0),
    "all contacts": (0.05, 0.05, 1.0),
    "leaks": (2e-5, 0.003, 0.1),
    "common drives": (1e-3, 0.01, 1.0),
    "level": (0.05, 0.05, 0.05),
    "calibration": (0.005, 0.005, 0.005),
}
# The background is never quite even: by this much in any case, and by this share of the objects'
# own signal, which stands for all that a flat model on a coarse mesh gets wrong about them.
CLUTTER = 0.003
MODEL_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Data:
    values: Floats
    """(directions,)"""
    from_entries: Floats
    """(directions, entries): the same for a change in the transfer matrix's upper triangle."""
    from_bumps: Floats
    """(directions, sites): the same for each of the body's bumps, to first order."""
    variances: Floats
    """Of the change in each reading that is kept, in units of the median reading."""
    mean_from_entries: Floats
    """(entries,): the change in a mean of the readings, over that mean in the reference."""
    mean: float
    """That mean in the frame, over that in the reference."""

    def level(self, entries: Floats) -> float:
        """The factor on all readings, given the change that the objects make."""
        return float(np.clip(self.mean / (1 + self.mean_from_entries @ entries), 0.7, 1.4))

    def levelled(self, entries: Floats) -> Data:
        """As if the background were as it was.

        The errors allow for a change of level, but it also scales the objects' own signal.
        """
        level = self.level(entries)
        return replace(self, values=self.values / level, mean=self.mean / level)


class ErrorModel:
    """`reference` is NaN where it is missing."""

    def __init__(self, instrument: Instrument, body: Body, reference: Floats) -> None:
        self._instrument, self._reference = instrument, reference
        self._typical = float(np.nanmedian(np.abs(reference)))
        self._bumps = body.bump_slopes(body.empty_gradients)
        # Left alone, the bumps along the wall would take up all the directions that are kept.
        inner = self._bumps * np.clip(body.depth(body.sites)[0] / 0.3, 0.15, 1) ** 2
        weights = np.nan_to_num(1 / (np.abs(reference) + self._typical))
        slopes = weights[:, None] * (instrument.to_readings @ inner)
        self._signals = inner @ _leading(slopes.T @ slopes, _MOST_DIRECTIONS)[1]

    def whiten(
        self, frame: Floats, noise: float | None = None, before: tuple[Data, Floats] | None = None
    ) -> Data:
        """Readings that are NaN in either frame are left out.

        The errors stand out better once most of the signal is known. So `before` may hold the data
        of a first fit, and the change in the transfer matrix's upper triangle that it found.
        """
        kept = np.flatnonzero(np.isfinite(self._reference + frame))
        frame, reference = frame[kept] / self._typical, self._reference[kept] / self._typical
        change = frame - reference
        to_readings = self._instrument.to_readings[kept] / self._typical
        effects = {name: own[kept] / self._typical for name, own in self._instrument.drifts.items()}
        causes = {name: own[:, own.any(axis=0)] for name, own in effects.items() if own.any()}
        # The water's temperature and level scale every reading alike.
        causes["level"] = reference[:, None]
        # What is left of the error in a pair's gain acts on the change alone.
        causes["calibration"] = self._instrument.by_pair[kept] * change[:, None]
        signals = to_readings @ self._signals
        earlier, rest = None, change
        if before is not None:
            earlier, rest = before[0], change - before[0].level(before[1]) * to_readings @ before[1]
        variances, drifts = _error_sizes(rest, causes, signals, np.abs(frame), earlier)
        if noise is not None:
            variances = noise**2 * (1 + frame**2)

        spread = np.sqrt(variances)[:, None]
        nuisance = np.hstack([causes[name] * size for name, size in drifts.items()]) / spread
        factor = linalg.cho_factor(nuisance.T @ nuisance + np.eye(nuisance.shape[1]))
        signals /= spread
        weighted = signals - nuisance @ linalg.cho_solve(factor, nuisance.T @ signals)
        strengths, directions = _leading(signals.T @ weighted, _MOST_DIRECTIONS)
        project = (weighted @ (directions / strengths) / spread).T
        values, from_entries = project @ change, project @ to_readings
        bumps = from_entries @ self._bumps

        signal = np.sqrt(np.mean((values / np.hypot(strengths, 1))[:20] ** 2))
        errors = CLUTTER**2 * bumps @ bumps.T + np.diag(1 + (MODEL_ERROR * signal * strengths) ** 2)
        shrink = linalg.lapack.dtrtri(linalg.cholesky(errors, lower=True), lower=True)[0]
        # It leans on the ordinary readings, which the contacts hardly touch.
        shares = reference / (1 + reference**2) ** 2 / np.maximum(variances, np.median(variances))
        shares /= shares @ reference
        return Data(
            shrink @ values,
            shrink @ from_entries,
            shrink @ bumps,
            variances,
            shares @ to_readings,
            float(shares @ frame),
        )


def _leading(gram: Floats, most: int) -> tuple[Floats, Floats]:
    """The largest singular values of a matrix with this Gram matrix, and their vectors."""
    squares, vectors = linalg.eigh(gram, driver="evd")
    count = min(most, int((squares > 1e-11 * squares[-1]).sum()))
    return np.sqrt(squares[::-1][:count]), vectors[:, ::-1][:, :count]


def _error_sizes(
    change: Floats, causes: dict[str, Floats], signals: Floats, sizes: Floats, before: Data | None
) -> tuple[Floats, dict[str, float]]:
    """Each reading's variance and each cause's deviation, by MacKay's updates of the evidence."""
    columns = np.hstack([*causes.values(), signals])
    group = np.repeat(np.arange(len(causes) + 1), [c.shape[1] for c in (*causes.values(), signals)])
    least, deviations, most = np.array([*(_DRIFTS.get(c, _GAIN_DRIFT) for c in causes), _SIGNAL]).T
    variances = 3e-3**2 * (1 + sizes**2 / 10) if before is None else before.variances
    # A wild reading would otherwise be spread over all the others before it is known as such.
    variances = variances + np.maximum(np.abs(change) - (1 + sizes) / 2, 0) ** 2
    columns /= np.sqrt(variances)[:, None]
    change = change / np.sqrt(variances)
    gram, pull = columns.T @ columns, columns.T @ change
    for _ in range(2 if before is None else 4):
        each = deviations[group]
        factor = linalg.cholesky(gram * each * each[:, None] + np.eye(len(group)), lower=True)
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        found = inverse.T @ (inverse @ (each * pull))
        determined = np.bincount(group, 1 - np.einsum("ij,ij->j", inverse, inverse))
        growth = np.sqrt((np.bincount(group, found**2) + 0.5) / (determined + 0.5))
        deviations = np.clip(deviations * growth, least, most)
    squares = variances * (change - columns @ (found * each)) ** 2
    squares /= max(1 - determined.sum() / len(change), 0.05)
    shapes = np.column_stack([np.ones(len(sizes)), sizes**2])
    drifts = dict(zip(causes, deviations.tolist(), strict=False))
    return _variances(squares, shapes, _LEAST_NOISE**2), drifts


def _variances(squares: Floats, shapes: Floats, least: float) -> Floats:
    """A constant part and one that grows with the reading. An outlier gets its own square."""
    parts = np.full(2, np.median(squares / shapes.sum(axis=1)) + least)
    for _ in range(20):
        variances = shapes @ parts + least
        shares = shapes / variances[:, None]
        parts *= np.minimum(squares / variances, 16) @ shares / shares.sum(axis=0)
    return np.maximum(shapes @ parts + least, squares / 9)
