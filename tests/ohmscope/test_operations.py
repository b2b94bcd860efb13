"""Keys, status, logs and the systemd units: what it takes to leave the processes running."""

import configparser
import json
import os
import re
import shlex
import socket
import tempfile
import threading
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from daq.addresses import ANY_PORT
from daq.bus import Publisher
from daq.images import ReconStatus
from daq.stream import DriverStatus
from firmware_protocol.errors import InputError
from ohmscope import console, logs, values
from ohmscope.cli import build_parser
from ohmscope.news import DriverNews
from ohmscope.watchdog import Watchdog

RUNNING = DriverStatus("running", 1200, 0, 0, recording="night\nward", recorded_frames=1190)
IMAGING = ReconStatus(1200, 0, "imaging")


@pytest.fixture(autouse=True)
def _private_keys(monkeypatch, tmp_path):
    monkeypatch.setenv("OHMSCOPE_KEYS", str(tmp_path / "keys"))


def test_the_printed_line_allows_a_machine_and_no_secret_shows(cli, refusal, tmp_path):
    first = cli("keys", "--keys", "field")
    assert cli("keys", "show", "--keys", "field").out == first.out
    program, *words = shlex.split(first.out)
    assert program == "ohmscope"
    cli(*words, "--view-only")
    name, key = words[-2:]
    listed = cli("keys", "--json", "list").out
    assert json.loads(listed)["allowed"] == [{"name": name, "key": key, "view_only": True}]
    assert "first run `ohmscope keys revoke" in refusal("keys", "allow", name, "0" * 64)
    assert "64 hexadecimal" in refusal("keys", "allow", name, key[1:])
    assert "cannot name a key" in refusal("keys", "allow", "a\nb", key)
    cli("keys", "revoke", name)
    assert "no key of that name" in refusal("keys", "revoke", name)
    assert "No other machine" in cli("keys", "list").out
    secret = (tmp_path / "field" / "private.key").read_text().strip()
    assert secret not in first.out + first.err + cli("keys", "--keys", "field", "--json").out


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("lab", "lab:5750"),
        ("[::]", "[::]:5750"),
        ("*:*", "*:*"),
        ("tcp://10.0.0.2:9", "10.0.0.2:9"),
    ],
)
def test_addresses_can_be_short(given, meant):
    assert values.address(given, "5750") == f"tcp://{meant}"


@pytest.mark.parametrize("given", ["5750", "::1", "lab:", "lab:70000", "ipc://a", "a:1;b:2", ""])
def test_doubtful_addresses_are_refused(given):
    with pytest.raises(values.BadValueError):
        values.address(given, "5750")


@contextmanager
def publishing(*statuses, greeting=()):
    done = threading.Event()

    def serve():
        while not done.wait(0.01):
            for message in (*(greeting if publisher.has_new_subscriber() else ()), *statuses):
                publisher.send(message)

    with Publisher(ANY_PORT) as publisher:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield publisher.address
        finally:
            done.set()
            thread.join()


@pytest.mark.parametrize(
    ("flag", "statuses", "status", "words"),
    [
        ("--frames", [RUNNING], 0, "healthy. 1,200 frames"),
        ("--frames", [replace(RUNNING, problem="The disk is full.")], 1, "The disk is full."),
        ("--frames", [replace(RUNNING, warnings=("It fills up.",))], 1, "It fills up."),
        ("--frames", [replace(RUNNING, state="silent")], 1, "is silent"),
        ("--images", [RUNNING, IMAGING], 0, "healthy. 1,200 images"),
        ("--images", [RUNNING, replace(IMAGING, warnings=("Electrode 3.",))], 1, "Electrode 3."),
        ("--frames", [RUNNING, IMAGING], 3, "This is a reconstruction"),
    ],
)
def test_status_is_one_line_and_an_exit_status(cli, flag, statuses, status, words):
    with publishing(*statuses) as address:
        [line] = cli("status", flag, address, "--timeout", 60, status=status).out.splitlines()
    assert words in line


def test_status_is_not_fooled_by_an_old_word_of_the_driver(cli):
    with publishing(IMAGING, greeting=[RUNNING]) as images, publishing() as frames:
        words = ["--images", images, "--frames", frames, "--timeout", 1.5, "--json"]
        result = json.loads(cli("status", *words, status=3).out)
    assert result["health"] == result["driver"]["health"] == "no_answer"
    assert result["recon"]["problems"] == ["It does not hear the driver."]


def test_status_without_the_keys_it_needs_is_bad_input(refusal):
    assert "Run `ohmscope keys`" in refusal("status", "driver", "--secure")


def test_news_is_onsets_ends_and_few_gaps():
    news = DriverNews()
    changes = [
        (0, {"problem": "Silent for 2 s."}, ["Silent for 2 s."]),
        (1, {"problem": "Silent for 3 s."}, []),
        (2, {"problem": "The disk is full."}, ["The disk is full."]),
        (3, {}, ["The problem is over, at frame 1,200."]),
        (4, {"gaps": 1, "missing_frames": 5}, ["1 gap with 5 missing frames before frame 1,200."]),
        (5, {"gaps": 3, "missing_frames": 7}, []),
        (
            65,
            {"gaps": 3, "missing_frames": 7},
            ["2 gaps with 2 missing frames before frame 1,200."],
        ),
    ]
    for now, fields, expected in changes:
        assert news.of(replace(RUNNING, **fields), now) == expected


def test_notices_are_bounded(monkeypatch):
    monkeypatch.setattr(console, "MOST_NOTICES", 2)
    notices = console.Notices()
    for text in "abcc":
        notices.warn(text)
        notices.assume(text)
    assert notices.warnings == notices.assumptions == ["b", "c"]


def test_a_log_has_one_stamped_line_a_message_from_start_to_error(tmp_path):
    def run():
        console.say("a\nb\u2028c\x1b[2J %s \udc80")
        raise InputError("No port.")

    for _ in range(2):
        with pytest.raises(InputError, match="No port"):
            logs.run_logged(run, tmp_path / "log", ["driver"])
    lines = (tmp_path / "log").read_text().splitlines()
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:.]{12}[+-]\d\d:\d\d ", line) for line in lines)
    start, said, end = (line[30:] for line in lines[3:])
    assert re.fullmatch("Started ohmscope .*: driver", start)
    assert said == r"a\nb\nc\x1b[2J %s \udc80"
    assert end == "Stopped by an error: No port."


def test_a_log_never_takes_over_another_file(tmp_path):
    (tmp_path / "setup.toml").write_text("model = 'chest'")
    for name in ("setup.toml", ".", "absent/log"):
        with pytest.raises(InputError, match="Give --log"):
            logs.run_logged(int, tmp_path / name, [])


def test_logs_rotate(tmp_path):
    log = logs.Log(tmp_path / "log", file_bytes=200)
    for number in range(60):
        log.add(f"line {number}")
    log.close()
    assert len(list(tmp_path.iterdir())) == 1 + logs.OLD_FILES
    assert all(path.stat().st_size <= 200 for path in tmp_path.iterdir())
    assert (tmp_path / "log").read_text().endswith("line 59\n")


def test_a_log_that_fails_is_mentioned_once(tmp_path, capsys):
    log = logs.Log(tmp_path / "gone" / "log")
    for _ in range(3):
        log.add("line")
    log.close()
    [line] = capsys.readouterr().err.splitlines()
    assert "The run goes on" in line


def test_a_log_that_hangs_holds_nothing_up(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(logs._Files, "emit", lambda *_: released.wait())
    monkeypatch.setattr(logs, "_CLOSING_SECONDS", 0.01)
    status = logs.run_logged(
        lambda: len([console.log("x") for _ in range(2000)]), tmp_path / "a", []
    )
    released.set()
    assert status == 2000


@pytest.mark.skipif(os.name != "posix", reason="needs Unix sockets")
def test_the_watchdog_is_fed_sparingly_and_only_if_asked(monkeypatch):
    with (
        tempfile.TemporaryDirectory() as folder,  # A socket's path must be short.
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        monkeypatch.setenv("NOTIFY_SOCKET", f"{folder}/notify")
        monkeypatch.setenv("WATCHDOG_USEC", "60000000")
        Watchdog().feed()  # Nobody listens yet.
        manager.bind(f"{folder}/notify")
        manager.setblocking(False)
        watchdog = Watchdog()
        watchdog.feed()
        watchdog.feed()
        monkeypatch.delenv("WATCHDOG_USEC")
        Watchdog().feed()
        assert manager.recv(100) == b"WATCHDOG=1"
        with pytest.raises(BlockingIOError):
            manager.recv(100)


@pytest.mark.parametrize("role", ["driver", "recon"])
def test_the_units_start_commands_that_exist(role):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    text = (Path(__file__).parents[2] / "deploy" / f"ohmscope-{role}.service").read_text()
    unit.read_string(text.replace("\\\n", " "))
    _, *words = shlex.split(unit["Service"]["ExecStart"])
    arguments = build_parser([role]).parse_args(words)
    assert arguments.command == role
    assert not arguments.insecure
