"""`ohmscope live`: the whole chain on an instrument, or on files as they arrive."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ohmscope import flags
from ohmscope.chain import add_chain_flags, run_chain, wants_window
from ohmscope.monitoring import add_live_flags, live_job
from ohmscope.options import choices_from

PATIENCE = 2.5
"""Seconds: enough for a warm start. After that the measurement begins, with or without images."""


def configure(parser: ArgumentParser) -> None:
    add_live_flags(parser)
    add_chain_flags(parser, instrument=True, records=True)
    flags.add_log(parser)
    flags.add_addresses(
        parser,
        "a free port on loopback",
        frames="publish frames here",
        commands="take commands here",
        images="publish images here",
    )


def run(arguments: Namespace) -> int:
    choices, driver = live_job(arguments, choices_from(arguments))
    # Files can wait.
    jobs = {"driver": driver if arguments.watch else driver | {"patience": PATIENCE}}
    return run_chain(arguments, choices, jobs, window=wants_window(arguments), live=True)
