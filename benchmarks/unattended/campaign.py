"""Seeded faults on the real processes, and the recording checked against what was sent.

    python -m benchmarks.unattended.campaign [--kills 200] [--others 65] [--seed 0]

The seed fixes the faults, their order and their lengths. Where each one meets the processes is up
to the scheduler. The exit status is 1 if a promise is broken.
"""

from __future__ import annotations

import argparse
import bisect
import itertools
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.unattended.audit import Hole, find_holes, read_rows, recorded_clock_steps
from benchmarks.unattended.chain import Chain, TrialError, Watcher
from benchmarks.unattended.faults import Faults
from benchmarks.unattended.instrument import BYTE_FAULTS, Instrument
from daq.recording import read_images
from daq.recording.folder import numbered_files

RATE = 50
DRIVER_KILL = "kill -9 driver"
MOST_SECONDS_A_DRIVER_KILL = 0.5
_LOSE_WHOLE_FRAMES = (
    DRIVER_KILL,
    "unplugged",
    "driver killed while unplugged",
    "driver killed twice",
)
_MAKE_HOLES = (*_LOSE_WHOLE_FRAMES, *BYTE_FAULTS, "kill -9 supervisor")
_LONGEST_PAUSE = 0.5


@dataclass
class Result:
    faults: Counter[str] = field(default_factory=Counter)
    holes: dict[str, list[Hole]] = field(default_factory=lambda: defaultdict(list))
    """By the fault during which each began."""
    counts: Counter[str] = field(default_factory=Counter)
    current_off_seconds: list[float] = field(default_factory=list)

    def broken_promises(self) -> list[str]:
        """All but the length of a hole, which depends on the machine and its load."""
        broken = []
        for fault, holes in self.holes.items():
            if fault not in _MAKE_HOLES:
                broken.append(f"{fault}: the recording has a hole")
            if fault not in _LOSE_WHOLE_FRAMES and any(hole.lost for hole in holes):
                broken.append(f"{fault}: whole frames were lost")
            if any(hole.stated is None for hole in holes):
                broken.append(f"{fault}: a hole has no gap in the recording")
            if fault in BYTE_FAULTS and any(hole.stated != hole.spoiled for hole in holes):
                broken.append(f"{fault}: a gap states a wrong count")
        return broken

    def longest_hole(self, fault: str) -> float:
        return max((hole.seconds for hole in self.holes.get(fault, ())), default=0.0)


def run_campaign(
    folder: Path, *, kills: int, others: int, seed: int = 0, longest: float = 3.0
) -> Result:
    """`kills` counts the kills and stops of processes. Each kind comes once before any repeats."""
    result, random = Result(), np.random.default_rng(seed)
    flags = ["--rate", str(RATE), "--rotate-minutes", "0.03", "--overwrite"]
    flags += ["--screenshot", str(folder / "window.png")]
    with (
        Instrument(folder / "port", seed) as instrument,
        Chain(folder, instrument.port, flags) as chain,
        Watcher(chain.addresses["images"]) as watcher,
    ):
        faults = Faults(chain, instrument, watcher, seed, longest)
        plan = [
            *itertools.islice(itertools.cycle(faults.of_processes.items()), kills),
            *itertools.islice(itertools.cycle(faults.others.items()), others),
        ]
        history = [(-np.inf, "the start")]
        chain.start()
        chain.add_stalled_subscribers()
        faults.await_recovery()
        for place in random.permutation(len(plan)):
            name, inflict = plan[place]
            time.sleep(random.uniform(0, min(_LONGEST_PAUSE, longest / 3)))
            history.append((time.monotonic(), name))
            try:
                inflict()
                faults.await_recovery()
                _open_latest_files(chain.recording)
            except TrialError as error:
                raise TrialError(f"Fault {len(history) - 1}, {name}: {error}") from None
            result.faults[name] += 1
        history.append((time.monotonic(), "the end"))
        chain.finish()

    if "Traceback" in chain.log.read_text():
        raise TrialError("A process crashed.")
    steps = recorded_clock_steps(chain.recording)
    if len(steps) != len(faults.clock_steps) or not np.allclose(steps, faults.clock_steps, 0, 0.05):
        raise TrialError(f"The clock was set by {faults.clock_steps}, and recorded are {steps}.")
    rows = read_rows(chain.recording)
    for hole in find_holes([rows], instrument.ledger, 1 / RATE):
        # By its end: a killed driver takes frames from before the kill with it.
        end = hole.start + hole.seconds
        result.holes[history[bisect.bisect(history, (end,)) - 1][1]].append(hole)
    result.counts = Counter(
        {
            "frames sent": instrument.sent,
            "frames recorded": len(rows),
            "images recorded": _count_images(chain.recording),
            "files": len(list(chain.recording.glob("*.h5"))),
            "further kills during loading": faults.early_kills,
            **instrument.ledger.counts,
        }
    )
    result.current_off_seconds = faults.current_off_seconds
    return result


def _open_latest_files(recording: Path) -> None:
    for path in numbered_files(recording, "frames")[-2:]:
        try:
            read_rows(path)
        except FileNotFoundError:  # A writer that could not fill it has taken it back.
            continue


def _count_images(recording: Path) -> int:
    with warnings.catch_warnings(action="error"):
        return sum(len(read_images(path)) for path in numbered_files(recording, "images"))


def print_result(result: Result) -> None:
    print(f"{'fault':34} times  spoiled   lost  longest hole, s  gap off by")
    for fault in sorted({*result.faults, *result.holes}):
        holes = result.holes.get(fault, [])
        spoiled, lost = sum(hole.spoiled for hole in holes), sum(hole.lost for hole in holes)
        longest = result.longest_hole(fault)
        off = max((abs((hole.stated or 0) - hole.seconds * RATE) for hole in holes), default=0)
        print(f"{fault:34}{result.faults[fault]:6}{spoiled:9}{lost:7}{longest:17.2f}{off:12.0f}")
    for name, count in result.counts.items():
        print(f"{name}: {count:,}")
    if seconds := [hole.seconds for hole in result.holes.get(DRIVER_KILL, ())]:
        print(f"median hole of a killed driver: {np.median(seconds):.2f} s")
    if result.current_off_seconds:
        print(f"current off after a killed supervisor: {max(result.current_off_seconds):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="kills and stops of processes")
    parser.add_argument("--others", type=int, default=65, help="faults of every other kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this new folder")
    arguments = parser.parse_args()
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch, "campaign")).absolute()
        folder.mkdir(parents=True)
        try:
            result = run_campaign(
                folder, kills=arguments.kills, others=arguments.others, seed=arguments.seed
            )
        except TrialError as error:
            sys.exit(f"{(folder / 'stderr.txt').read_text()[-3000:]}\n{error}")
    print_result(result)
    broken = result.broken_promises()
    if result.longest_hole(DRIVER_KILL) > MOST_SECONDS_A_DRIVER_KILL:
        broken.append(f"{DRIVER_KILL}: a hole is longer than {MOST_SECONDS_A_DRIVER_KILL} s")
    if broken:
        sys.exit("\n".join(broken))


if __name__ == "__main__":
    main()
