"""How soon the command line answers, beside a Python that does nothing.

    python -m benchmarks.start

`ohmscope --help` should take under 0.3 s. The runs take turns, so that all meet the same load.
"""

import os
import statistics
import subprocess
import sys
import time

RUNS = 20
LINES = {
    "python -c pass": ["-c", "pass"],
    "ohmscope --help": ["-m", "ohmscope", "--help"],
    "ohmscope live --help": ["-m", "ohmscope", "live", "--help"],
}


def seconds(words: list[str]) -> tuple[float, float]:
    """By the clock, and of CPU time, which Windows does not report."""
    start, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *words], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - before


def main() -> None:
    rounds = [[seconds(words) for words in LINES.values()] for _ in range(RUNS)]
    bare = statistics.median(each[0][0] for each in rounds)
    for label, runs in zip(LINES, zip(*rounds, strict=True), strict=True):
        clock = statistics.median(run[0] for run in runs)
        cpu = statistics.mean(run[1] for run in runs)
        print(f"{label:<22} {clock:.3f} s, {clock / bare:4.1f} times; CPU {cpu:.3f} s")


if __name__ == "__main__":
    main()
