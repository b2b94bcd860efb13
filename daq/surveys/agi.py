"""AGI SuperSting .stg: three header lines, then a row a reading with four positions."""

from __future__ import annotations

import re

from daq.surveys.columns import unit_scale
from daq.surveys.draft import draft, number_by_position
from daq.surveys.sheet import Row, Sheet, sample, split, whole_number
from daq.surveys.survey import Survey, SurveyOptions
from daq.surveys.times import read_times
from daq.text import keyword
from firmware_protocol.errors import warn

DESCRIPTION = "AGI SuperSting"

_RECORDS = re.compile(r"records:\W*(\d{1,30})", re.I)
_UNIT = re.compile(r"\W*units?:\W*(\w+)", re.I)
_NUMBERS_END = 21
"""Settings follow, as Name=value."""


def recognises(sheet: Sheet) -> bool:
    return any("advanced_geosciences" in keyword(line.text[:200]) for line in sheet.lines[:5])


def _date(cell: str) -> str:
    """YYYYMMDD, which a spreadsheet may have dressed as a number."""
    digits = str(whole_number(cell) or re.sub(r"(?<=\d)[,.\s](?=\d{3}\b)", "", cell))
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", digits)


def read(sheet: Sheet, options: SurveyOptions) -> Survey:
    start = next((at for at, line in enumerate(sheet.lines[:9]) if _UNIT.match(line.text)), None)
    if start is None and len(sheet.lines) > 3:
        raise sheet.error(Row(3, []), "expected the unit of length. Add the line 'Unit: meter'")
    if start is None or start + 1 == len(sheet.lines):
        raise sheet.cut_off("it ends in its header")
    header, body = sheet.lines[: start + 1], sheet.lines[start + 1 :]
    unit = _UNIT.findall(header[-1].text)[0]
    if (metres := unit_scale(unit, "m")) is None:
        raise sheet.error(Row(header[-1].number, []), f"{unit!r} is neither meter nor feet. Fix it")
    delimiter = next((sign for sign in "\t;|" if body[0].text.count(sign) > 8), ",")
    rows = [Row(line.number, split(line.text, delimiter)) for line in body if line.text[0] != "#"]
    counts = _RECORDS.findall(" ".join(line.text for line in header))
    if counts:
        sheet.block(rows, int(counts[0]), "records")
        if len(rows) > int(counts[0]):
            warn(f"{sheet.path} announces {counts[0]} records and has {len(rows)}. All are read.")
    if not rows:
        raise sheet.cut_off("it ends in its header")
    for row in rows:
        settings = next((at for at, cell in enumerate(row.cells[9:], 9) if "=" in cell), None)
        if len(row.cells) < _NUMBERS_END:
            raise sheet.wrong_width(row, _NUMBERS_END)
        if row.line == sheet.open_line and len(row.cells) < len(rows[len(rows) - 2].cells):
            raise sheet.cut_off(f"line {row.line} is shorter than the one above", "end that line")
        if settings not in (None, _NUMBERS_END) and "IP:" not in row.cells:
            raise sheet.error(row, "there are not 21 values before the settings. Correct that line")
    if any("IP:" in row.cells for row in rows):
        warn(f"{sheet.path}: its IP windows are not read. Export to Res2DInv to keep them.")
    sheet.spelling = sheet.learn_spelling([cell for row in sample(rows) for cell in row.cells])
    points = metres * sheet.table(rows, range(9, _NUMBERS_END)).reshape(-1, 4, 3)
    scheme, positions = number_by_position(sheet, rows, points)
    deviation = sheet.column(rows, 5) / 1000
    dates = [_date(row.cells[2]) for row in rows]
    stamps = [f"{date} {row.cells[3]:0>8}" for date, row in zip(dates, rows, strict=True)]
    return draft(
        sheet,
        scheme,
        format="agi",
        positions=positions,
        proven_whole=bool(counts),
        resistance=sheet.column(rows, 4),
        stacking_deviation=deviation if deviation.any() else None,
        current=sheet.column(rows, 6) / 1000,
        apparent_resistivity=metres * sheet.column(rows, 7),
        reading_time=read_times(sheet, stamps, options.date_order),
    )
