"""`ohmscope batch`: reconstruct, lungs or invert on many sources, each on its own."""

from __future__ import annotations

import glob
import uuid
from argparse import ArgumentParser, Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

from firmware_protocol.errors import InputError
from ohmscope import __version__, values
from ohmscope.batches.tasks import COMMANDS, Outcome, Task, result_folders
from ohmscope.console import FAILED, Notices, counted, print_json, printable, say
from ohmscope.images.files import WRITERS
from ohmscope.options import choices_from
from ohmscope.outputs import check_output
from ohmscope.processes.signals import on_stop_signal

_OWN = {"command", "run", "each", "sources", "out", "jobs", "scheduler", "json", "overwrite"}
"""The arguments that are the batch's. All others go to the command."""


def configure(parser: ArgumentParser) -> None:
    commands = parser.add_subparsers(dest="each", required=True, metavar="|".join(COMMANDS))
    for name in COMMANDS:
        purpose = f"run `ohmscope {name}` on each source, with its own flags"
        command = commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False, conflict_handler="resolve"
        )
        import_module(f"ohmscope.commands.{name}").configure(command)
        _make_plural(command, name)


def _make_plural(parser: ArgumentParser, name: str) -> None:
    """Replace the flags that name one source and its outputs."""
    # argparse can replace a flag, but has no public way to a positional argument.
    [source] = parser._get_positional_actions()
    source.dest, source.nargs, source.help = "sources", "+", "each gets a result of its own"
    group = parser.add_argument_group("the batch")
    group.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="gets a folder for each source"
    )
    group.add_argument(
        "--overwrite", action="store_true", help="also redo the results that are up to date"
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=values.count, metavar="N", help="sources at once (default: one a core)"
    )
    where.add_argument(
        "--scheduler", type=values.name, metavar="ADDRESS", help="work on this Dask cluster"
    )
    if name == "reconstruct":
        kinds = [suffix[1:] for suffix in WRITERS]
        group.add_argument("--format", choices=kinds, default="npz", help="(default: npz)")
    if name == "lungs":
        group.add_argument("--csv", action="store_const", help="breaths.csv is always written")
        group.add_argument(
            "--report", choices=["pdf", "png"], action="append", help="write a one-page report"
        )


def run(arguments: Namespace) -> int:
    from ohmscope.batches.cluster import run_on_cluster
    from ohmscope.batches.local import cores, run_locally

    tasks, outcomes, notices = tasks_from(arguments), dict[int, Outcome](), Notices()
    if arguments.scheduler:
        ending = run_on_cluster(tasks, arguments.scheduler)
    else:
        ending = run_locally(tasks, arguments.jobs or cores())
    with on_stop_signal(_interrupt), closing(ending):
        for place, outcome in ending:
            outcomes[place], source = outcome, tasks[place].source
            cause = f": {outcome.error}" if outcome.error else ""
            say(f"[{len(outcomes)}/{len(tasks)}] {outcome.status} {source}{cause}")
            if outcome.retried and not outcome.error:
                notices.warn(f"{source}: a worker died on it, and another took over.")
            for warning in outcome.result.get("warnings", ()):
                notices.warn(f"{source}: {warning}")
    rows = [_row(task, outcomes[place]) for place, task in enumerate(tasks)]
    notices.assume(*_assumptions(rows))
    counts = Counter(row["status"] for row in rows)
    totals = {status: counts[status] for status in ("done", "kept", "failed")}
    if arguments.json:
        print_json({**totals, "out": str(arguments.out), "sources": rows, **notices.as_json()})
    else:
        told = ", ".join(f"{count:,} {status}" for status, count in totals.items())
        print(printable(f"{counted(len(rows), 'source')}: {told}. Results are in {arguments.out}"))
        for row in rows:
            if row["error"]:
                print(printable(f"Failed {row['source']}: {row['error']}"))
    return FAILED if totals["failed"] else 0


def _assumptions(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Each once, with the sources that it holds for."""
    sources = defaultdict(list)
    for row in rows:
        for text in row["result"].get("assumptions", ()):
            sources[text].append(row["source"])
    for text, (first, *others) in sources.items():
        yield f"{first} and {len(others):,} more: {text}" if others else f"{first}: {text}"


def _interrupt() -> None:
    raise KeyboardInterrupt


def tasks_from(arguments: Namespace) -> list[Task]:
    """What is wrong for every source is refused here, once."""
    name, out = arguments.each, arguments.out
    options = {key: value for key, value in vars(arguments).items() if key not in _OWN}
    if name == "invert":
        import_module("ohmscope.commands.invert").plan_from(arguments)
    else:
        choices_from(arguments)
    named = [value for value in options.values() if isinstance(value, Path)]
    for path in named:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name.")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is not a folder. Give --out a folder for the results.")
    if not out.exists():
        check_output(out / "any.json", [".json"], overwrite=True)
    # `*` takes in the results of an earlier run as well.
    results = out.resolve()
    sources = [path for path in _expanded(arguments.sources) if path.resolve() != results]
    if not sources:
        raise InputError(f"{out} is the only source. Give --out another folder.")
    for path in (*sources, *named):
        if results.is_relative_to(path.resolve()):
            raise InputError(f"{out} is inside the input {path}. Give --out another folder.")
    shared = (Path.cwd(), uuid.uuid4().hex, __version__, arguments.overwrite)
    pairs = zip(sources, result_folders(sources, out), strict=True)
    return [Task(name, options, source, folder, *shared) for source, folder in pairs]


def _expanded(given: Sequence[Path]) -> list[Path]:
    """Each source once. Windows leaves patterns to us, and a quoted one has no limit of length."""
    sources: dict[Path, Path] = {}
    for path in given:
        matches = [] if path.exists() else glob.glob(str(path), recursive=True)  # noqa: PTH207
        for source in map(Path, sorted(matches) or [str(path)]):
            sources.setdefault(source.resolve(), source)
    return list(sources.values())


def _row(task: Task, outcome: Outcome) -> dict[str, Any]:
    return {"source": str(task.source), "out": str(task.folder), **vars(outcome)}
