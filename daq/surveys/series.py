"""The sweeps of a time series on one scheme, so that readings can be compared row by row."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.surveys.survey import Survey
from firmware_protocol.errors import InputError, warn
from firmware_protocol.scheme import REMOTE, Scheme

_SIGNED = ("resistance", "voltage", "geometric_factor")
_SITE = ("positions", "buried", "burial_stated", "ground_level", "topography", "labels")
_ABSENT = -1


def align(sweep: Survey, baseline: Survey) -> Survey:
    """`sweep` on the baseline's electrodes and scheme, with NaN for the readings that it lacks.

    Electrodes are matched by position, as a file that skips one numbers the rest differently.
    A pair written the other way round changes the sign, and repeats are matched in their order.
    """
    table = _renumbered(sweep, baseline)
    aligned, matched = _onto(sweep, table, baseline, baseline.scheme)
    if not matched:
        raise InputError(
            f"{sweep.name} shares no reading with {baseline.name}. Check that both are of one "
            "site and one sequence."
        )
    if matched < len(sweep):
        warn(
            f"{sweep.name}: {len(sweep) - matched} of its readings are not in {baseline.name}, "
            "and are left out."
        )
    return aligned


def align_series(sweeps: Sequence[Survey]) -> list[Survey]:
    """All on one scheme: the first sweep's readings, then those that only later ones have."""
    if not sweeps:
        return []
    site = max(sweeps, key=lambda sweep: sweep.scheme.electrodes)
    tables = [_renumbered(sweep, site) for sweep in sweeps]
    union: dict[tuple[int, ...], list[int]] = {}
    for sweep, table in zip(sweeps, tables, strict=True):
        known = table[(table != _ABSENT).all(axis=1)]
        if len(known) < len(table):
            warn(
                f"{sweep.name}: {len(table) - len(known)} of its readings use electrodes that "
                f"{site.name} lacks, and are left out."
            )
        for key, row in zip(_keys(known), known.tolist(), strict=True):
            union.setdefault(key, row)
    scheme = Scheme.from_table(list(union.values()), site.scheme.electrodes)
    return [
        _onto(sweep, table, site, scheme)[0] for sweep, table in zip(sweeps, tables, strict=True)
    ]


def _keys(table: NDArray[Any]) -> Iterator[tuple[int, ...]]:
    """Each reading regardless of the order within its pairs, and which repeat of it this is."""
    seen = Counter[tuple[int, ...]]()
    for row in map(tuple, np.sort(table.reshape(-1, 2, 2)).reshape(-1, 4).tolist()):
        seen[row] += 1
        yield (*row, seen[row])


def _signs(table: NDArray[Any]) -> NDArray[Any]:
    return np.sign(table[:, 0] - table[:, 1]) * np.sign(table[:, 2] - table[:, 3])


def _onto(sweep: Survey, table: NDArray[Any], site: Survey, scheme: Scheme) -> tuple[Survey, int]:
    """The sweep on `scheme`, and how many of its readings found a place."""
    if np.array_equal(table, scheme.quadrupoles):
        rows = np.arange(len(table))
    else:
        where = {key: row for row, key in enumerate(_keys(table))}
        rows = np.array([where.get(key, _ABSENT) for key in _keys(scheme.quadrupoles)])
    found, signs = rows != _ABSENT, _signs(table)[rows] * _signs(scheme.quadrupoles)
    changes: dict[str, Any] = {name: getattr(site, name) for name in _SITE}
    for name, values in sweep.columns().items():
        taken = values[rows] * signs if name in _SIGNED else values[rows]
        changes[name] = np.where(found, taken, True if name == "valid" else np.nan)
    return replace(sweep, scheme=scheme, **changes), int(found.sum())


def _renumbered(sweep: Survey, site: Survey) -> NDArray[Any]:
    """The sweep's table with the site's electrode numbers."""
    if sweep.positions is not None and site.positions is not None:
        numbers = _by_position(sweep, site)
    else:
        known = {site.label(number): number for number in range(1, site.scheme.electrodes + 1)}
        own = range(1, sweep.scheme.electrodes + 1)
        numbers = np.array([known.get(sweep.label(number), _ABSENT) for number in own])
    return np.append(REMOTE, numbers)[sweep.scheme.quadrupoles]


def _by_position(sweep: Survey, site: Survey) -> NDArray[Any]:
    own, known = sweep.require_positions(), site.require_positions()
    if np.array_equal(own, known):
        return np.arange(1, len(own) + 1)
    from scipy.spatial import KDTree

    tree = KDTree(known)
    reach = tree.query(known, k=2)[0][:, 1] / 4
    distance, nearest = tree.query(own)
    found = distance <= reach[nearest]
    found &= np.bincount(nearest[found], minlength=len(known))[nearest] == 1
    if found.mean() < 0.5:
        raise InputError(
            f"The electrodes of {sweep.name} are not where those of {site.name} are. If they are "
            "the same ones, place both with one --electrode-file."
        )
    if (moved := distance[found].max()) > 0.04 * np.median(reach):
        warn(f"{sweep.name}: electrodes lie up to {moved:.3g} m from those of {site.name}.")
    return np.where(found, nearest + 1, _ABSENT)
