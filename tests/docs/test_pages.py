"""What the manual names exists, and what the product offers is named in the manual."""

import argparse
import re
from dataclasses import fields

import pytest

import ohmscope
from daq.instruments import DEVICES
from daq.messages import KINDS
from ohmscope.cli import COMMANDS, build_parser
from recon.methods import METHODS
from recon.settings import Settings
from tests.docs.manual import MANUAL, PAGES, ROOT, prose, spans
from tests.ohmscope.promises import MEMBERS

FLAG = r"(?<![\w-])--[a-z][a-z0-9-]*"


def flags_of(parser):
    found = set()
    for action in parser._actions:
        found.update(action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            found = found.union(*map(flags_of, action.choices.values()))
    return found - {"-h"}


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links_of(page):
    """Each local one, as the file that it leads to and its anchor."""
    for link in re.findall(r"\]\(([^)]+)\)", prose(page)):
        if not link.startswith("https://"):
            name, _, anchor = link.partition("#")
            yield ((ROOT / page).parent / name if name else ROOT / page).resolve(), anchor


def leads_somewhere(path, anchor):
    if not (path.exists() and anchor):
        return path.exists()
    return anchor in anchors_of(path.relative_to(ROOT.resolve()).as_posix())


@pytest.mark.parametrize("page", PAGES)
def test_links_and_pictures_resolve(page):
    assert [link for link in links_of(page) if not leads_somewhere(*link)] == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    listed = {path for path, _ in links_of("README.md")}
    assert {(ROOT / page).resolve() for page in PAGES if page != "README.md"} <= listed
    shown = {path for page in PAGES for path, _ in links_of(page)}
    assert {path.resolve() for path in (ROOT / "docs" / "images").iterdir()} <= shown


@pytest.mark.parametrize("page", PAGES)
def test_the_source_paths_exist(page):
    tops = "|".join(re.escape(path.name) for path in ROOT.iterdir() if path.is_dir())
    paths = re.findall(rf"(?<![\w/.-])(?:{tops})/[\w/.-]*", " ".join(spans(page)))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_pages_that_the_source_names_exist():
    folders = [path.parent for path in ROOT.glob("*/__init__.py")]
    sources = [path for folder in folders for path in folder.rglob("*.py")]
    text = "\n".join(path.read_text(encoding="utf-8") for path in sources)
    assert set(re.findall(r"docs/[\w/-]+\.md", text)) - set(PAGES) == set()


def test_every_flag_is_in_the_manual():
    assert flags_of(build_parser(COMMANDS)) - set(re.findall(FLAG, MANUAL)) == set()


@pytest.mark.parametrize("page", PAGES)
def test_every_flag_in_the_text_exists(page):
    ours = [span for span in spans(page) if span.startswith(("--", "ohmscope ", *COMMANDS))]
    benchmarks = [path.read_text(encoding="utf-8") for path in ROOT.glob("benchmarks/**/*.py")]
    known = flags_of(build_parser(COMMANDS)) | set(re.findall(f'"({FLAG})"', "".join(benchmarks)))
    assert set(re.findall(FLAG, " ".join(ours))) - known == set()


@pytest.mark.parametrize(
    ("names", "pages"),
    [
        (COMMANDS, ["reference"]),
        (ohmscope.__all__, ["reference"]),
        (METHODS, ["methods", "papers"]),
    ],
    ids=["commands", "python", "methods"],
)
def test_every_name_is_on_its_page(names, pages):
    named = {re.split(r"[(.]", span)[0] for page in pages for span in spans(f"docs/{page}.md")}
    assert set(names) - named == set()


def test_every_promised_attribute_is_named():
    named = set(re.findall(r"\w+", " ".join(spans("docs/reference.md") + spans("docs/methods.md"))))
    promised = {name for names in MEMBERS.values() for name in names.split() if name[0] != "_"}
    assert promised - named == set()


def test_every_device_and_setting_is_named():
    assert [name for name in DEVICES if f"--device {name}" not in MANUAL] == []
    words = set(re.findall(r"\w+", " ".join(spans("docs/reference.md") + spans("docs/methods.md"))))
    flags = {flag[2:].replace("-", "_") for flag in re.findall(FLAG, MANUAL)}
    assert {field.name for field in fields(Settings)} - words - flags == set()


def test_every_kind_of_message_is_listed_with_its_fields():
    lines = PAGES["docs/recordings.md"].splitlines()
    for kind, cls in KINDS.items():
        rows = " ".join(line for line in lines if line.startswith("|") and f"`{kind}`" in line)
        assert rows, kind
        assert [field.name for field in fields(cls) if f"`{field.name}`" not in rows] == [], kind
