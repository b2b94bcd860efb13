"""When readings were taken. A clock without a zone is taken to show this computer's local time."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from daq.surveys.sheet import Sheet
from daq.surveys.survey import Values
from firmware_protocol.errors import warn

_YEAR_LAST = re.compile(
    r"(\d\d?)([-./])(\d\d?)\2(\d{4}|\d\d)"
    r"(?:,?\s+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?)?",
    re.I,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(\d\d?)[- ]({'|'.join(_MONTHS)})[a-z]*[- ](.*)")
_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)"
    r"(?:[-_T ]?(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?)?(?!\d)"
)


def read_times(sheet: Sheet, texts: Sequence[str] | None, order: str | None) -> Values | None:
    """Unix seconds. A date that cannot be read is NaN, as no image depends on it."""
    if not texts or not any(texts):
        return None
    if sheet.open_line and len(texts) > 1 and len(texts[-1]) < len(texts[-2]) - 3:
        raise sheet.cut_off(f"its last date is {texts[-1][:40]!r}", "end the last line")
    matches = {text: _YEAR_LAST.fullmatch(_without_month_name(text)) for text in texts}
    dated = [found for found in matches.values() if found]
    day_first = order == "dmy" if order else _day_is_first(sheet, dated)
    seconds = {
        text: _seconds(text, found, day_first or _without_month_name(text) != text)
        for text, found in matches.items()
    }
    if unread := [text for text, value in seconds.items() if text and math.isnan(value)]:
        warn(
            f"{sheet.path}: the date {unread[0][:40]!r} cannot be read, and is left out. "
            "Check --date-order, or write it as 2024-12-31 23:59:59."
        )
    times = np.array([seconds[text] for text in texts])
    return times if np.isfinite(times).any() else None


def time_in_name(name: str) -> float | None:
    """From a name such as site-2024-12-31.dat or 20241231_2359.csv."""
    for found in _IN_NAME.finditer(name):
        year, month, day, hour, minute, second = (int(found[at] or 0) for at in (1, 3, 4, 5, 6, 7))
        with suppress(ValueError, OverflowError, OSError):
            return datetime(year, month, day, hour, minute, second).timestamp()
    return None


def _without_month_name(text: str) -> str:
    found = _NAMED_MONTH.fullmatch(text.lower())
    return f"{found[1]}.{_MONTHS.index(found[2]) + 1}.{found[3]}" if found else text


def _day_is_first(sheet: Sheet, dates: Sequence[re.Match[str]]) -> bool:
    if any(int(found[1]) > 12 for found in dates):
        return True
    if any(int(found[3]) > 12 for found in dates):
        return False
    open_date = next((found for found in dates if int(found[1]) != int(found[3])), None)
    if open_date is None or open_date[2] == ".":
        return True
    day_first = not open_date[8]  # AM and PM go with the American order.
    sheet.assumptions.append(
        f"The date {open_date[0]} is read with the {'day' if day_first else 'month'} first; "
        "--date-order dmy|mdy sets the order."
    )
    return day_first


def _seconds(text: str, found: re.Match[str] | None, day_first: bool) -> float:
    try:
        if not found:
            return datetime.fromisoformat(text.replace("/", "-")).timestamp()
        first, second, year, hour, minute = (int(found[at] or 0) for at in (1, 3, 4, 5, 6))
        day, month = (first, second) if day_first else (second, first)
        if found[8]:
            hour = hour % 12 + 12 * (found[8].lower() == "pm")
        if year < 100:
            year += 2000 if year < 70 else 1900
        return datetime(year, month, day, hour, minute).timestamp() + float(found[7] or 0)
    except (ValueError, OverflowError, OSError):
        return math.nan
