"""The `ohmscope` command: pick a subcommand, run it, and turn its errors into an exit status."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from firmware_protocol.errors import InputError
from firmware_protocol.limits import TOO_LARGE
from ohmscope import __version__
from ohmscope.console import BAD_INPUT, FAILED, INTERRUPTED, describe_os_error, say, suggestion
from ohmscope.processes.link import BLAS_THREADS

COMMANDS = {
    "demo": "run the whole chain on the simulator",
    "live": "run the whole chain on an instrument, and record it",
    "replay": "run the whole chain on a recording or a vendor's file",
    "reconstruct": "compute the images of a file, without a window",
    "invert": "find the resistivity under a field survey, and its changes in later ones",
    "lungs": "find the breaths and lung indices of a file",
    "linearity": "tell whether a linear image is good enough for a source or an inclusion",
    "feasibility": "test an image or a conductivity against the measured power",
    "info": "describe a recording or a vendor's file",
    "check": "find out why an image is wrong: order, reciprocity, noise, bad channels",
    "export": "convert the voltages to .npz, .csv or .mat, or draw them as .png or .gif",
    "recover": "save every intact frame of a cut or damaged recording",
    "batch": "reconstruct, lungs or invert on many sources, here or on a cluster",
    "ports": "list the serial ports",
    "simulate": "behave like an instrument on a port",
    "driver": "run the driver alone: read, record and publish frames",
    "recon": "run the reconstruction alone: frames in, images out",
    "view": "run the viewer alone",
    "keys": "make this machine's key, and allow other machines to link with it",
    "status": "ask a running driver or reconstruction whether all is well",
}
"""Each is a module of `ohmscope.commands` with `configure(parser)` and `run(arguments)`."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(
            f"{message[0].upper()}{message[1:].rstrip('.')}. See `{self.prog} --help`."
        )


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    for variable in BLAS_THREADS:  # NumPy has not been loaded yet.
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks Ω or a letter of a file's name must not end the command.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except InputError as error:
        say(f"ohmscope: {error}")
        return BAD_INPUT
    except MemoryError:
        say(f"ohmscope: {TOO_LARGE}")
        return BAD_INPUT
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        say(f"ohmscope: {describe_os_error(error)}")
        return FAILED
    except KeyboardInterrupt:
        say("Interrupted.")
        return INTERRUPTED
    return status


def _run(words: list[str]) -> int:
    if not words:
        from ohmscope.start import can_ask, start

        if can_ask():
            return start(_run)
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise InputError(
            f"Unknown command {words[0]!r}.{suggestion(words[0], COMMANDS)} See `ohmscope --help`."
        )
    parser = build_parser(words[:1])
    arguments = parser.parse_args(words)
    if arguments.command is None:
        parser.print_help()
        return 0
    if getattr(arguments, "log", None):
        from ohmscope.logs import run_logged

        return run_logged(lambda: int(arguments.run(arguments)), arguments.log, words)
    return int(arguments.run(arguments))


def build_parser(detailed: Sequence[str]) -> argparse.ArgumentParser:
    """A parser that lists every command but loads the flags of the `detailed` ones only."""
    parser = _Parser(
        prog="ohmscope",
        description="Real-time nonlinear imaging for electrical impedance and resistivity "
        "tomography. Research software, not a medical device.",
        epilog="Start with `ohmscope demo`. `ohmscope COMMAND --help` lists a command's flags.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ohmscope {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # An abbreviation that works today would break when a later flag shares its start.
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if name in detailed:
            module = import_module(f"ohmscope.commands.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser
