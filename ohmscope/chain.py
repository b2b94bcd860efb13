"""What `demo`, `live` and `replay` have in common: a supervised chain from flags to summary."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from firmware_protocol.errors import InputError
from ohmscope import flags
from ohmscope.console import FAILED, Notices, counted, say
from ohmscope.monitoring import folder_of_watch, is_field
from ohmscope.options import Choices, add_option_flags
from ohmscope.outputs import RecordingFolder, ResumableFolder, check_output
from ohmscope.processes.supervisor import Outcome, Supervisor
from ohmscope.rotation_flags import add_rotation_flags, rotation_job
from ohmscope.summary import as_one_driver, driver_figures, print_summary, recon_figures
from viewer.display import has_display

PATIENCE = 120.0
"""Seconds that a source that can wait gives the other roles. A first run compiles its kernels."""


def add_chain_flags(parser: ArgumentParser, *, instrument: bool, records: bool = False) -> None:
    flags.add_recording(parser, by_default=records)
    add_rotation_flags(parser)
    flags.add_seconds(parser)
    flags.add_window(parser)
    flags.add_json(parser)
    flags.add_reference(parser)
    add_option_flags(parser, instrument=instrument)


def wants_window(arguments: Namespace) -> bool:
    """Whether to open one. The user is told if it is only the display that is missing."""
    if arguments.headless:
        return False
    if not has_display():
        say("There is no display, so this runs without a window.")
        return False
    return True


def driver_job(arguments: Namespace, choices: Choices) -> dict[str, Any]:
    return {
        **rotation_job(arguments),
        "choices": asdict(choices),
        "seconds": arguments.seconds,
        "reference": arguments.reference and str(arguments.reference),
    }


def recording_folder(arguments: Namespace) -> RecordingFolder | ResumableFolder:
    if watched := getattr(arguments, "watch", None):
        return ResumableFolder(folder_of_watch(arguments.out, watched))
    resume = getattr(arguments, "resume", False)
    return (ResumableFolder if resume else RecordingFolder)(arguments.out)


def viewer_job(arguments: Namespace, *, window: bool) -> dict[str, Any]:
    if arguments.screenshot:
        check_output(arguments.screenshot, [".png"], overwrite=arguments.overwrite)
    return {
        **flags.links_from(arguments),
        "offscreen": not window,
        "screenshot": arguments.screenshot and str(arguments.screenshot),
    }


def run_chain(
    arguments: Namespace,
    choices: Choices,
    jobs: Mapping[str, Mapping[str, Any]],
    *,
    window: bool,
    live: bool = False,
) -> int:
    """Run the driver and simulator of `jobs` with a reconstruction, and a viewer if one is needed.

    A `live` chain is always recorded, and puts its frames before everything else.
    """
    viewing = {"viewer": viewer_job(arguments, window=window)}
    if not (window or arguments.screenshot):
        viewing.clear()
    folder = recording_folder(arguments) if arguments.out or live else None
    out = str(folder.path) if folder else None
    driver = {
        **driver_job(arguments, choices),
        "out": out,
        "patience": PATIENCE,
        "wait_for_viewer": bool(viewing),
        **flags.links_from(arguments, "frames", "commands"),
        **jobs["driver"],
    }
    recon = {"out": out, **rotation_job(arguments), **flags.links_from(arguments, "images")}
    notices = Notices(choices.flags)
    all_jobs = {
        "recon": recon,
        **viewing,
        **jobs,
        "driver": driver,
    }
    patient = live and is_field(choices)
    outcome = Supervisor(all_jobs, notices, irreplaceable=live, patient=patient).run()

    driven = as_one_driver(outcome.summaries["driver"], recorded=out is not None)
    figures = _figures(driven, outcome, out)
    if folder:
        folder.discard_if_empty(driven)
    if outcome.error:
        kept = counted(figures["recorded_frames"], "frame")
        raise InputError(outcome.error + (f" {out} keeps {kept}." if figures["recording"] else ""))
    if arguments.screenshot and figures["frames"] and not figures["screenshot"]:
        outcome.failures.append(f"The viewer ended before it could save {arguments.screenshot}.")
    if driven.get("problem"):
        outcome.failures.append(driven["problem"])
    elif lost := driven.get("handover", {}).get("unrecorded_frames"):
        outcome.failures.append(f"The disk could not take {counted(lost, 'frame')}.")
    if live and "watch" not in driver and "streaming" in outcome.facts and not driven.get("closed"):
        outcome.failures.append("The instrument was not stopped: check that the current is off.")
    if outcome.failures:
        say(f"ohmscope: {' '.join(outcome.failures)}")
    print_summary(figures, notices, as_json=arguments.json)
    return FAILED if outcome.failures else 0


def _figures(driven: Mapping[str, Any], outcome: Outcome, out: str | None) -> dict[str, Any]:
    lives = outcome.summaries
    measured, imaged = driver_figures(driven, out), recon_figures(lives["recon"])
    return {
        **measured,
        **imaged,
        # A reconstruction counts only those since it joined.
        "skipped_frames": max(measured["frames"] - imaged["images"], 0),
        "first_image_time": lives["recon"][0].get("first_image_time"),
        "restarts": sum(len(of_role) - 1 for of_role in lives.values()),
        "screenshot": lives.get("viewer", [{}])[-1].get("screenshot"),
    }
