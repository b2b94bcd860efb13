"""What `ohmscope batch` adds to each task, on local cores and on a Dask cluster on loopback.

    python -m benchmarks.batch [--sources 30]

The sources are tiny, so that little but overhead is left. The yardstick is a plain loop over
`ohmscope reconstruct` in one warm process. Each figure is the time between results with one task at
a time, and so leaves out the start, which is shown beside it. The CPU time is split by process: the
runner does the work, and the centre is the command, with Dask's scheduler if there is one.
"""

import argparse
import contextlib
import io
import logging
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

from ohmscope import cli
from ohmscope.batches.cluster import run_on_cluster
from ohmscope.batches.local import run_locally
from ohmscope.batches.tasks import Outcome, Task
from ohmscope.commands.batch import tasks_from
from simulator.record import record_scene

OPTIONS = ["--method", "linear", "--elements", "300", "--pixels", "8"]
REPEATS = 5
"""Of a resumed task, which is too short for the steps in which CPU time is counted."""


@dataclass(frozen=True)
class Cost:
    """Seconds."""

    first: float
    each: float
    cpu: dict[str, float]


def cpu_so_far() -> Counter[str]:
    """In microseconds. Our other children are Dask's worker and its helpers."""
    spent = Counter(centre=round(1e6 * time.process_time()))
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            role = "runner" if "ohmscope.batches.runner" in child.cmdline() else "worker"
            spent[role] += round(1e6 * sum(child.cpu_times()[:2]))
    return spent


def timed(results: Iterator[None], count: int) -> Cost:
    """Each task but the first. The last result is awaited while its processes are still there."""
    start = time.perf_counter()
    next(results)
    first, before = time.perf_counter(), cpu_so_far()
    for _ in range(count - 1):
        next(results)
    last, spent = time.perf_counter(), cpu_so_far() - before
    list(results)
    cpu = {role: value / 1e6 / (count - 1) for role, value in spent.items()}
    return Cost(first - start, (last - first) / (count - 1), cpu)


def expecting(status: str, outcomes: Iterable[tuple[int, Outcome]]) -> Iterator[None]:
    for _, outcome in outcomes:
        if outcome.status != status:
            raise RuntimeError(f"A task was {outcome.status}, not {status}: {outcome.error}")
        yield None


def plain_loop(sources: list[Path], out: Path) -> Iterator[None]:
    parser = cli.build_parser(["reconstruct"])
    for source in sources:
        words = ["reconstruct", str(source), "--out", str(out / f"{source.name}.npz"), *OPTIONS]
        arguments = parser.parse_args(words)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            arguments.run(arguments)
        yield None


def tasks_for(sources: list[Path], out: Path) -> list[Task]:
    words = ["batch", "reconstruct", *map(str, sources), "--out", str(out), *OPTIONS]
    return tasks_from(cli.build_parser(["batch"]).parse_args(words))


def on_cluster(tasks: list[Task], plain: Cost) -> None:
    import distributed

    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    ) as cluster:
        address = cluster.scheduler_address
        show("Dask", expecting("done", run_on_cluster(tasks, address)), len(tasks), plain)
        # The centre's cost is taken here, since a scheduler also uses time while it only waits.
        again = [replace(task, batch="again") for task in tasks] * REPEATS
        cost = show("Dask, resumed", expecting("kept", run_on_cluster(again, address)), len(again))
    print(
        f"The centre keeps 100 workers busy with tasks of {100 * cost.cpu['centre']:.1f} s or more."
    )


def show(label: str, results: Iterator[None], count: int, plain: Cost | None = None) -> Cost:
    cost = timed(results, count)
    total = sum(cost.cpu.values())
    parts = ", ".join(f"{role} {value * 1e3:.1f}" for role, value in cost.cpu.items())
    print(f"{label:<15} first after {cost.first:.1f} s, then {cost.each * 1e3:.1f} ms a task")
    print(f"{'':<15} CPU {total * 1e3:.1f} ms: {parts}")
    if plain:
        ratios = cost.each / plain.each, total / sum(plain.cpu.values())
        print(f"{'':<15} {ratios[0]:.2f} times the plain loop, {ratios[1]:.2f} in CPU time")
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sources", type=int, default=30)
    count = parser.parse_args().sources
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        folder = Path(scratch)
        record_scene(folder / "scene", "tank", 0.2)
        sources = [shutil.copytree(folder / "scene", folder / f"{n}") for n in range(count)]
        list(plain_loop(sources[:1], folder / "warm"))
        plain = show("plain loop", plain_loop(sources, folder / "plain"), count)
        tasks = tasks_for(sources, folder / "local")
        show("local", expecting("done", run_locally(tasks, 1)), count, plain)
        again = tasks * REPEATS
        show("local, resumed", expecting("kept", run_locally(again, 1)), len(again))
        try:
            on_cluster(tasks_for(sources, folder / "cluster"), plain)
        except ModuleNotFoundError:
            print("Dask is not installed: pip install distributed")


if __name__ == "__main__":
    main()
