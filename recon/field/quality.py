"""How good a survey's readings are: reciprocal pairs, their error model, and filters.

The sign of a resistance only tells the order of the electrodes, and no filter looks at it alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_protocol.errors import InputError
from firmware_protocol.scheme import Scheme

Values: TypeAlias = NDArray[np.float64]

MIN_PAIRS = 20
"""Fewer reciprocal pairs do not determine an error model."""
MODELLING_ERROR = 0.02

_PAIRS_A_BIN, _FEWEST_BINS, _MOST_BINS = 30, 4, 30
_DEVIATIONS = 3.0
"""A pair that agrees within this many of the user's own standard deviations is never dropped."""


class Pairs(NamedTuple):
    """Indices of readings for which, without noise, value[first] = sign × value[second]."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    sign: Values

    def means(self, resistance: Values) -> Values:
        return np.abs(resistance[self.first] + self.sign * resistance[self.second]) / 2

    def differences(self, resistance: Values) -> Values:
        return resistance[self.first] - self.sign * resistance[self.second]

    def relative_differences(self, resistance: Values) -> Values:
        return np.abs(self.differences(resistance)) / np.maximum(self.means(resistance), 1e-100)

    def where(self, chosen: NDArray[np.bool_]) -> Pairs:
        return Pairs(self.first[chosen], self.second[chosen], self.sign[chosen])


@dataclass(frozen=True)
class ErrorModel:
    """One reading's standard deviation: `absolute` ohms + `relative` × its size."""

    absolute: float
    relative: float
    pairs: int = 0
    """How many it was fitted to."""

    def relative_error(self, resistance: Values) -> Values:
        return self.relative + self.absolute / np.maximum(np.abs(resistance), 1e-100)


@dataclass(frozen=True)
class Limits:
    """What a reading must meet. None switches a filter off. Errors are fractions."""

    max_reciprocal_error: float | None = 0.2
    max_error: float | None = None
    max_stacking_deviation: float | None = None
    max_geometric_factor: float | None = None
    min_current: float | None = None
    min_voltage: float | None = None
    min_resistivity: float | None = 0.0
    """An apparent resistivity must be above this. Between boreholes a negative one can be true."""
    max_resistivity: float | None = None
    bad_electrodes: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name in (item.name for item in fields(self) if item.name != "bad_electrodes"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise InputError(f"The limit {name} is a number from 0 up, not {value}.")


@dataclass(frozen=True, eq=False)
class Dropped:
    reason: str
    readings: NDArray[np.intp]
    """Indices from 0. Each reading is listed once, under the first filter that it failed."""

    def __str__(self) -> str:
        shown = ", ".join(str(index + 1) for index in self.readings[:8])
        more = ", ..." if len(self.readings) > 8 else ""
        return f"{len(self.readings):,} dropped for {self.reason} (reading {shown}{more})"


@dataclass(frozen=True, eq=False)
class Assessment:
    """The arrays have one entry for each reading that was given, dropped or not."""

    keep: NDArray[np.bool_]
    dropped: tuple[Dropped, ...]
    relative_error: Values
    """The user's where there is one; else from the error model; else the default."""
    error_sources: tuple[str, ...]
    """Where the errors come from, for people to read."""
    pairs: Pairs
    """All pairs with two values, including those that were dropped."""
    model: ErrorModel | None


def reciprocal_pairs(scheme: Scheme, usable: ArrayLike | None = None) -> Pairs:
    """Readings with their current and voltage pairs exchanged. Of repeats, the first counts."""
    rows = np.arange(len(scheme)) if usable is None else np.flatnonzero(usable)
    drive, sense, signs = _dipoles(scheme)
    first_seen: dict[tuple[int, int], int] = {}
    for row, *key in zip(rows.tolist(), drive[rows].tolist(), sense[rows].tolist(), strict=True):
        first_seen.setdefault((key[0], key[1]), row)
    found = [(row, first_seen.get(key[::-1], -1)) for key, row in first_seen.items()]
    first, second = (
        np.array([pair for pair in found if pair[0] < pair[1]], np.intp).reshape(-1, 2).T
    )
    return Pairs(first, second, signs[first] * signs[second])


def fit_error_model(resistance: ArrayLike, pairs: Pairs) -> ErrorModel | None:
    """Fit the spread of the pairs, in bins of equal count. None if they cannot tell it.

    Leave out pairs that are plainly wrong first, as `assess` does.
    """
    values = np.asarray(resistance, dtype=np.float64)
    pairs = pairs.where(pairs.means(values) > 0)
    sizes, differences = pairs.means(values), pairs.differences(values)
    if len(sizes) < MIN_PAIRS:
        return None
    count = min(max(len(sizes) // _PAIRS_A_BIN, _FEWEST_BINS), _MOST_BINS)
    bins = np.array_split(np.argsort(sizes), count)
    size = np.array([np.sqrt(np.mean(sizes[rows] ** 2)) for rows in bins])
    # A difference holds the noise of two readings.
    spread = np.array([np.sqrt(np.mean(differences[rows] ** 2) / 2) for rows in bins])
    if not spread.any():
        return None
    design = np.column_stack([np.ones(count), size])
    # Resistances span decades, so each bin counts by its error relative to the fitted one.
    expected = np.maximum(spread, 1e-3 * size * np.mean(spread / size))
    for _ in range(10):
        terms = _non_negative_fit(design / expected[:, None], spread / expected)
        expected = design @ terms
    return ErrorModel(float(terms[0]), float(terms[1]), len(sizes))


def _non_negative_fit(design: Values, target: Values) -> Values:
    """Least squares for two terms, of which neither may be negative."""
    both = np.linalg.lstsq(design, target)[0]
    if (both >= 0).all():
        return np.asarray(both, dtype=np.float64)
    singles = np.diag(target @ design / (design**2).sum(axis=0))
    return min(singles, key=lambda terms: float(np.linalg.norm(design @ terms - target)))


def assess(
    scheme: Scheme,
    resistance: ArrayLike,
    *,
    geometric_factor: ArrayLike | None = None,
    relative_error: ArrayLike | None = None,
    valid: ArrayLike | None = None,
    stacking_deviation: ArrayLike | None = None,
    current: ArrayLike | None = None,
    voltage: ArrayLike | None = None,
    limits: Limits | None = None,
    default_error: float = 0.03,
) -> Assessment:
    """Filter the readings, and give each an error.

    `relative_error` is the user's, one number or one a reading, and is returned unchanged wherever
    it is above 0. Reciprocity cannot see what the model gets wrong, such as a misplaced electrode,
    so `MODELLING_ERROR` is added in quadrature to fitted errors, and only to those.
    """
    limits = limits or Limits()

    def each(given: ArrayLike | None) -> Values:
        return np.broadcast_to(np.asarray(np.nan if given is None else given, float), len(scheme))

    values, factors, own = each(resistance), each(geometric_factor), each(relative_error)
    own = np.where(own > 0, own, np.nan)
    sieve = _Sieve(len(scheme))
    sieve.drop(~np.isfinite(values), "having no value")
    sieve.drop(each(valid) == 0, "being marked as not valid")
    sieve.drop(values == 0, "being exactly zero")
    for electrode in limits.bad_electrodes:
        if not 1 <= electrode <= scheme.electrodes:
            raise InputError(f"There is no electrode {electrode}. Use 1 to {scheme.electrodes}.")
        sieve.drop((scheme.quadrupoles == electrode).any(axis=1), f"using electrode {electrode}")
    if geometric_factor is not None:
        sieve.drop(~np.isfinite(factors), "having no geometric factor")
    sieve.above(np.abs(factors), limits.max_geometric_factor, "a geometric factor above {:g} m")
    sieve.below(np.abs(each(current)), limits.min_current, "a current below {:g} A")
    sieve.below(np.abs(each(voltage)), limits.min_voltage, "a voltage below {:g} V")
    sieve.above(
        each(stacking_deviation), limits.max_stacking_deviation, "a stacking deviation above {:.1%}"
    )

    pairs = reciprocal_pairs(scheme, np.isfinite(values))
    _drop_unreciprocal(sieve, reciprocal_pairs(scheme, sieve.keep), values, own, limits)
    with np.errstate(invalid="ignore"):
        resistivity = factors * values
    sieve.below(resistivity, limits.min_resistivity, "an apparent resistivity below {:g} ohm m")
    sieve.above(resistivity, limits.max_resistivity, "an apparent resistivity above {:g} ohm m")

    model = fit_error_model(values, reciprocal_pairs(scheme, sieve.keep))
    fallback, source = np.full(len(scheme), default_error), f"an assumed {default_error:.1%}"
    if model:
        fallback = np.hypot(model.relative_error(values), MODELLING_ERROR)
        source = (
            f"{model.absolute:.2g} ohm + {model.relative:.2%} from {model.pairs:,} reciprocal "
            f"pairs, with {MODELLING_ERROR:.1%} for the model"
        )
    given = np.isfinite(own)
    errors = np.where(given, own, fallback)
    sieve.above(errors, limits.max_error, "an error above {:.1%}")
    sources = (("as given", given), (source, ~given))
    used = tuple(text for text, where in sources if (where & sieve.keep).any())
    return Assessment(sieve.keep, tuple(sieve.dropped), errors, used, pairs, model)


def _dipoles(scheme: Scheme) -> tuple[NDArray[Any], NDArray[Any], Values]:
    """A number for each reading's two pairs whatever their order, and the sign of that order."""
    pairs = scheme.quadrupoles.astype(np.int64).reshape(-1, 2, 2)
    drive, sense = (pairs.min(axis=2) * (scheme.electrodes + 1) + pairs.max(axis=2)).T
    return drive, sense, np.sign(pairs[..., 0] - pairs[..., 1]).prod(axis=1).astype(np.float64)


class _Sieve:
    def __init__(self, readings: int) -> None:
        self.keep = np.ones(readings, bool)
        self.dropped: list[Dropped] = []

    def drop(self, failed: Any, reason: str) -> None:
        if len(rows := np.flatnonzero(failed & self.keep)):
            self.keep[rows] = False
            self.dropped.append(Dropped(reason, rows))

    def above(self, values: Values, limit: float | None, reason: str) -> None:
        if limit is not None:
            self.drop(values > limit, reason.format(limit))

    def below(self, values: Values, limit: float | None, reason: str) -> None:
        if limit is not None:
            self.drop(values < limit, reason.format(limit))


def _drop_unreciprocal(
    sieve: _Sieve, pairs: Pairs, values: Values, own: Values, limits: Limits
) -> None:
    spread = own * np.abs(values)
    allowed = _DEVIATIONS * np.hypot(spread[pairs.first], spread[pairs.second])
    pairs = pairs.where(~(np.abs(pairs.differences(values)) <= allowed))
    mismatch = np.zeros(len(values))
    mismatch[pairs.first] = mismatch[pairs.second] = pairs.relative_differences(values)
    sieve.above(mismatch, limits.max_reciprocal_error, "a reciprocal error above {:.1%}")
