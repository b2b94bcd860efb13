import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest

from daq.formats import open_source
from firmware_protocol.errors import InputError
from ohmscope.cli import main

PATIENCE = 120


class Launched:
    """A real `ohmscope` command, in a process group of its own as a shell would start it."""

    def __init__(self, words, folder):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "ohmscope", *map(str, words)],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def members(self):
        """The living processes of its group, which orphans also stay in."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                ours = os.getpgid(process.pid) == self.process.pid
                if ours and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def role(self, name, other_than=None):
        def find():
            # The oldest, since a second driver is the standby.
            for process in sorted(self.members(), key=psutil.Process.create_time):
                with suppress(psutil.Error):
                    if (
                        process.cmdline()[-2:] == ["ohmscope.worker", name]
                        and process != other_than
                    ):
                        return process
            return None

        return self.until(find)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert self.process.poll() is None, self.process.communicate(timeout=PATIENCE)
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.05)
        return value

    def until_recorded(self, folder, more):
        """Wait for `more` frames than the folder has now."""

        def frames():
            with suppress(InputError), open_source(folder) as archive:
                return len(archive)
            return 0

        target = frames() + more
        self.until(lambda: frames() >= target)

    def signal_group(self, number):
        os.killpg(self.process.pid, number)

    def finish(self, status=0):
        """Wait for the end, which must be clean. Returns the JSON result, if there is one."""
        # Workers inherit standard error, so this also waits for orphans.
        self.output, self.errors = self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == status, self.errors
        assert "Traceback" not in self.errors, self.errors
        left = self.members()
        if status < 0:  # An orphan's pipes close a moment before it is gone.
            psutil.wait_procs(left, timeout=1)
            left = self.members()
        assert not left
        return json.loads(self.output) if self.output.startswith("{") else None

    def abandon(self):
        if not self.process.stdout.closed:
            for process in self.members():
                with suppress(psutil.Error):
                    process.kill()
            self.process.communicate()


@pytest.fixture(scope="session")
def launcher():
    """For fixtures that outlive a test: `with launcher(folder) as launch`."""
    if os.name != "posix":
        pytest.skip("these tests need process groups and pseudo-terminals")

    @contextmanager
    def in_folder(folder):
        started = []

        def launch(*words):
            started.append(Launched(words, folder))
            return started[-1]

        try:
            yield launch
        finally:
            for launched in started:
                launched.abandon()

    return in_folder


@pytest.fixture
def launch(launcher, tmp_path):
    with launcher(tmp_path) as launch:
        yield launch


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        capsys.readouterr()
        result = main(list(map(str, words)))
        printed = capsys.readouterr()
        assert result == status, printed.err
        return printed

    return run


@pytest.fixture
def refusal(cli):
    """Run a command that must end with status 2, and return its one message."""

    def run(*words):
        printed = cli(*words, status=2)
        assert printed.out == ""
        [message] = printed.err.splitlines()
        return message

    return run


@pytest.fixture(scope="session")
def make_get():
    """Write a Goe-MF II file with a homogeneous disc's voltages, each frame a little higher."""

    def make(path, frames=12):
        edges = np.arange(2, 16) * np.pi / 16
        drive = np.abs(np.diff(np.log(np.sin(edges) / np.sin(edges - np.pi / 16))))
        table = np.ones((frames, 256), "<f4")
        table[:, :208] = np.outer(1 + 0.01 * np.arange(frames), np.tile(drive, 16))
        table.tofile(path)
        return table[:, :208]

    return make
