"""`ohmscope view`: a window on a reconstruction that runs elsewhere."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from firmware_protocol.errors import InputError
from ohmscope import flags
from ohmscope.chain import viewer_job, wants_window
from ohmscope.processes.alone import Alone
from viewer.display import has_display


def configure(parser: ArgumentParser) -> None:
    flags.add_seconds(parser)
    flags.add_window(parser)
    flags.add_addresses(
        parser, images="the reconstruction's images", commands="the driver's commands"
    )


def run(arguments: Namespace) -> int:
    if not arguments.screenshot and (arguments.headless or not has_display()):
        raise InputError(
            "Without a window there is nothing to view. Run this on a desktop, "
            "or save a picture with --screenshot FILE.png --seconds N."
        )
    job = viewer_job(arguments, window=wants_window(arguments))
    addresses = flags.links_from(arguments, "images", "commands")
    Alone("viewer", job | addresses).run(arguments.seconds)
    return 0
