"""`ohmscope demo`: the whole chain on the simulator."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from ohmscope import flags
from ohmscope.chain import add_chain_flags, run_chain, wants_window
from ohmscope.fault_flags import add_fault_flags, faults_from
from ohmscope.instrument import add_line_flags, line_job
from ohmscope.monitoring import with_field_defaults
from ohmscope.options import choices_from
from ohmscope.outputs import stamped_names
from simulator.scenes import scene_setup

SECONDS_WITHOUT_DISPLAY = 8.0


def configure(parser: ArgumentParser) -> None:
    flags.add_simulation(parser)
    add_fault_flags(parser)
    add_line_flags(parser)
    add_chain_flags(parser, instrument=True)


def run(arguments: Namespace) -> int:
    choices = choices_from(arguments)
    choices = replace(choices, imaging=[scene_setup(arguments.scene), *choices.imaging])
    choices = with_field_defaults(choices, arguments.device, demo=True)
    window = wants_window(arguments)
    if not (window or arguments.headless):
        arguments.seconds = arguments.seconds or SECONDS_WITHOUT_DISPLAY
        unused = (name for name in stamped_names(".png") if not name.exists())
        arguments.screenshot = arguments.screenshot or next(unused).absolute()
    scheme = choices.scheme()
    simulation = flags.simulation_from(
        arguments,
        electrodes=scheme.electrodes if scheme else None,
        scheme=scheme.quadrupoles.tolist() if scheme else None,
        rate=choices.instrument.get("rate"),
        faults=faults_from(arguments),
    )
    driver = {"device": arguments.device, "simulated": True, **line_job(arguments)}
    jobs = {"simulator": {"simulation": simulation}, "driver": driver}
    return run_chain(arguments, choices, jobs, window=window)
