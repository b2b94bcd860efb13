"""`ohmscope invert`: resistivity from one field survey, or from a time series of them."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmware_protocol.errors import InputError
from ohmscope import flags
from ohmscope.console import Notices, Progress, counted, data_warnings_to, print_json, printable
from ohmscope.field.flags import add_plan_flags, baseline_flags, plan_from
from ohmscope.survey_flags import add_survey_flags

if TYPE_CHECKING:
    from daq.surveys import Survey


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "surveys",
        type=Path,
        nargs="+",
        metavar="SURVEY",
        help="a survey's file; any after the first are imaged as changes from it",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    flags.add_overwrite(parser, "an earlier result in that folder")
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="FILE.npz",
        help="of an earlier run: image every survey as a change from it",
    )
    parser.add_argument("--no-pictures", action="store_true", help="write only the tables")
    flags.add_json(parser)
    add_plan_flags(parser)
    add_survey_flags(parser, sign=True)


def run(arguments: Namespace) -> int:
    from threadpoolctl import threadpool_limits

    from ohmscope.field.folder import ResultFolder
    from ohmscope.field.study import Study, study_survey
    from ohmscope.field.tables import study_facts, sweep_facts

    plan, saved = plan_from(arguments), arguments.baseline
    if saved and (fixed := baseline_flags(arguments)):
        raise InputError(
            f"{fixed[0]} is settled by the baseline {saved}. Leave it out, or invert again."
        )
    electrodes = arguments.electrode_file and Path(arguments.electrode_file)
    sources = [*arguments.surveys, saved, electrodes]
    folder = ResultFolder(arguments.out, overwrite=arguments.overwrite, sources=sources)
    notices, progress = Notices(), Progress()
    with data_warnings_to(notices.warn), threadpool_limits(1):
        surveys = [plan.read(path) for path in arguments.surveys]
        notices.assume(*surveys[0].assumptions)
        _check_order(surveys, notices)
        study = Study.load(saved, plan) if saved else study_survey(surveys.pop(0), plan, progress)
        notices.assume(*study.assumptions)
        later = [study.later(survey) for survey in surveys]
        folder.write_baseline(study)
        facts: dict[str, Any] = study_facts(study) | {"sweeps": []}
        ratios = []
        for number, readings in enumerate(later, start=1):
            progress(f"Sweep {number} of {len(later)}")
            sweep = study.sweep(readings)
            folder.write_sweep(number, study, readings, sweep)
            facts["sweeps"].append(sweep_facts(readings, sweep))
            ratios.append((Path(readings.survey.name).name, sweep.ratio))
    if not arguments.no_pictures:
        folder.draw(study, ratios)
    facts |= {"out": str(folder.path), "written": [*folder.written, "summary.json"]}
    facts |= notices.as_json()
    folder.write("summary.json", _write_json, facts)
    folder.remove_stale()
    if arguments.json:
        print_json(facts)
    else:
        for label, text in _lines(facts):
            print(printable(f"{label:<12} {text}"))
    return 0


def _check_order(surveys: Sequence[Survey], notices: Notices) -> None:
    for before, after in pairwise(surveys):
        if before.time and after.time and after.time < before.time:
            notices.warn(f"{after.name} is older than {before.name}. The order given is kept.")
            return


def _write_json(path: Path, facts: Mapping[str, Any]) -> None:
    with path.open("w", encoding="utf-8") as file, redirect_stdout(file):
        print_json(facts)


def _lines(facts: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    def fit(result: Mapping[str, Any]) -> str:
        return f"chi2 {result['chi2']:.2f}{'' if result['fitted'] else ' (NOT FITTED)'}"

    yield "Readings", f"{facts['readings']:,} used"
    for group in facts["dropped"]:
        yield "Dropped", f"{len(group['readings']):,} for {group['reason']}; fit.csv lists them"
    low, high = facts["resistivity_range"]
    kind = "2.5D" if facts["dimensions"] == 2 else "3D"
    yield "Model", f"{kind}, {counted(facts['cells'], 'cell')}, {low:.4g} to {high:.4g} ohm m"
    if facts["water_resistivity"]:
        yield "Water", f"{facts['water_resistivity']:.4g} ohm m"
    steps = counted(facts["iterations"], "iteration")
    yield "Fit", f"{fit(facts)}, relative RMS {facts['relative_rms']:.1%}, after {steps}"
    if facts["outliers"]:
        capped = f"chi2 is {facts['chi2_history'][-1]:.2f} with them capped"
        yield "Outliers", f"{facts['outliers']:,}; {capped}"
    if ip := facts["ip"]:
        misfit = "median misfit {median_misfit:.2g} {unit}".format(**ip)
        yield ip["kind"].title(), f"{fit(ip)}, {misfit}, {counted(ip['outliers'], 'outlier')}"
    for number, sweep in enumerate(facts["sweeps"], start=1):
        low, high = sweep["ratio_range"]
        change = f"{fit(sweep)}, ratio {low:.2f} to {high:.2f}, trust {sweep['trust']:.2f}"
        yield (
            f"Sweep {number}",
            f"{Path(sweep['survey']).name}: {change if low == low else 'no image'}",
        )
    yield "Wrote", f"{counted(len(facts['written']), 'file')} to {facts['out']}"
