"""A survey's text as rows of cells, and the errors that name a place in it."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq.surveys.survey import IncompleteSurveyError, Values
from daq.text import Line
from daq.text_numbers import Spelling, is_number
from firmware_protocol.errors import InputError

MAX_LINES = 2 * 10**6

_SAMPLE_ROWS = 120
_BLANK_SEPARATED = re.compile(r'[^\s;|"]+')
_WHOLE = re.compile(r"'?\+?(\d{1,30})(?:[.,]0*)?")
_EXPONENT = re.compile(r"\d(?:\.\d*)?e\+?\d\d?", re.I)
_ONE_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*)"[,;\t]*')
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV\b|#+(?:[\t,;]|$))")
"""A # that does not begin what a spreadsheet shows for a broken cell, such as #DIV/0!."""
_DIGITS = str.maketrans("123456789", "0" * 9, "+-")


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: str = ""
    """What follows a #."""


def split(text: str, delimiter: str) -> list[str]:
    """Cells without their quotes and padding. Empty ones are kept."""
    cells = text.split(delimiter)
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def whole_number(cell: str) -> int | None:
    if _EXPONENT.fullmatch(cell) and float(cell).is_integer():
        return int(float(cell))
    found = _WHOLE.fullmatch(cell)
    return int(found[1]) if found else None


def is_numeral(cell: str) -> bool:
    """Whether this is a number, and not a word for a missing one."""
    return any(map(str.isdigit, cell)) and is_number(cell)


def sample(items: Sequence[Row]) -> Sequence[Row]:
    return items[:: len(items) // _SAMPLE_ROWS + 1]


class Sheet:
    """The lines of one file that hold anything."""

    def __init__(self, path: Path, lines: Sequence[Line]) -> None:
        self.path = path
        self.lines = [
            _unquoted(line)
            for line in lines
            if line.text.strip().strip(',;|"\t #') and not line.text.startswith("```")
        ]
        self.open_line = self.lines[-1].number if self.lines and not self.lines[-1].ended else None
        """The number of the last line, if it has no ending."""
        self.assumptions: list[str] = []

    @cached_property
    def rows(self) -> list[Row]:
        """For formats that go by position: any separator will do, and no cell is empty."""
        parts = [[*COMMENT.split(line.text, 1), ""] for line in self.lines]
        texts = [part[0] for part in parts[:: len(parts) // 40 + 1]]
        commas = any("," in text for text in texts) and (
            sum(_is_numeric(split(text, ",")) for text in texts)
            > sum(_is_numeric(_BLANK_SEPARATED.findall(text)) for text in texts)
        )
        rows = []
        for line, (text, comment, *_) in zip(self.lines, parts, strict=True):
            if commas:
                text = " ".join(split(text, ","))
            elif "," in text:
                text = re.sub(r",+(?=\s|$)", "", text)
            rows.append(Row(line.number, _BLANK_SEPARATED.findall(text), comment))
        return rows

    @cached_property
    def spelling(self) -> Spelling:
        numeric = (row.cells for row in sample(self.rows) if _is_numeric(row.cells[:2], 1))
        return self.learn_spelling([cell for cells in numeric for cell in cells])

    def learn_spelling(self, cells: Sequence[str]) -> Spelling:
        if not any("," in cell for cell in cells):
            return Spelling()
        return Spelling.of(cells, commas_likely=";" in self.lines[-1].text)

    def number(self, row: Row, column: int) -> float:
        """NaN for a missing value."""
        cell = row.cells[column]
        try:
            value = self.spelling.read(cell)
            if isinstance(value, complex):
                raise ValueError("is not a real number. Correct it")
        except ValueError as error:
            if row.line == self.open_line and column == len(row.cells) - 1:
                raise self.cut_off(f"line {row.line} ends in {cell[:40]!r}") from None
            raise self.error(row, f"{cell[:40]!r} {error}", column) from None
        return value

    def column(self, rows: Sequence[Row], column: int, *, required: bool = False) -> Values:
        """One value from each row. Unless they are `required`, missing ones are NaN."""
        cells = [row.cells[column] for row in rows]
        try:
            if self.spelling.decimal == "," or "_" in "".join(cells):
                raise ValueError
            values = np.array(cells, dtype=np.float64)
        except ValueError:
            values = np.array([self.number(row, column) for row in rows])
        if rows and rows[-1].line == self.open_line and column == len(rows[-1].cells) - 1:
            self._check_last_value(cells)
        unknown = ~(np.abs(values) < 1e100)
        if required and unknown.any():
            at = int(np.argmax(unknown))
            raise self.error(rows[at], f"{cells[at][:40]!r} is not a number. Fill it in", column)
        return np.where(unknown, np.nan, values)

    def table(self, rows: Sequence[Row], columns: Sequence[int]) -> Values:
        """(rows, columns), of which none may be missing."""
        return np.column_stack([self.column(rows, column, required=True) for column in columns])

    def _check_last_value(self, cells: Sequence[str]) -> None:
        """A number cut short is still a number, but shows in a column of one fixed form."""
        *others, last = (re.sub(r"^\d*", "", cell.translate(_DIGITS)) for cell in cells[-50:])
        if len(others) >= 10 and len(set(others)) == 1:
            if len(last) < len(others[0]):
                raise self.cut_off(
                    f"its last value, {cells[-1][:40]!r}, has fewer digits than those above it",
                    "end the last line",
                )
        else:
            self.assumptions.append(
                f"The last line has no ending; its value {cells[-1][:40]} is taken to be whole."
            )

    def count(self, row: Row, what: str) -> int:
        """The whole number that stands alone in this row, but for a remark."""
        if (count := lone_count(row)) is None:
            raise self.error(
                row,
                f"expected {what}, not {' '.join(row.cells)[:40]!r}. If rows were added or "
                "removed above, correct their count",
            )
        return count

    def block(self, rows: Sequence[Row], count: int, what: str) -> Sequence[Row]:
        """The first `count` rows. Nothing is set aside for a count before the rows are seen."""
        if count > MAX_LINES:
            raise InputError(
                f"{self.path} announces {count:,} {what}, more than a survey can have. "
                "Correct the count."
            )
        if len(rows) < count:
            raise self.cut_off(
                f"it announces {count:,} {what}, and only {len(rows):,} lines follow",
                "correct the count",
            )
        return rows[:count]

    def require_width(self, rows: Sequence[Row], width: int) -> None:
        for row in rows:
            if len(row.cells) != width:
                raise self.wrong_width(row, width)

    def wrong_width(self, row: Row, width: int) -> InputError:
        cause = f"has {len(row.cells)} values where {width} belong"
        if row.line == self.open_line or (
            row.line == self.lines[-1].number and len(row.cells) < width
        ):
            return self.cut_off(f"line {row.line} {cause}", "correct that line")
        shown = " ".join(row.cells)[:40]
        return self.error(row, f"{shown!r} {cause}. Correct that line, or the count above it")

    def error(self, row: Row, cause_and_cure: str, column: int | None = None) -> InputError:
        place = "" if column is None else f", column {column + 1}"
        return InputError(f"{self.path}, line {row.line}{place}: {cause_and_cure}.")

    def cut_off(self, cause: str, if_whole: str = "") -> IncompleteSurveyError:
        otherwise = f" If it is whole, {if_whole}." if if_whole else ""
        return IncompleteSurveyError(
            f"{self.path} is cut off: {cause}. Wait until it is written, or copy it again."
            + otherwise
        )


def lone_count(row: Row) -> int | None:
    return whole_number(row.cells[0]) if is_lone_number(row) else None


def is_lone_number(row: Row) -> bool:
    """Whether the row is one number, perhaps with a remark after it."""
    cells = row.cells[:2]
    return bool(cells) and is_numeral(cells[0]) and not any(map(is_numeral, cells[1:]))


def _unquoted(line: Line) -> Line:
    """A spreadsheet that was not told the separator saves each whole line as one quoted cell."""
    found = line.text.startswith('"') and _ONE_QUOTED_CELL.fullmatch(line.text)
    if not found or len(re.findall(r"[\s,;]+", found[1])) < 3:
        return line
    return line._replace(text=found[1].replace('""', '"'))


def _is_numeric(cells: Sequence[str], at_least: int = 3) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) >= at_least and all(map(is_numeral, filled[:6]))
