"""Flags that are listed in a table, each under the key that its value is passed on by."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    key: str
    metavar: str
    """Empty for a switch, which takes no value."""
    check: Callable[[Any], Any]
    help: str
    item: str = ""
    """For a list, the name of one item. That is the flag, which may be repeated."""

    @property
    def flag(self) -> str:
        return flag_of(self.item or self.key)


def switch(key: str, purpose: str) -> Option:
    return Option(key, "", lambda value: value, purpose)


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def add_group(
    parser: ArgumentParser, title: str, options: Iterable[Option], default: Any = None
) -> None:
    """A flag that is not given, even a switch, has the value `default`."""
    group = parser.add_argument_group(title)
    for option in options:
        kind: dict[str, Any] = {"action": "store_true"}
        if option.metavar:
            action = "append" if option.item else "store"
            kind = {"action": action, "type": option.check, "metavar": option.metavar}
        group.add_argument(option.flag, dest=option.key, default=default, help=option.help, **kind)
