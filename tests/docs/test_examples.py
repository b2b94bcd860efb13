"""Every code block of the manual runs, or is parsed for a reason that is stated here.

A page's blocks run in order, in one folder that holds the files they name. A block or a command
that nothing here knows how to check fails.
"""

import argparse
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest

from daq.addresses import ANY_PORT, FRAMES
from daq.bus import Publisher
from daq.formats import open_source
from daq.stream import End
from firmware_protocol.native.codec import encode
from firmware_protocol.native.messages import Stop
from ohmscope.cli import build_parser, main
from tests.docs.manual import MANUAL, PAGES, RECIPES, ROOT, blocks, spans

ONLY_PARSED = {
    r"ohmscope (live|driver) .*--port /dev/": "needs an instrument",
    r"ohmscope demo$": ".ci/check-install runs it, from a new install",
    r"ohmscope batch .*--scheduler": "needs a cluster",
    r"dask ": "starts a cluster on other machines",
    r"python -m benchmarks\.": "takes minutes, and some need the peers",
    r"pip install ": "changes the environment",
    r"make ": "makes an environment, or runs these very tests",
}

SAMPLES = {
    "breathing.get": "eit/chest_neonates/P04P-1016.get",
    "ward/bed-1.get": "eit/chest_neonates/P04P-1016.get",
    "empty.mat": "eit/kit4_tank/datamat_1_0.mat",
    "tank.mat": "eit/kit4_tank/datamat_4_1.mat",
    "may.dat": "ert/gallery-2d/gallery.dat",
    "june.dat": "ert/gallery-2d/gallery.dat",
    "july.dat": "ert/gallery-2d/gallery.dat",
    "incoming/may.dat": "ert/gallery-2d/gallery.dat",
}
BRIEFLY = {
    "demo": ["--headless", "--seconds", "0.5"],
    "invert": ["--no-pictures"],
    "live": ["--headless", "--seconds", "2"],
    "replay": ["--headless", "--speed", "max"],
}


class Parsed(BaseException):
    """Ends a program once it has accepted its arguments."""


class Reader:
    """Follows one page. Each public method checks a block in the language of its name."""

    def __init__(self, request):
        self._fixture = request.getfixturevalue
        self._names = {}

    def text(self, code):
        """A transcript needs several machines or root, so our commands in it are only parsed."""
        assert not re.search(r"^(ohmscope|python) [a-z-]", code, re.MULTILINE), "mark it sh"
        for rest in re.findall(r"(?:\$ +|/bin/)ohmscope (.*)", code):
            parse(["ohmscope", *shlex.split(rest, comments=True)])

    def sh(self, code):
        for line in code.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                if any(re.match(pattern, " ".join(words)) for pattern in ONLY_PARSED):
                    parse(words)
                else:
                    assert words[0] == "ohmscope", f"nothing runs or parses: {line}"
                    self._run(words[1:])

    def python(self, code):
        if re.match(r"# \S+\.py\n", code):
            assert code.split()[1] in RECIPES, "no test uses this recipe"
            return
        self._provide(code)
        if FRAMES in code:
            self._listen(code)
        else:
            exec(code, self._names)

    def toml(self, code):
        Path("setup.toml").write_text(code, encoding="utf-8")
        self._run(["linearity", "--setup", "setup.toml", "--inclusion", "0,0,0.05,2"])

    def c(self, code):
        """The firmware's sender gives the codec's bytes."""
        compiler = shutil.which("cc") or pytest.skip("needs a C compiler")
        head = "#include <stdint.h>\n#include <stdio.h>\n#define uart(byte) putchar(byte)\n"
        call = "int main(void) { uint8_t stop[] = {1, 4, 0xC0, 0xDB}; send(stop, 4); }"
        Path("send.c").write_text(head + code + call, encoding="utf-8")
        subprocess.run([compiler, "send.c", "-o", "send"], check=True)
        assert subprocess.check_output(["./send"]) == encode(Stop(0xDBC0))

    def _provide(self, code):
        for name, source in SAMPLES.items():
            path = Path(name)
            if path.parts[0] in code and not path.exists():
                path.parent.mkdir(exist_ok=True)
                shutil.copy(self._fixture("data") / source, path)
        if re.search(r"(?<!--out )\bsession\b", code) and not Path("session").exists():
            shutil.copytree(ROOT / "tests" / "daq" / "format-1", "session")

    def _run(self, words):
        self._provide(" ".join(words))
        words = [*words, *BRIEFLY.get(words[0], [])]
        # The result's keys are a promise, so the manual has to name them all.
        with_json = hasattr(parse(["ohmscope", *words]), "json")
        capfd = self._fixture("capfd")
        capfd.readouterr()
        status = main(words + ["--json"] * with_json)
        printed = capfd.readouterr()
        assert status == 0, printed.err
        if with_json:
            result = json.loads(printed.out)
            assert [key for key in result if f"`{key}`" not in MANUAL] == [], words
            assert result.get("images") != 0, words
        if "--out" in words:
            assert Path(words[words.index("--out") + 1]).exists()

    def _listen(self, code):
        self._provide("session")
        with open_source("session") as archive, Publisher(ANY_PORT) as publisher:
            frame, found = archive.read().frame(0, 0, 0.0), {}
            code = code.replace(FRAMES, publisher.address)
            listener = threading.Thread(target=exec, args=(code, found), daemon=True)
            listener.start()
            while listener.is_alive() and not publisher.has_new_subscriber():
                listener.join(0.01)
            publisher.send(frame)
            publisher.send(End(1))
            listener.join(60)
        found["socket"].close()
        np.testing.assert_array_equal(found["values"], frame.voltages.ravel())


def parse(words):
    """Have the program's own parser, or else the project's files, accept a command line."""
    match words:
        case ["ohmscope", *rest]:
            return build_parser(rest[:1]).parse_args(rest)
        case ["python", "-m", module, *rest]:
            path = ROOT / module.replace(".", "/")
            parse_script(path / "__main__.py" if path.is_dir() else path.with_suffix(".py"), rest)
        case ["dask", role, *rest]:
            pytest.importorskip(f"distributed.cli.dask_{role}").main.make_context(role, rest)
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text(encoding="utf-8")
        case ["pip", "install", *_, wanted]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
            extras = project["project"]["optional-dependencies"]
            assert wanted in {".", *(f".[{extra}]" for extra in extras)}
        case _:
            pytest.fail(f"nothing parses: {words}")
    return None


def parse_script(path, words):
    assert path.is_file()
    if not words:
        return
    assert "parse_args" in path.read_text(encoding="utf-8"), f"{path.name} takes no arguments"
    parse_args = argparse.ArgumentParser.parse_args

    def stop(parser, *_):
        parse_args(parser, words)
        raise Parsed

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(argparse.ArgumentParser, "parse_args", stop)
        with pytest.raises(Parsed):
            runpy.run_path(str(path), run_name="__main__")


@pytest.mark.filterwarnings("ignore::ohmscope.DataWarning")
@pytest.mark.parametrize("page", PAGES)
def test_the_blocks_of_a_page(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader(request)
    for language, code in blocks(page):
        assert hasattr(reader, language), f"nothing checks a block of {language!r}"
        getattr(reader, language)(code)


@pytest.mark.parametrize("page", PAGES)
def test_the_benchmarks_named_in_the_text_take_their_arguments(page):
    for span in spans(page):
        if re.match(r"python (-m )?benchmarks|make ", span):
            parse(shlex.split(span))


@pytest.mark.parametrize("line", ["rm -r session", "ohmscope live --port /dev/ttyS0 --colour"])
def test_an_unknown_or_wrong_command_fails(line, request):
    with pytest.raises((AssertionError, ValueError), match=r"nothing runs|--colour"):
        Reader(request).sh(line)


def test_every_script_has_a_test_below():
    scripts = {path.name for path in (ROOT / "examples").glob("*.*")}
    assert scripts == {"first_image.py", "breathing.py", "setup.toml"}


def test_the_first_script_finds_its_object(capsys):
    result = runpy.run_path(str(ROOT / "examples" / "first_image.py"))
    assert np.hypot(result["x"] - 0.4, result["y"] - 0.2) < 0.15
    assert "quadratic: conductivity falls" in capsys.readouterr().out


def test_the_breathing_script_knows_right_from_left(data, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["breathing.py", str(data / SAMPLES["breathing.get"])])
    assert 0.55 < runpy.run_path(str(ROOT / "examples" / "breathing.py"))["right_share"] < 0.75


def test_the_setup_file_is_taken(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Reader(request).toml((ROOT / "examples" / "setup.toml").read_text(encoding="utf-8"))
