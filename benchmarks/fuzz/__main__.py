"""Fuzz the decoders, the file readers and the message parser with atheris (the `fuzz` extra).

    python -m benchmarks.fuzz [TARGET...] [--seconds 20] [--out DIR]

Each target runs in a process of its own, under a cap on its memory. A fault is any exception but
`InputError`, a hang or a crash; one input for each is saved in DIR/TARGET/faults.
"""

from __future__ import annotations

import argparse
import importlib
import os
import random
import re
import resource
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any

from benchmarks.fuzz.extremes import with_an_extreme

_PACKAGES = ["daq", "firmware_protocol", "ohmscope"]
_READERS_IN_RECON = ["recon.geometry.carried", "recon.geometry.files", "recon.settings"]
_MEMORY = 2 * 2**30
_HANG_SECONDS = 20


def _mutate(data: bytes, most: int, seed: int) -> bytes:
    """Half of the time, put an extreme value in place of a whole token, as flipped bits do not."""
    if seed % 2:
        return with_an_extreme(data, random.Random(seed))[:most]
    import atheris

    return bytes(atheris.Mutate(data, most))


def _fuzz(targets: Any, name: str, folder: Path, seconds: int) -> None:
    """Never returns: libFuzzer ends the process."""

    def one(data: bytes) -> None:
        try:
            targets.attempt(name, data, folder / "scratch")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            title = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if not (fault := folder / "faults" / title).exists():
                fault.write_bytes(data)
                traceback.print_exc()

    os.dup2(os.open(folder / "log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), sys.stderr.fileno())
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    flags = [f"-max_total_time={seconds}", f"-timeout={_HANG_SECONDS}", "-print_final_stats=1"]
    flags += [f"-artifact_prefix={folder / 'faults'}/", "-max_len=65536"]
    import atheris

    atheris.Setup([name, str(folder / "corpus"), *flags], one, custom_mutator=_mutate)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all")
    parser.add_argument("--seconds", type=int, default=20, help="for each target")
    parser.add_argument("--out", type=Path, help="keeps the corpus, so that a later run goes on")
    arguments = parser.parse_args()
    import atheris  # Only now, so that the flags can be checked without the extra.

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Not all of recon: numba cannot compile a function that has been instrumented.
    with atheris.instrument_imports([*_PACKAGES, "recon"], enable_loader_override=False):
        for module in _READERS_IN_RECON:
            importlib.import_module(module)
    with atheris.instrument_imports(_PACKAGES, enable_loader_override=False):
        from benchmarks.fuzz import targets
        from daq.recording import files
    # No writer is at work here, and waiting for one after each bad checksum takes most of the time.
    files._READ_ATTEMPTS = 1
    if unknown := set(arguments.targets) - set(targets.TARGETS):
        parser.error(f"there is no {min(unknown)}; the targets are {', '.join(targets.TARGETS)}")
    out = arguments.out or Path(tempfile.mkdtemp(prefix="ohmscope-fuzz-"))
    print(f"{'target':12}{'executions':>12}{'CPU s':>8}  faults, in {out}", flush=True)
    failed = False
    for name in arguments.targets or targets.TARGETS:
        folder = out / name
        for part in ("corpus", "faults", "scratch"):
            (folder / part).mkdir(parents=True, exist_ok=True)
        for number, data in enumerate(targets.TARGETS[name][1]()):
            (folder / "corpus" / f"seed-{number}").write_bytes(data)
        # Earlier faults are tried first, and come back if they are still there.
        for fault in (folder / "faults").iterdir():
            fault.replace(folder / "corpus" / fault.name)
        if not (child := os.fork()):
            _fuzz(targets, name, folder, arguments.seconds)
        _, status, usage = os.wait4(child, 0)
        runs = re.search(rb"executed_units: (\d+)", (folder / "log").read_bytes())
        faults = sorted(fault.name for fault in (folder / "faults").iterdir())
        faults += [f"(ended early: see {folder / 'log'})"] * bool(status)
        counts = f"{int(runs[1]) if runs else 0:12,}{usage.ru_utime + usage.ru_stime:8.0f}"
        print(f"{name:12}{counts}  {' '.join(faults) or 0}", flush=True)
        failed |= bool(faults)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
