"""What users may rely on for ever: Python names, flags and JSON keys, as in promises.json.

    python -m tests.ohmscope.promises

adds what is new to that list, and refuses to drop anything. Each subject there has facts, which
must stay true. A fact that starts with "needs" is the reverse: it may go, but none may be added.
"""

import argparse
import dis
import inspect
import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import ohmscope as om
from ohmscope.cli import COMMANDS, build_parser

LIST = Path(__file__).with_suffix(".json")

# The manual's Python reference, by class. `__init__` is there if users make one themselves.
MEMBERS = {
    "Boundary": "dirichlet far_field mixed neumann",
    "Image": "conductivity conductivity_pixels doubts extent linear_pixels mean pixels "
    "regularisation slice_heights step trust values",
    "Imager": "__init__ __call__ batch frequency_difference restart method model notes "
    "regularisation scheme uncertainty warnings",
    "Mesh": "__init__ cells centres dimensions nodes volumes",
    "Model": "ball box chest cylinder disc extruded extruded_chest from_file polygon "
    "with_boundaries with_point_electrodes contact_jacobian jacobian voltages centres conductivity "
    "contact_impedance electrode_centres electrodes elements mesh prolongation volumes",
    "Recording": "__len__ auxiliary counter format frame_rate info marks missing_frames scheme "
    "survey time voltages voltages_by_frequency",
    "Scheme": "__len__ adjacent from_table named opposite skip electrodes quadrupoles readings",
    "Segmenter": "__init__ __call__ batch notes warnings",
    # Results, whose classes are not themselves promised.
    "daq.stream:StreamInfo": "assumptions auxiliary currents frequencies signed unit",
    "daq.stream:Channel": "name unit",
    "daq.surveys:Survey": "assumptions positions relative_error resistance scheme",
    "ohmscope.field.study:Study": "assumptions centres chi2 coverage resistivity sweep",
    "recon.field.timelapse:Sweep": "chi2 doubts ratio resistivity trust",
    "recon.inverse.variational.feasibility:Feasibility": "dirichlet dirichlet_feasible feasible "
    "map thomson thomson_feasible tolerance verdict",
    "recon.inverse.variational.feasibility:FeasibilityMap": "dirichlet factors thomson",
    "recon.linearity:Linearity": "allowed_error change conductivity_error good_enough "
    "linear_error method quadratic_error",
    "recon.segmentation.segmenter:Inclusion": "area centre label outline ratio",
    "recon.segmentation.segmenter:Segmentation": "doubts extent labels objects pixels trust",
}
FUNCTIONS = ("feasibility", "invert", "linearity", "load")
INTERNAL_ARGUMENTS = {"self", "settings"}

# What these JSON objects hold is named by the user or the source, or listed under another command.
OPEN_OBJECTS = {"setup", "region_shares", "result"}


def broken(promised, found):
    """Of the subjects in `promised`, each fact that `found` does not keep."""
    faults = []
    for subject, facts in promised.items():
        if subject not in found:
            faults.append(f"{subject} is gone")
            continue
        for fact in sorted(set(facts) ^ set(found[subject])):
            if (fact in facts) != fact.startswith("needs "):
                faults.append(f"{subject} {'lost' if fact in facts else 'now'}: {fact}")
    return faults


def promised(start):
    everything = json.loads(LIST.read_text(encoding="utf-8"))
    return {subject: facts for subject, facts in everything.items() if subject.startswith(start)}


def signature_facts(function):
    facts = []
    given = inspect.signature(function).parameters.values()
    for place, each in enumerate(each for each in given if each.name not in INTERNAL_ARGUMENTS):
        if each.kind is each.VAR_KEYWORD:
            continue
        facts.append(f"*{each.name}" if each.kind is each.VAR_POSITIONAL else each.name)
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            facts.append(f"{each.name} at {place}")
        if each.default is not each.empty:
            facts.append(
                f"{each.name} = {each.default!r}" if _is_plain(each.default) else each.name
            )
        elif each.kind is not each.VAR_POSITIONAL:
            facts.append(f"needs {each.name}")
    return facts


def python_facts():
    found = {"python ohmscope": [name for name in om.__all__ if hasattr(om, name)]}
    for error in (om.InputError, om.DataWarning):
        found[f"python {error.__name__}"] = [f"is a {base.__name__}" for base in error.__mro__[1:]]
    found |= {f"python {name}()": signature_facts(getattr(om, name)) for name in FUNCTIONS}
    for place, names in MEMBERS.items():
        module, _, title = place.rpartition(":")
        kind = getattr(import_module(module or "ohmscope"), title)
        attributes = found[f"python {title}"] = []
        for name in names.split():
            if callable(member := getattr(kind, name, None)):
                found[f"python {title}.{name}()"] = signature_facts(member)
            elif _has_attribute(kind, name):
                attributes.append(name)
    for subject, keywords in _handed_on().items():
        found[f"python {subject}()"] += sorted(keywords)
    return found


def _has_attribute(kind, name):
    """On the class, as a field, or set by a method."""
    declared = any(name in getattr(base, "__annotations__", ()) for base in kind.__mro__)
    codes = [member.__code__ for member in vars(kind).values() if inspect.isfunction(member)]
    stored = (step for code in codes for step in dis.get_instructions(code))
    is_set = any((step.opname, step.argval) == ("STORE_ATTR", name) for step in stored)
    return hasattr(kind, name) or declared or is_set


def _handed_on():
    """The keywords behind each `**options`."""
    from daq.formats.options import ReadOptions
    from daq.surveys import SurveyOptions
    from ohmscope.field.study import Plan
    from recon.imager import CHOICES

    def keywords(function):
        given = inspect.signature(function).parameters.values()
        return {each.name for each in given if each.kind is each.KEYWORD_ONLY}

    reading = {field.name for kind in (ReadOptions, SurveyOptions) for field in fields(kind)}
    physics = keywords(om.Model.of)
    flat, solid = physics | keywords(om.Model.polygon), physics | keywords(om.Model.extruded)
    return {
        "load": reading - {"survey", "scheme_is_fallback"},
        "invert": set(Plan.keywords()) - {"target_chi2"},
        "Imager.__init__": CHOICES,
        **{f"Model.{name}": flat for name in ("disc", "chest")},
        **{f"Model.{name}": solid for name in ("cylinder", "extruded_chest")},
        **{
            f"Model.{name}": physics for name in ("polygon", "extruded", "box", "ball", "from_file")
        },
    }


def flag_facts(parser=None, subject="flags ohmscope"):
    parser, found, facts = parser or build_parser(list(COMMANDS)), {}, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                found |= flag_facts(command, f"{subject} {name}")
        elif action.help != argparse.SUPPRESS:
            names = action.option_strings
            for name in names or [f"argument {parser._get_positional_actions().index(action)}"]:
                takes = {None: " VALUE", 0: ""}.get(action.nargs, f" VALUE{action.nargs}")
                facts += [name + takes, *(f"{name} {choice}" for choice in action.choices or ())]
                if action.default not in (None, False, argparse.SUPPRESS):
                    facts += [f"{name} = {action.default}"] * _is_plain(action.default)
                facts += [f"needs {name}"] * action.required
    return {subject: facts, **found}


def _is_plain(value):
    return value is None or isinstance(value, str | int | float | tuple)


def keys_of(value, path=""):
    """As in `latency_ms.median`. The objects in a list count as one."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    if not isinstance(value, dict):
        return set()
    inner = (keys_of(value[key], f"{path}{key}.") for key in value.keys() - OPEN_OBJECTS)
    return {path + key for key in value}.union(*inner)


def unseen(keys, found):
    """Those inside a value that is null or empty this time, which says nothing about them."""
    filled = {"", *(key.rpartition(".")[0] for key in found)}
    return {key for key in keys if key.rpartition(".")[0] not in filled}


def assert_promised_keys(command, report):
    """For the tests that run a command anyway."""
    keys, found = set(promised("json ")[f"json {command}"]), keys_of(report)
    lost = keys - found - unseen(keys, found)
    assert not lost, f"`{command} --json` has lost {sorted(lost)}"


def write_survey(path):
    import numpy as np

    from daq.surveys import Survey
    from daq.surveys.writers import write_unified

    scheme, positions = om.Scheme.named("wenner", 8), np.outer(np.arange(8.0), [1, 0, 0])
    write_unified(Path(path), Survey(scheme, np.full(len(scheme), 16.0), positions))


OTHER_KEY = "c6178a2e519198a903e7b8b05bb6b2a55a3113b8809d49e92ec6cccbbc7a9534"
SAMPLES = {
    "demo": "demo --seconds 1 --headless",
    "live": "live --port {port} --seconds 1 --headless --out live --method linear --elements 300",
    "replay": "replay live --speed max --headless",
    "reconstruct": "reconstruct chest --out images.npz --method linear --elements 300",
    "lungs": "lungs chest --mark 13=suction",
    "linearity": "linearity --model disc --inclusion 0.4,0,0.3,2 --elements 300",
    "feasibility": "feasibility live --uniform 0.3 --elements 300",
    "info": "info live",
    "info of a survey": "info line.ohm",
    "check": "check live",
    "export": "export live --out voltages.npz",
    "recover": "recover live --out saved",
    "invert": "invert line.ohm line.ohm --out model --no-pictures",
    "batch": "batch reconstruct live --out batch",
    "ports": "ports",
    "keys": "keys --keys keys",
}


def json_facts():
    """Runs each command for real, which takes about a minute."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:

        def start(line):
            words = [sys.executable, "-m", "ohmscope", *line.split()]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            process = running.enter_context(subprocess.Popen(words, cwd=folder, text=True, **pipes))
            running.callback(process.terminate)
            return process

        def keys(process):
            printed, said = process.communicate()
            assert printed, f"{process.args}: {said}"
            return sorted(keys_of(json.loads(printed)))

        def bound(process):
            return process.stderr.readline().split()[-1]

        write_survey(Path(folder, "line.ohm"))
        start("simulate --scene one-sided --seconds 24 --rate 10 --out chest").communicate()
        start(f"keys --keys keys allow other {OTHER_KEY}").communicate()
        port, free = start("simulate").stdout.readline().strip(), "127.0.0.1:*"
        found = {
            f"json {name}": keys(start(f"{line.format(port=port)} --json"))
            for name, line in SAMPLES.items()
        }
        driver = start(f"driver --port {port} --frames {free} --commands {free} --json")
        frames, commands = bound(driver), bound(driver)
        recon = start(f"recon --frames {frames} --commands {commands} --images {free} --json")
        status = f"status --frames {frames} --images {bound(recon)} --timeout 60 --json"
        found["json status"] = keys(start(status))
        for name, process in (("recon", recon), ("driver", driver)):
            process.terminate()
            found[f"json {name}"] = keys(process)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--anew", action="store_true", help="drop what has never been released")
    anew = parser.parse_args().anew
    found, before = python_facts() | flag_facts() | json_facts(), promised("")
    for subject in promised("json ").keys() & found.keys():
        found[subject] += unseen(before[subject], found[subject])
    for name in COMMANDS:
        if "--json" in found[f"flags ohmscope {name}"] and f"json {name}" not in found:
            print(f"The keys of {name} are not listed: give it a line in SAMPLES.")
    for fault in (faults := broken(before, found)):
        print(fault)
    if faults and not anew:
        sys.exit("These promises are broken, so the list stays as it is.")
    listed = {subject: sorted(set(facts)) for subject, facts in sorted(found.items())}
    LIST.write_text(json.dumps(listed, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
