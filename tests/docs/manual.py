"""The pages of the manual, and the code blocks in them."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
MANUAL = "\n".join(PAGES.values())

RECIPES = "recon/inverse/direct/falling.py", "firmware_protocol/floats.py", "daq/formats/floats.py"
"""The blocks that are whole modules, named in their first line. See test_recipes.py."""

_BLOCK = re.compile(
    r"^ *```(?P<language>\w*)\n(?P<fenced>.*?)^ *```$|(?<=\n\n)(?P<indented>(?: {4}[^\n]*\n)+)",
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    language: str
    code: str


def blocks(page):
    """An indented block counts as commands, so that none escapes by having no fence."""
    return [
        Block(found["language"], textwrap.dedent(found["fenced"]))
        if found["indented"] is None
        else Block("sh", textwrap.dedent(found["indented"]))
        for found in _BLOCK.finditer(PAGES[page])
    ]


def prose(page):
    return _BLOCK.sub("", PAGES[page])


def spans(page):
    """What stands between backquotes."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]
