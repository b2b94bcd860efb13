"""Tables of numbers in text files, as programs, spreadsheets and people write them.

The delimiter, the decimal sign, the titles and whatever stands above them are learnt from the
file. What stays ambiguous is an `InputError` that names the line, the value and the cure.
"""

from __future__ import annotations

import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.text import Line, keyword, read_lines
from daq.text_numbers import Spelling, is_number
from firmware_protocol.errors import DataWarning, InputError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENTS = ("#", "%", "//", "!")
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _SAMPLE_CELLS = 500, 2**16, 24
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z][A-Z/0]+[!?]|#{3,}(?=[\t,;]))")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_UNIT = re.compile(r"[(\[].*[)\]]|[mkcµμu]?(?:v|a|m|s|hz|ohms?|ω)|deg(?:rees)?|rad|°|%|-|", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """The rows of numbers in a file. Some columns may hold text, such as labels or dates.

    `lines` reads the table from a part of the file. With `may_be_cut`, a short first or last row
    is left out with a warning, as befits a log; otherwise it is an error.
    """

    def __init__(
        self, path: Path, lines: Sequence[Line] | None = None, *, may_be_cut: bool = False
    ) -> None:
        self.path, self._may_be_cut = path, may_be_cut
        self._lines: Callable[[], Iterable[Line]] = lambda: (
            read_lines(path) if lines is None else lines
        )
        sample = _sample(self._lines())
        self.delimiter, width = _layout(sample)
        if not width:
            raise InputError(
                f"{path} holds no rows of numbers. Separate the columns with commas, semicolons, "
                "tabs or spaces."
            )
        split = [Row(line.number, _split(line.text, self.delimiter)) for line in sample]
        body = [row for row in split if _is_data(row.cells)]
        # Spreadsheets pad every row to the widest one, and some programs end each with a delimiter.
        full = [row for row in body if len(row.cells) == width or _filled(row.cells) >= width / 2]
        self._first = next(
            (row.line for row in full if len(row.cells) == width or _all_numbers(row.cells)),
            body[0].line,
        )
        above = [row for row in split if row.line < self._first]
        used = Counter(_filled(row.cells) for row in full).most_common(1)[0][0] if full else width
        self._title_row, units = _title_row(above, used, self.delimiter)
        self.width = max(used, _filled(self._title_row)) if self._title_row else used
        if not self._title_row:
            self.width = max(_filled(r.cells) for r in body if len(r.cells) == width)
        named = [_title_and_unit(cell) for cell in _fit(self._title_row, self.width)]
        self.titles = [title for title, _ in named] if self._title_row else []
        """As `daq.text.keyword` spells them, without units. Empty if the file has none."""
        self.units = [
            unit or below.strip("()[] ")
            for (_, unit), below in zip(named, _fit(units, self.width), strict=True)
        ]
        """Of each column, from "x [mm]" or from a row under the titles; "" if not stated."""
        self.spelling = Spelling.of(
            (cell for row in body for cell in row.cells[:2000]), commas_likely=self.delimiter == ";"
        )
        for row in above:
            if _filled(row.cells) > 1 and _all_numbers(row.cells) and _is_data(row.cells):
                self._wrong_count(row, at_an_end=True)

    def find(self, *titles: str) -> int | None:
        """The column with the first of these titles that the file has."""
        for title in map(keyword, titles):
            if self.titles.count(title) > 1:
                raise InputError(f"{self.path} has two columns called {title!r}. Delete one.")
            if title in self.titles:
                return self.titles.index(title)
        return None

    def rows(self) -> Iterator[Row]:
        """Each with `width` cells, read afresh and in bounded memory."""
        odd: Row | None = None
        titles = [keyword(cell) for cell in self._title_row if cell]
        for line in self._lines():
            if line.number < self._first or _is_comment(line.text):
                continue
            row = Row(line.number, _split(line.text, self.delimiter))
            if not any(row.cells):
                continue
            is_data = _is_data(row.cells, few=True)
            if not is_data and [keyword(cell) for cell in row.cells if cell] == titles:
                continue  # Joined files repeat their titles.
            if odd and (is_data or _is_data(odd.cells)):
                self._wrong_count(odd, at_an_end=False)
            if is_data and self._is_whole(row, line):
                yield Row(row.line, _fit(row.cells, self.width))
            else:
                odd = odd or row
        if odd and _is_data(odd.cells):
            self._wrong_count(odd, at_an_end=True)
        elif odd and 1 < _filled(odd.cells) == self.width:
            self._wrong_count(odd, at_an_end=False)
        elif odd:
            _warn(f"{self.path}: the text from line {odd.line} on is no row, and is left out.")

    def _is_whole(self, row: Row, line: Line) -> bool:
        if _filled(row.cells) > self.width or len(row.cells) < self.width:
            return False
        if line.ended or not self._may_be_cut:
            return True
        last = row.cells[self.width - 1]
        return bool(last and last != "-" and is_number(last)) or len(row.cells) > self.width

    def number(self, row: Row, column: int) -> float | complex:
        """NaN for an empty cell."""
        try:
            return self.spelling.read(row.cells[column])
        except ValueError as error:
            raise self.error(row, column, str(error)) from None

    def numbers(self, row: Row, columns: Sequence[int] | None = None) -> NDArray[Any]:
        """The values of one row: float64, or complex128 if the file spells one so."""
        cells = row.cells if columns is None else [row.cells[column] for column in columns]
        joined = "\n".join(cells)
        if self.spelling.decimal == "," and "." not in joined:
            cells = joined.replace(",", ".").split("\n")
        if "_" not in joined and not (self.spelling.decimal == "," and "." in joined):
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        chosen = range(self.width) if columns is None else columns
        return np.array([self.number(row, column) for column in chosen])

    def real_columns(self, columns: Sequence[int], limit: int = 10**7) -> NDArray[np.float64]:
        """(rows, columns) of real numbers, of which none may be missing."""
        found = []
        for row in islice(self.rows(), limit + 1):
            found.append(self.numbers(row, columns))
            bad = ~np.isfinite(found[-1]) | (found[-1].imag != 0)
            if bad.any():
                raise self.error(row, columns[int(np.argmax(bad))], "is not a number. Fill it in")
        if len(found) > limit:
            raise InputError(f"{self.path} has more than {limit:,} rows. Check the name.")
        return np.array(found).real.reshape(len(found), len(columns))

    def error(self, row: Row, column: int, cause_and_cure: str) -> InputError:
        return InputError(
            f"{self.path}, line {row.line}, column {column + 1}: "
            f"{row.cells[column][:40]!r} {cause_and_cure}."
        )

    def _wrong_count(self, row: Row, *, at_an_end: bool) -> None:
        count = _filled(row.cells)
        if at_an_end and self._may_be_cut and count <= self.width:
            _warn(
                f"{self.path} is cut off: line {row.line} is not a whole row of {self.width} "
                "values, and is left out."
            )
            return
        shown = self.delimiter.join(row.cells)[:40]
        cause = f"has {count} values, and the other rows have {self.width}"
        raise InputError(
            f"{self.path}, line {row.line}: {shown!r} "
            f"{cause if _is_data(row.cells) else 'is not a row of numbers'}. "
            "Correct that line, or delete it."
        )


def looks_like_table(text: str) -> bool:
    """Whether the start of a file, from `daq.text.head_text`, has rows of numbers."""
    lines = (Line(number, line, True) for number, line in enumerate(text.split("\n"), 1))
    return _layout(_sample(lines))[1] > 0


def _warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=3)


def _sample(lines: Iterable[Line]) -> list[Line]:
    sample, size = [], 0
    for line in islice((line for line in lines if line.text.strip()), _SAMPLE_LINES):
        sample.append(line)
        size += len(line.text)
        if size > _SAMPLE_CHARACTERS and len(sample) >= 12:
            break
    return sample


def _is_comment(text: str) -> bool:
    start = text.lstrip(' \t"')
    return start.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(start)


def _split(text: str, delimiter: str) -> list[str]:
    """`delimiter` is " " for any run of blanks, and "" for a single column. Never empty."""
    if text.lstrip().startswith("[") and text.rstrip(" ,").endswith("]") and text.count("[") == 1:
        text = text.strip(" ,")[1:-1]  # A list as Python prints it.
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)] or [""]
    if not delimiter:
        return [text.strip().strip('"')]
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = text.split(delimiter)
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _filled(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1]), 0)


def _fit(cells: Sequence[str], width: int) -> list[str]:
    return [*cells[:width], *[""] * (width - len(cells))]


def _share_of_numbers(cells: Sequence[str]) -> float:
    present = list(islice(filter(None, cells), _SAMPLE_CELLS))
    return sum(map(is_number, present)) / max(len(present), 1)


def _all_numbers(cells: Sequence[str]) -> bool:
    return _share_of_numbers(cells) == 1


def _is_data(cells: Sequence[str], *, few: bool = False) -> bool:
    """Mostly numbers; or with `few`, under rows that were, any number at all."""
    if not cells or _is_comment(cells[0]):
        return False
    if few:
        return any(map(is_number, filter(None, cells)))
    stated = (cell for cell in cells if cell.strip("-–— "))
    return _share_of_numbers(cells) >= 1 / 3 and any(map(is_number, stated))


def _layout(sample: Sequence[Line]) -> tuple[str, int]:
    """The delimiter that makes the most rows of numbers of one width, and that width."""
    best, layout = (0.0, 0.0), ("", 0)
    for delimiter in (*_DELIMITERS, ""):
        rows = [_split(line.text, delimiter) for line in sample]
        body = [cells for cells in rows if _is_data(cells) and (len(cells) > 1 or not delimiter)]
        if not body:
            continue
        counts = Counter(map(len, body))
        width = max(counts, key=lambda width: (counts[width], width))
        shares = [_share_of_numbers(cells) for cells in body if len(cells) == width]
        # Titles tell two columns "22,5" from one column with a decimal comma.
        start = rows.index(body[0])
        titled = start > 0 and len(rows[start - 1]) == width
        if (score := (round(sum(shares), 6), float(titled))) > best:
            best, layout = score, (delimiter, width)
    return layout


def _title_row(above: Sequence[Row], width: int, delimiter: str) -> tuple[list[str], list[str]]:
    """The titles and the row of units under them, from the lines above the numbers."""
    found = []
    for row in above:
        cells = list(row.cells)
        if _is_comment(cells[0]):
            cells[0] = cells[0].lstrip("#%/! ") or ("" if delimiter == " " else "#")
        if delimiter == " ":
            joined = " ".join(cells)
            with_units = re.findall(r"[^\s(\[]+(?:\s?[(\[][^()\[\]]*[)\]])?", joined)
            cells = with_units if len(with_units) == width else [cell for cell in cells if cell]
        named = sum(map(bool, cells))
        fits = _filled(cells) == width or (delimiter != " " and len(cells) >= width)
        if fits and named > width / 2 - (width == 2) and not _all_numbers(cells):
            found.append(cells)
    if len(found) > 1 and all(map(_UNIT.fullmatch, found[-1])):
        return found[-2], found[-1]
    return (found[-1] if found else []), []


def _title_and_unit(cell: str) -> tuple[str, str]:
    found = _BRACKETED.fullmatch(cell)
    title, unit = (found[1], found[2].strip()) if found and found[1] else (cell, "")
    return keyword(title), unit
