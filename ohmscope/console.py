"""What commands print: results on standard output, and everything else on standard error."""

from __future__ import annotations

import difflib
import json
import math
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from firmware_protocol.errors import DataWarning

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

PROGRESS_SECONDS = 2.0


MOST_NOTICES = 1000

listeners: list[Callable[[str], None]] = []
"""The open logs. None of them waits or raises."""


def say(text: str) -> None:
    """Tell the operator, and the log."""
    log(text)
    show(text)


def log(text: str) -> None:
    for listener in listeners:
        listener(text)


def show(text: str) -> None:
    """A terminal that has gone away must not disturb a recording."""
    with suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Text from a file or a device, with its control characters disarmed for a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def one_line(text: str) -> str:
    """For output that is read line by line, in which a user's text must not start one."""
    return "\\n".join(printable(text).splitlines())


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(result), allow_nan=False), flush=True)


def _plain(value: Any) -> Any:
    """The same value in JSON's own types, which have no NaN or infinity."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the nearest known word; or nothing."""
    nearest = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def describe_os_error(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}."


class Progress:
    """Says the latest news now and then, and nothing of work that is soon done."""

    def __init__(self) -> None:
        self._said = time.monotonic()

    def __call__(self, news: str) -> None:
        if time.monotonic() - self._said >= PROGRESS_SECONDS:
            self._said = time.monotonic()
            say(news)


def unsettled(assumptions: Iterable[str], given_flags: Iterable[str]) -> tuple[str, ...]:
    """An assumption no longer holds once the user gives a flag that it names."""
    given = set(given_flags)
    return tuple(text for text in assumptions if given.isdisjoint(re.findall(r"--[a-z-]+", text)))


class Notices:
    """Says each warning and assumption once, however many processes or frames repeat it.

    Only the latest `MOST_NOTICES` of each are remembered, since a run may last a season.
    """

    def __init__(self, given_flags: Iterable[str] = ()) -> None:
        self._given = set(given_flags)
        self.warnings: list[str] = []
        self.assumptions: list[str] = []

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            del self.warnings[:-MOST_NOTICES]
            say(f"Warning: {text}")

    def assume(self, *sentences: str) -> None:
        for text in unsettled(sentences, self._given):
            if text not in self.assumptions:
                self.assumptions.append(text)
                del self.assumptions[:-MOST_NOTICES]
                say(f"Note: {text}")

    def as_json(self) -> dict[str, list[str]]:
        return {"warnings": self.warnings, "assumptions": self.assumptions}


@contextmanager
def data_warnings_to(receiver: Callable[[str], None]) -> Iterator[None]:
    """Hand over the text of each DataWarning, without Python's file name and line of code."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if issubclass(category, DataWarning):
                receiver(str(message))
            else:
                show_other(message, category, *place)

        warnings.showwarning = show  # type: ignore[assignment]
        yield
