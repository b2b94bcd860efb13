"""`ohmscope status`: is a running driver or reconstruction well?"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from daq import addresses
from ohmscope import flags, values
from ohmscope.console import BAD_INPUT, counted, one_line, print_json
from ohmscope.summary import NOUNS

if TYPE_CHECKING:
    from ohmscope.health import Report

EXIT_STATUSES = {"healthy": 0, "trouble": 1, "no_answer": 3}

_LINKS = {"driver": ("frames", addresses.FRAMES), "recon": ("images", addresses.IMAGES)}
_COUNTS = ("frames", "missing_frames", "images", "skipped_frames")


def configure(parser: ArgumentParser) -> None:
    parser.epilog = f"Exit status: 0 healthy, 1 trouble, {BAD_INPUT} bad input, 3 no answer."
    parser.add_argument(
        "role",
        nargs="?",
        choices=list(_LINKS),
        help="whom to ask (default: those whose address is given, or else both)",
    )
    parser.add_argument(
        "--timeout",
        type=values.positive,
        default=5.0,
        metavar="SECONDS",
        help="how long to wait for an answer (default: 5)",
    )
    flags.add_json(parser)
    flags.add_addresses(
        parser, "this computer", frames="the driver's frames", images="the reconstruction's images"
    )


def run(arguments: Namespace) -> int:
    from concurrent.futures import ThreadPoolExecutor

    from daq.security import Security
    from ohmscope.health import ask

    given = flags.links_from(arguments, "frames", "images")
    security = Security(**given["security"])
    roles = [role for role, (link, _) in _LINKS.items() if link in given or role == arguments.role]
    asked = {role: given.get(*_LINKS[role]) for role in roles or _LINKS}
    for address in asked.values():
        security.needs_keys(address)  # Bad input need not wait for the other's answer.
    with ThreadPoolExecutor() as pool:
        answers = pool.map(lambda role: ask(role, asked[role], security, arguments.timeout), asked)
        reports = dict(zip(asked, answers, strict=True))
    worst = max((report.health for report in reports.values()), key=EXIT_STATUSES.__getitem__)
    if arguments.json:
        parts = {
            role: {"address": r.address, "health": r.health, "problems": r.problems, **r.figures}
            for role, r in reports.items()
        }
        print_json({"health": worst, **parts})
    else:
        for role, report in reports.items():
            print(one_line(_sentences(role, report)))
    return EXIT_STATUSES[worst]


def _sentences(role: str, report: Report) -> str:
    figures = report.figures
    parts = [f"{role} at {report.address}: {report.health.replace('_', ' ')}.", *report.problems]
    if counts := [counted(figures[key], NOUNS[key]) for key in _COUNTS if key in figures]:
        parts.append(f"{', '.join(counts)}.")
    if figures.get("recording"):
        parts.append(f"Recorded {figures['recorded_frames']:,} in {figures['recording']}")
    return " ".join(parts)
