"""Tables whose columns are found by title, with the units that the titles state."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from daq.surveys.sheet import COMMENT, Row, Sheet, is_numeral, sample, split
from daq.surveys.survey import Values
from daq.text import Line, keyword
from firmware_protocol.errors import warn

_UNITS = {
    "m": {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "cm": 0.01, "mm": 1e-3}
    | {"km": 1e3, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048},
    "V": {"v": 1, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6},
    "A": {"a": 1, "ma": 1e-3, "ua": 1e-6, "μa": 1e-6},
    "ohm": {"ohm": 1, "ohms": 1, "ω": 1, "v/a": 1, "kohm": 1e3, "kω": 1e3},
    "ohm m": {"ohmm": 1, "ωm": 1, "ohmmeter": 1, "ohmft": 0.3048},
    "1": {"1": 1, "%": 0.01, "percent": 0.01},
    "mrad": {"mrad": 1, "rad": 1e3, "deg": 1e3 * math.pi / 180, "°": 1e3 * math.pi / 180},
    "mV/V": {"mv/v": 1, "%": 10, "v/v": 1e3},
}
_WITH_UNIT = re.compile(r"(.+?)[\s_]*(?:[(\[]([^()\[\]]*)[)\]]|/(\S+))")
_SPACED_TITLE = re.compile(r"[^\s(\[]+(?:\s?[(\[][^()\[\]]*[)\]])?")
_SPACED_CELL = re.compile(r'"[^"]*"|\d+[-./]\d+[-./]\d+ +\d+:\S+(?: +[AP]M)?|\S+', re.I)
_SUMMARY = re.compile(r"(?:grand |sub)?totals?|sum(?:me|a)?|somme|gesamt|mean|average|median")
_DELIMITERS = ("\t", ";", ",", "|")


def unit_scale(unit: str, base: str) -> float | None:
    """What turns a value in `unit` into one in `base`, or None if it is no such unit."""
    return _UNITS[base].get(re.sub(r"[\s.*·-]", "", unit.casefold()))


def title_and_unit(cell: str) -> tuple[str, str]:
    """Of "Vp", "VMN (mV)", "r_[Ohm]" or "u/mV". An axis is part of the title, as in "A(x)"."""
    found = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", cell[:200]).strip())
    unit = (found[2] or found[3] or "").strip() if found else ""
    if not found or unit.lower() in ("x", "y", "z", "adr"):
        return keyword(cell), ""
    return keyword(found[1]), unit


def spaced_titles(text: str) -> list[str]:
    return _SPACED_TITLE.findall(re.sub('[,;|"]', " ", text))


class Columns:
    """Rows under a row of titles."""

    def __init__(self, sheet: Sheet, titles: Row, rows: Sequence[Row]) -> None:
        self.sheet, self.header, self.rows = sheet, titles, rows
        named = [title_and_unit(cell) for cell in titles.cells]
        self.titles, self._units = [title for title, _ in named], [unit for _, unit in named]

    def find(self, *titles: str) -> int | None:
        """The column with the first of these titles that the table has."""
        for title in titles:
            if self.titles.count(title) > 1:
                raise self.sheet.error(self.header, f"two columns are called {title!r}. Delete one")
            if title in self.titles:
                return self.titles.index(title)
        return None

    def unit(self, *titles: str) -> str:
        return "" if (at := self.find(*titles)) is None else self._units[at]

    def texts(self, *titles: str) -> list[str] | None:
        return None if (at := self.find(*titles)) is None else [row.cells[at] for row in self.rows]

    def values(self, *titles: str, unit: str = "", usual: str = "") -> Values | None:
        """In `unit`. The file's are in the title's, or else in `usual`, or else in `unit`.

        None if there is no such column, or it holds only the zeros that stand for "not measured".
        """
        if (at := self.find(*titles)) is None:
            return None
        values = self.sheet.column(self.rows, at)
        return values * self._scale(at, unit, usual) if np.nan_to_num(values).any() else None

    def required(self, *titles: str, unit: str = "") -> Values:
        if (at := self.find(*titles)) is None:
            raise self.sheet.error(
                self.header, f"there is no column {titles[0]!r}. Export the file with it"
            )
        return self.sheet.column(self.rows, at, required=True) * self._scale(at, unit, "")

    def _scale(self, column: int, unit: str, usual: str) -> float:
        stated = self._units[column] or usual
        scale = unit_scale(stated, unit) if unit and stated else 1
        if scale is None:
            raise self.sheet.error(
                self.header, f"the unit {stated[:20]!r} is unknown here. Convert to {unit}", column
            )
        return scale


def find_header(lines: Sequence[Line], fits: Callable[[set[str]], bool]) -> tuple[int, str] | None:
    """The index of the first line whose titles `fit`, and its delimiter."""
    for at, line in enumerate(lines[:2000]):
        if len(line.text) > 2**14 or sum(map(str.isalpha, line.text[:200])) < 5:
            continue
        delimiter = max(_DELIMITERS, key=line.text.count)
        delimiter = delimiter if line.text.count(delimiter) >= 4 else " "
        cells = _title_cells(line.text, delimiter)
        if len(cells) < 5 or any(map(is_numeral, cells[:6])):
            continue
        if fits({title_and_unit(cell)[0] for cell in cells}):
            return at, delimiter
    return None


def titled_table(
    sheet: Sheet, fits: Callable[[set[str]], bool], ends: Callable[[str], bool] = lambda text: False
) -> Columns:
    """The table under the titles that `fit`, down to a line that `ends` it."""
    found = find_header(sheet.lines, fits)
    if found is None:
        raise sheet.cut_off("it ends before the titles of its table")
    at, delimiter = found
    header = Row(sheet.lines[at].number, _title_cells(sheet.lines[at].text, delimiter))
    lines = takewhile(lambda line: not ends(line.text), sheet.lines[at + 1 :])
    rows = list(_rows(list(lines), delimiter, sheet.lines[at].text))
    if rows and delimiter != " " and _is_unit_row(rows[0].cells):
        units = [cell.strip("()[] ") for cell in rows.pop(0).cells]
        for column, unit in enumerate(units[: len(header.cells)]):
            if unit.strip("-") and not title_and_unit(header.cells[column])[1]:
                header.cells[column] += f" ({unit})"
    while rows and (_is_summary(rows) or (rows[-1].line != sheet.open_line and _is_remark(rows))):
        warn(f"{sheet.path}: line {rows.pop().line} is no reading, and is left out.")
    if not rows:
        raise sheet.cut_off("it has titles and no readings")
    width = _filled(header.cells)
    usual = Counter(_filled(row.cells) for row in sample(rows)).most_common(1)[0][0]
    for row in rows:
        least = min(width, usual) if len(rows) > 2 and delimiter != " " else width
        if row.line == sheet.open_line and len(rows) > 1:
            least = max(least, min(width, len(rows[-2].cells)))
        if len(row.cells) < least or _filled(row.cells) > max(width, len(header.cells)):
            raise sheet.wrong_width(row, width)
        if row.line == sheet.open_line and len(row.cells) == usual and not row.cells[-1]:
            raise sheet.cut_off(f"line {row.line} lacks its last value", "end that line")
        row.cells.extend([""] * (width - len(row.cells)))
    cells = [cell for row in sample(rows) for cell in row.cells[:40]]
    sheet.spelling = sheet.learn_spelling(cells)
    return Columns(sheet, header, rows)


def _title_cells(text: str, delimiter: str) -> list[str]:
    text = re.sub(r"^\s*#", "", text)
    return spaced_titles(text) if delimiter == " " else split(text, delimiter)


def _rows(lines: Sequence[Line], delimiter: str, titles: str) -> Iterator[Row]:
    for line in lines:
        # Joined files repeat their titles.
        if line.text == titles or COMMENT.match(line.text.lstrip(' \t"')):
            continue
        if delimiter != " ":
            yield Row(line.number, split(line.text, delimiter))
            continue
        # The name of the array comes first, and has spaces of its own.
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line.text.rstrip(",; "))]
        name = list(takewhile(lambda cell: not any(map(str.isdigit, cell)), cells))
        yield Row(line.number, [" ".join(name), *cells[len(name) :]] if name else cells)


def _filled(cells: Sequence[str]) -> int:
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1]), 0)


def _is_unit_row(cells: Sequence[str]) -> bool:
    known = (unit_scale(cell.strip("()[] "), base) for cell in cells for base in _UNITS)
    return not any(map(is_numeral, cells)) and (any(known) or set(cells) <= {"", "-"})


def _is_summary(rows: Sequence[Row]) -> bool:
    """Whether the last row is a spreadsheet's totals, which could pass for a reading."""
    *above, last = rows
    if any(_SUMMARY.fullmatch(cell.casefold().rstrip(":")) for cell in last.cells[:3]):
        return True
    sums = 0
    for column in range(12 if len(above) >= 5 else 0):
        with suppress(ValueError, IndexError):
            total, *parts = (float(row.cells[column].replace(",", ".")) for row in (last, *above))
            sums += bool(total) and math.isclose(total, sum(parts), rel_tol=1e-4)
    return sums >= 3


def _is_remark(rows: Sequence[Row]) -> bool:
    cells = rows[-1].cells
    return sum(map(bool, cells)) == 1 and bool(cells[0]) and not is_numeral(cells[0])
