"""`ohmscope recon`: turn a driver's frames into images and publish them."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ohmscope import flags
from ohmscope.options import add_option_flags, choices_from
from ohmscope.processes.alone import Alone
from ohmscope.rotation_flags import add_rotation_flags, rotation_job
from ohmscope.summary import print_summary, recon_figures


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="add the images to this folder, which may be the driver's (default: keep none)",
    )
    add_rotation_flags(parser)
    parser.add_argument(
        "--until-end", action="store_true", help="stop with the driver, and wait for no other"
    )
    flags.add_seconds(parser)
    flags.add_json(parser)
    flags.add_log(parser)
    flags.add_addresses(
        parser,
        frames="the driver's frames",
        commands="the driver's commands",
        images="publish images here",
    )
    add_option_flags(parser)


def run(arguments: Namespace) -> int:
    choices = choices_from(arguments)
    job = {
        **flags.links_from(arguments, "frames", "commands", "images"),
        "out": arguments.out and str(arguments.out),
        **rotation_job(arguments),
        "overrides": choices.overrides(),
        "until_end": arguments.until_end,
    }
    recon = Alone("recon", job, choices.flags)
    recon.run(arguments.seconds)
    print_summary(recon_figures([recon.summary]), recon.notices, as_json=arguments.json)
    return 0
