"""Checks for the values of flags and of the setup file, so that both are held to one rule.

Each takes a flag's text or a TOML value, and raises `BadValueError` saying what it needs.
"""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any

from firmware_protocol.errors import InputError


class BadValueError(ArgumentTypeError):
    def __init__(self, wanted: str, value: object) -> None:
        super().__init__(f"needs {wanted}, not {value!r}")


class BadTableError(BadValueError):
    def __init__(self, message: str) -> None:
        ArgumentTypeError.__init__(self, message)


def _number(value: Any, wanted: str, allowed: Callable[[float], bool]) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not (math.isfinite(number) and allowed(number)):
        raise BadValueError(wanted, value)
    return number


def finite(value: Any) -> float:
    return _number(value, "a number", lambda number: True)


def positive(value: Any) -> float:
    return _number(value, "a number above 0", lambda number: number > 0)


def non_negative(value: Any) -> float:
    return _number(value, "a number from 0 up", lambda number: number >= 0)


def fraction(value: Any) -> float:
    return _number(value, "a number from 0 to 1", lambda number: 0 <= number <= 1)


def count(value: Any) -> int:
    return int(_number(value, "a whole number above 0", lambda n: n > 0 and n.is_integer()))


def seed(value: Any) -> int:
    return int(_number(value, "a whole number from 0 up", lambda n: n >= 0 and n.is_integer()))


def speed(value: str) -> float | None:
    """Times real time, or None for "max"."""
    if value.lower() == "max":
        return None
    return _number(value, "a number above 0, or max", lambda number: number > 0)


def name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise BadValueError("a name", value)
    return value


def scheme(value: Any) -> str | list[Any]:
    """A pattern's or a file's name, or a table whose rows the scheme itself checks."""
    if isinstance(value, str | list) and value:
        return value
    raise BadValueError("a name or a list of rows [a, b, m, n]", value)


def positions(value: Any) -> list[Any]:
    """A list, which the settings check, or the name of a table to read it from."""
    if isinstance(value, list):
        return value
    if not isinstance(value, str):
        raise BadValueError("a list or the name of a file", value)
    from daq.formats.lists import read_positions

    try:
        return read_positions(Path(value))
    except InputError as error:
        raise BadTableError(str(error).rstrip(".")) from None


def address(value: str, default_port: str) -> str:
    """A ZeroMQ address. HOST:PORT is short for tcp://HOST:PORT, and HOST has the default port."""
    host = r"\*|\[[0-9a-f:.]+(?:%[\w.-]+)?\]|(?!\d+(?::|$))\w[\w.-]*"
    match = re.fullmatch(rf"(?:tcp://)?({host})(?::(\*|\d{{1,5}}))?", value, re.ASCII | re.I)
    port = (match and match[2]) or default_port
    if match and (port == "*" or int(port) < 2**16):
        return f"tcp://{match[1]}:{port}"
    raise BadValueError("an address like tcp://127.0.0.1:5750, HOST:PORT, HOST or [::1]", value)
