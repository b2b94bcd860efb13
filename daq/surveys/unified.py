"""The unified format of BERT and pyGIMLi: electrodes, readings and topography, each counted."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from daq.surveys import named
from daq.surveys.columns import Columns, spaced_titles, title_and_unit
from daq.surveys.draft import draft, scheme_of
from daq.surveys.sheet import Row, Sheet, is_numeral, lone_count
from daq.surveys.survey import CHOICES, Survey, SurveyOptions, Values
from daq.surveys.times import read_times
from firmware_protocol.errors import warn

DESCRIPTION = "the unified format of BERT and pyGIMLi"

_NOTE = re.compile(r"\s*ohmscope (\w+):([^#]*)")
"""A comment in which `export` keeps what the format has no place for."""


def _names_axes(titles: set[str]) -> bool:
    return "x" in titles and titles <= {"x", "y", "z", "h"}


def _titles(rows: Sequence[Row], fits: Callable[[set[str]], bool]) -> Row | None:
    for row in rows:
        cells = spaced_titles(row.comment.partition("#")[0]) if row.comment else row.cells
        if cells and not is_numeral(cells[0]) and fits({title_and_unit(c)[0] for c in cells}):
            return Row(row.line, cells)
    return None


def _is_values(row: Row) -> bool:
    return bool(row.cells) and is_numeral(row.cells[0])


def _start(rows: Sequence[Row]) -> int | None:
    return next((at for at, row in enumerate(rows[:200]) if _is_values(row)), None)


def recognises(sheet: Sheet) -> bool:
    start = _start(sheet.rows)
    if start is None or lone_count(sheet.rows[start]) is None:
        return False
    rest = sheet.rows[start + 1 :]
    if _titles(rest[:5], _names_axes):
        return True
    return bool(rest) and len(rest[0].cells) <= 3 and bool(_titles(rest, named.names_electrodes))


class _Sections:
    """Hands out one counted section after another."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.rest = sheet.rows[_start(sheet.rows) :]

    def take(self, what: str, fits: Callable[[set[str]], bool]) -> tuple[Row | None, Sequence[Row]]:
        """The titles, if there are any, and the rows."""
        rows = [row for row in self.rest if row.cells]
        if not rows:
            raise self.sheet.cut_off(f"it ends before its {what}")
        count = self.sheet.count(rows[0], f"the number of {what}")
        after = [row for row in self.rest if row.line > rows[0].line]
        first = next((at for at, row in enumerate(after) if _is_values(row)), len(after))
        body = self.sheet.block([row for row in after[first:] if row.cells], count, what)
        self.rest = [row for row in after if row.line > body[-1].line] if body else after
        return _titles(after[:first], fits), body


def read(sheet: Sheet, options: SurveyOptions) -> Survey:
    notes = {
        found[1]: found[2].strip(' \t,;"')
        for row in sheet.rows[: _start(sheet.rows)]
        if (found := _NOTE.match(row.comment))
    }
    if notes.get("ip") in CHOICES["ip"] and options.ip is None:
        options = replace(options, ip=notes["ip"])
    sections = _Sections(sheet)
    axes, electrodes = sections.take("electrodes", _names_axes)
    if len(electrodes) < 2:
        raise sheet.error(sheet.rows[0], "a survey lists at least two electrodes. Add them")
    positions = _points(sheet, axes, electrodes)
    titles, rows = sections.take("readings", named.names_electrodes)
    if not rows:
        raise sheet.cut_off("it announces no readings")
    if titles is None:
        raise sheet.error(
            rows[0], "the columns have no titles. Put a line such as '# a b m n rhoa' above this"
        )
    sheet.require_width(rows, len(titles.cells))
    columns = Columns(sheet, titles, rows)
    table = np.column_stack([columns.required(*names) for names in named.ELECTRODES])
    topography = np.empty((0, 3))
    if any(map(_is_values, sections.rest)):
        own_axes, points = sections.take("topography points", _names_axes)
        if points:
            shared = axes if axes and len(axes.cells) == len(points[0].cells) else None
            topography = _points(sheet, own_axes or shared, points)
    if extra := next((row for row in sections.rest if row.cells), None):
        warn(f"{sheet.path}: the text from line {extra.line} on is left out.")
    if _y_is_elevation(sheet, positions, len(electrodes[0].cells), options):
        positions = positions[:, [0, 2, 1]]
        topography = topography if topography[:, 2].any() else topography[:, [0, 2, 1]]
    fields = named.measurements(columns, options) | _noted(sheet, notes, len(positions))
    if notes.get("ip_unit") == "ms" and fields.get("ip_kind") == "chargeability":
        fields["ip_unit"] = "ms"
    return draft(
        sheet,
        scheme_of(sheet, rows, table, len(positions)),
        format="unified",
        positions=positions,
        topography=topography,
        lists_electrodes=True,
        **fields,
    )


def _points(sheet: Sheet, titles: Row | None, rows: Sequence[Row]) -> Values:
    if titles is None:
        titles = Row(rows[0].line, ["x", "z"] if len(rows[0].cells) == 2 else ["x", "y", "z"])
    sheet.require_width(rows, len(titles.cells))
    columns = Columns(sheet, titles, rows)
    return np.column_stack(
        [
            np.zeros(len(rows))
            if columns.find(*axis) is None
            else columns.required(*axis, unit="m")
            for axis in (("x",), ("y",), ("z", "h"))
        ]
    )


def _y_is_elevation(sheet: Sheet, positions: Values, axes: int, options: SurveyOptions) -> bool:
    """Programs for sections keep the height in y, and those for volumes in z."""
    x, y, z = positions.T
    if z.any() or not np.ptp(y):
        return False
    if options.y_axis:
        return options.y_axis == "elevation"
    steps = np.diff(x)
    is_line = bool((steps > 0).all() or (steps < 0).all())
    if is_line and axes == 2:
        sheet.assumptions.append("y is read as the elevation; --y-axis map reads it as level.")
    elif is_line or axes == 2:
        sheet.assumptions.append("y is read as level; --y-axis elevation reads it as the height.")
    return is_line and axes == 2


def _noted(sheet: Sheet, notes: dict[str, str], electrodes: int) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if "buried" in notes:
        numbers = [int(number) for number in re.findall(r"\d{1,9}", notes["buried"])]
        fields |= {"buried": np.isin(np.arange(1, electrodes + 1), numbers), "burial_stated": True}
    if is_numeral(level := notes.get("ground_level", "")):
        fields["ground_level"] = sheet.number(Row(1, [level]), 0)
    if (times := read_times(sheet, [notes.get("time", "")], None)) is not None:
        fields["time"] = float(times[0])
    return fields
