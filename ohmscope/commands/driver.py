"""`ohmscope driver`: read an instrument, record its frames and publish them."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ohmscope import flags
from ohmscope.chain import driver_job, recording_folder
from ohmscope.console import FAILED
from ohmscope.monitoring import add_live_flags, live_job
from ohmscope.options import add_option_flags, choices_from
from ohmscope.processes.alone import Alone
from ohmscope.rotation_flags import add_rotation_flags
from ohmscope.summary import driver_figures, print_summary


def configure(parser: ArgumentParser) -> None:
    add_live_flags(parser)
    flags.add_recording(parser, by_default=True)
    add_rotation_flags(parser)
    flags.add_seconds(parser)
    flags.add_json(parser)
    flags.add_log(parser)
    flags.add_reference(parser)
    flags.add_addresses(parser, frames="publish frames here", commands="take commands here")
    add_option_flags(parser, instrument=True)


def run(arguments: Namespace) -> int:
    choices, source = live_job(arguments, choices_from(arguments))
    folder = recording_folder(arguments)
    job = {
        **driver_job(arguments, choices),
        **source,
        **flags.links_from(arguments, "frames", "commands"),
        "out": str(folder.path),
    }
    driver = Alone("driver", job, choices.flags)
    try:
        driver.run()
    finally:
        folder.discard_if_empty(driver.summary)
    figures = driver_figures(driver.summary, folder.path)
    print_summary(figures, driver.notices, as_json=arguments.json)
    return FAILED if driver.summary.get("problem") else 0
