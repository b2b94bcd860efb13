"""Res2DInv: a header that goes by position, a row a reading, then topography and zeros."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daq.surveys.columns import unit_scale
from daq.surveys.draft import FAR, divide, draft, ip_fields, number_by_position
from daq.surveys.sheet import Row, Sheet, is_lone_number, is_numeral, lone_count
from daq.surveys.survey import Survey, SurveyOptions, Values
from firmware_protocol.errors import warn
from firmware_protocol.field_schemes import half_space_factors

DESCRIPTION = "Res2DInv"

_GENERAL = 11
_REMOTE = np.nan
_OFFSETS: dict[int, Callable[[Values], tuple[Any, ...]]] = {
    1: lambda n: (0, 3, 1, 2),
    2: lambda n: (0, _REMOTE, 1, _REMOTE),
    3: lambda n: (1, 0, n + 1, n + 2),
    4: lambda n: (1, 0, 2, 3),
    5: lambda n: (0, 2, 1, 3),
    6: lambda n: (0, _REMOTE, n, n + np.sign(n)),
    7: lambda n: (0, 2 * n + 1, n, n + 1),
}
"""By array code: where A, B, M and N are, in units of the row's spacing."""
_WITH_N = (3, 6, 7)
_ROLES = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}
"""Which of A, B, M and N a general row lists, by how many it does."""


def _start(rows: Sequence[Row]) -> int | None:
    """The index of the row with the unit spacing, which the array code follows."""
    for at, row in enumerate(rows[:12]):
        if row.line > 1 and is_lone_number(row):
            code = lone_count(rows[at + 1]) if at + 1 < len(rows) else None
            return at if code is not None and 1 <= code <= 15 else None
    return None


def _filled_rows(sheet: Sheet) -> list[Row]:
    return [row for row in sheet.rows if row.cells]


def recognises(sheet: Sheet) -> bool:
    rows = _filled_rows(sheet)
    start = _start(rows)
    if start is None:
        return False
    header = rows[start + 2 : start + 30]
    return sum(map(is_lone_number, header[:12])) >= 3 and any(
        len(row.cells) >= 3 and all(map(is_numeral, row.cells[:3])) for row in header
    )


class _Cursor:
    def __init__(self, sheet: Sheet) -> None:
        rows = _filled_rows(sheet)
        self.sheet, self.rest = sheet, rows[_start(rows) :]

    def next(self, what: str) -> Row:
        if not self.rest:
            raise self.sheet.cut_off(f"it ends before {what}")
        return self.rest.pop(0)

    def whole(self, what: str, allowed: Sequence[int] = ()) -> int:
        row = self.next(what)
        value = self.sheet.count(row, what)
        if allowed and value not in allowed:
            known = ", ".join(map(str, allowed))
            raise self.sheet.error(row, f"{what} is {value}, and ohmscope reads {known}. Change it")
        return value

    def heading(self, word: str) -> bool:
        """Step over the next line if it has this word."""
        found = bool(self.rest) and word in " ".join(self.rest[0].cells).lower()
        if found:
            self.rest.pop(0)
        return found

    def take(self, count: int, what: str) -> Sequence[Row]:
        rows = self.sheet.block(self.rest, count, what)
        self.rest = self.rest[count:]
        return rows


@dataclass(frozen=True)
class _Header:
    spacing: float
    code: int
    resistances: bool
    count: int
    x_flag: int
    ip: tuple[str, str] | None
    """Its name and its unit."""
    errors: bool

    @property
    def values(self) -> int:
        """How many end each row."""
        return (1 + bool(self.ip)) * (1 + self.errors)


def _header(cursor: _Cursor) -> _Header:
    sheet, row = cursor.sheet, cursor.next("the spacing")
    spacing = abs(sheet.number(row, 0))
    code = cursor.whole("the array code", (*_OFFSETS, _GENERAL))
    resistances = False
    if code == _GENERAL:
        cursor.whole("the code of the sub-array")
    while cursor.rest and not is_lone_number(cursor.rest[0]):
        if cursor.heading("remote"):
            for _ in range(4):
                cursor.next("the remote electrodes")
            cursor.heading("factor")
            sheet.assumptions.append("The remote electrodes are taken to be infinitely far away.")
        elif cursor.heading("geometric"):
            cursor.whole("the kind of geometric factor")
        else:
            cursor.next("the kind of value")
            resistances = bool(cursor.whole("the kind of value", (0, 1)))
    count = cursor.whole("the number of readings")
    x_flag = cursor.whole("the kind of x", (0, 1, 2) if code == _GENERAL else (0, 1))
    ip = None
    if cursor.whole("the IP flag", (0, 1)):
        name, unit, _ = (" ".join(cursor.next("the lines on IP").cells) for _ in range(3))
        ip = name, unit
    if errors := cursor.heading("error"):
        cursor.heading("error")
        cursor.whole("the kind of error", (0,))
    return _Header(spacing, code, resistances, count, x_flag, ip, errors)


def read(sheet: Sheet, options: SurveyOptions) -> Survey:
    cursor = _Cursor(sheet)
    header = _header(cursor)
    rows = cursor.take(header.count, "readings")
    if not rows:
        raise sheet.cut_off("it announces no readings")
    points = (_general if header.code == _GENERAL else _conventional)(sheet, header, rows)
    scheme, nominal = number_by_position(sheet, rows, points)
    values = _values(sheet, header, rows)
    closed = bool(cursor.rest)
    if not closed and sheet.open_line:
        raise sheet.cut_off("it ends within its last reading", "add a line with 0")
    if not closed:
        warn(f"{sheet.path} lacks its closing zeros, so any topography may have been cut off.")
    kind, profile = _topography(cursor) if closed else (0, np.empty((0, 3)))
    along_ground = (kind or (header.x_flag if header.code == _GENERAL else 0)) == 2
    if options.distances:
        along_ground = options.distances == "ground"
    positions, topography = _drape(sheet, nominal, profile, along_ground)
    if np.ptp(positions[:, 2]) and not options.distances:
        way = "along the ground" if along_ground else "horizontal"
        sheet.assumptions.append(
            f"x is read as {way}, as the file's flag says; --distances horizontal|ground sets it."
        )
    survey = draft(
        sheet,
        scheme,
        format="res2dinv",
        positions=positions,
        topography=topography,
        proven_whole=closed,
        **values,
    )
    if survey.apparent_resistivity is None or not (along_ground or len(profile)):
        return survey
    # The instrument worked its resistivities out from the tape, without the heights.
    factors = half_space_factors(scheme, nominal[:, :1] if along_ground else nominal)
    return replace(survey, resistance=divide(survey.apparent_resistivity, factors))


def _conventional(sheet: Sheet, header: _Header, rows: Sequence[Row]) -> Values:
    leading = 3 if header.code in _WITH_N else 2
    sheet.require_width(rows, leading + header.values)
    table = sheet.table(rows, range(leading))
    x, a, n = table[:, 0], table[:, 1], table[:, -1]
    if (bad := (a <= 0) | (n == 0) | ((n < 0) & (header.code != 6))).any():
        raise sheet.error(rows[int(np.argmax(bad))], "a and n must be above 0. Correct that line")
    offsets = a[:, None] * np.column_stack(np.broadcast_arrays(*_OFFSETS[header.code](n), n)[:4])
    offsets -= np.nanmin(offsets, axis=1, keepdims=True)
    places = x[:, None] + offsets - header.x_flag * np.nanmax(offsets, axis=1, keepdims=True) / 2
    near = np.isfinite(places)
    points = np.zeros((len(rows), 4, 3))
    points[..., 0] = FAR
    points[near, 0] = _merged(places[near], min(header.spacing or np.inf, a.min()) / 10)
    return points


def _merged(places: Values, tolerance: float) -> Values:
    """Rounded midpoints and factors such as 1.33 put one electrode at slightly different x."""
    ordered = np.sort(places)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > tolerance) + 1)
    middles = np.array([group[len(group) // 2] for group in groups])
    return middles[np.searchsorted([group[0] for group in groups], places, side="right") - 1]


def _general(sheet: Sheet, header: _Header, rows: Sequence[Row]) -> Values:
    listed = sheet.column(rows, 0, required=True)
    if (bad := ~np.isin(listed, list(_ROLES))).any():
        raise sheet.error(
            rows[int(np.argmax(bad))],
            "a reading starts with 2, 3 or 4. Correct that line, or the count above it",
        )
    points = np.zeros((len(rows), 4, 3))
    points[..., 0] = FAR
    for count, roles in _ROLES.items():
        chosen = np.flatnonzero(listed == count)
        some = [rows[at] for at in chosen.tolist()]
        sheet.require_width(some, 1 + 2 * count + header.values)
        pairs = sheet.table(some, range(1, 1 + 2 * count)).reshape(-1, count, 2)
        points[np.ix_(chosen, np.array(roles), np.array([0, 2]))] = pairs
    return points


def _values(sheet: Sheet, header: _Header, rows: Sequence[Row]) -> dict[str, Any]:
    tails = [Row(row.line, row.cells[-header.values :]) for row in rows]
    if len({len(row.cells) for row in rows}) == 1:
        tails = list(rows)  # So that a message can name the true column.
    width = len(tails[0].cells)
    value, *others = (sheet.column(tails, at) for at in range(width - header.values, width))
    fields: dict[str, Any] = {"resistance" if header.resistances else "apparent_resistivity": value}
    if header.errors:
        fields["relative_error"] = divide(others[bool(header.ip)], value)
    if not header.ip:
        return fields
    name, unit = header.ip
    if header.errors:
        sheet.assumptions.append("Rows are read as ending in value, IP, error and error of IP.")
    kind = "phase" if "phase" in name.lower() else "chargeability"
    in_time = unit.lower() in ("ms", "msec")
    scale = 1 if in_time else unit_scale(unit, "mrad" if kind == "phase" else "mV/V")
    if scale is None or re.search("frequency|metal", name, re.I):
        warn(f"{sheet.path}: {name[:40]!r} in {unit[:20]!r} is left out. Convert to mV/V or mrad.")
        return fields
    ip = ip_fields(scale * others[0], kind, "ms" if in_time else "")
    return fields | ip | ({"ip_error": scale * others[2]} if ip and header.errors else {})


def _is_zeros(row: Row) -> bool:
    return not "".join(row.cells).strip("0,.eE+")


def _topography(cursor: _Cursor) -> tuple[int, Values]:
    """The kind of x, 0 without topography, and the points."""
    sheet, kind, points = cursor.sheet, 0, np.empty((0, 3))
    cursor.heading("topo")
    if not (cursor.rest and _is_zeros(cursor.rest[0])):
        kind = cursor.whole("the topography flag", (0, 1, 2))
    if kind:
        rows = cursor.take(cursor.whole("the number of topography points"), "topography points")
        rows = [Row(row.line, _pair(row.cells)) for row in rows]
        sheet.require_width(rows, 2)
        points = np.insert(sheet.table(rows, (0, 1)), 1, 0.0, axis=1)
        points = points[np.argsort(points[:, 0], kind="stable")]
        cursor.whole("the number of the point at the first electrode")
    if extra := next((row for row in cursor.rest[:4] if not _is_zeros(row)), None):
        warn(
            f"{sheet.path}: what follows from line {extra.line}, such as fixed regions or a water "
            "layer, is left out."
        )
    return kind, points


def _pair(cells: list[str]) -> list[str]:
    """Topography is often typed with commas under readings that have none."""
    return cells[0].split(",") if len(cells) == 1 else cells


def _drape(
    sheet: Sheet, nominal: Values, profile: Values, along_ground: bool
) -> tuple[Values, Values]:
    """The electrodes on the profile, and the profile, both with a horizontal x."""
    positions = nominal.copy()
    if len(profile):
        positions[:, 2] += np.interp(nominal[:, 0], profile[:, 0], profile[:, 2])
        if nominal[0, 0] < profile[0, 0] - 1e-3 or nominal[-1, 0] > profile[-1, 0] + 1e-3:
            warn(f"{sheet.path}: its topography is shorter than the line, and is continued level.")
        if nominal[:, 2].any():
            warn(f"{sheet.path} has heights in its rows and in a list. Those in the rows are used.")
            positions, profile = nominal.copy(), profile[:0]
    if not along_ground:
        return positions, profile
    tape, _, height = np.unique(np.vstack([positions, profile]).round(6), axis=0).T
    run_squared = np.diff(tape) ** 2 - np.diff(height) ** 2
    if (run_squared <= 0).any():
        warn(
            f"{sheet.path}: near x = {tape[np.argmin(run_squared)]:g} the height changes by more "
            "than the distance along the ground, so x is read as horizontal. Check the heights."
        )
        return positions, profile
    level = np.append(0, np.cumsum(np.sqrt(run_squared)))
    level += nominal[0, 0] - np.interp(nominal[0, 0], tape, level)
    profile = profile.copy()
    for points in (positions, profile):
        points[:, 0] = np.interp(points[:, 0], tape, level).round(6)
    return positions, profile
