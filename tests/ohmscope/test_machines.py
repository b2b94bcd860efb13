"""Real processes with keys of their own, and between them relays that break."""

import json
import re
import shlex
import signal
import socket
import tempfile
from contextlib import ExitStack, suppress

import numpy as np

import ohmscope as om
from daq.bus import CommandSender
from daq.commands import AddMark
from daq.security import Security
from ohmscope.cli import main
from tests.relay import Relay


def logged(command, path, pattern):
    def find():
        with suppress(FileNotFoundError):
            return re.findall(pattern, path.read_text())
        return None

    return command.until(find)[0]


def test_three_machines_outlast_a_broken_network(launch, cli, capsys, tmp_path, monkeypatch):
    lines = {
        name: shlex.split(cli("keys", "--keys", name).out) for name in ("field", "lab", "desk")
    }
    for here in lines:
        for name in lines.keys() - {here}:
            cli("keys", "allow", name, lines[name][-1], "--keys", here)

    def on(name):
        return ["--secure", "--keys", name]

    def health(name, flag, address):
        capsys.readouterr()
        main(["status", flag, address, *on(name), "--json", "--timeout", "1.5"])
        return json.loads(capsys.readouterr().out)

    with ExitStack() as stack:
        notify = f"{stack.enter_context(tempfile.TemporaryDirectory())}/notify"
        manager = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        manager.bind(notify)
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", notify)
        monkeypatch.setenv("WATCHDOG_USEC", "60000000")

        port = launch("simulate").process.stdout.readline().strip()
        free, field_log, lab_log = "127.0.0.1:*", tmp_path / "field.log", tmp_path / "lab.log"
        driver = launch(
            *[
                "driver",
                "--port",
                port,
                "--model",
                "chest",
                "--rate",
                10,
                "--out",
                "out",
                "--log",
                field_log,
                "--json",
            ],
            *["--frames", free, "--commands", free, *on("field")],
        )
        frames, commands = (
            stack.enter_context(Relay(logged(driver, field_log, rf"{link}: (\S+)")))
            for link in ("Frames", "Commands")
        )
        recon = launch(
            *["recon", "--frames", frames.address, "--commands", commands.address, *on("lab")],
            *["--images", free, "--log", lab_log, "--json"],
        )
        images = stack.enter_context(Relay(logged(recon, lab_log, r"Images: (\S+)")))
        view = launch(
            *["view", "--images", images.address, "--commands", commands.address, *on("desk")],
            *["--headless", "--screenshot", "desk.png"],
        )

        def imaged():
            return health("desk", "--images", images.address)["recon"].get("images", 0)

        def all_are_linked():
            return [relay.connections for relay in (frames, commands, images)] == [1, 2, 1]

        recon.until(imaged)
        view.until(all_are_linked)
        assert manager.recv(100) == b"WATCHDOG=1"

        for relay in (frames, commands, images):
            relay.state = "silent"
        driver.until_recorded(tmp_path / "out", 10)
        assert health("desk", "--frames", frames.address)["health"] == "no_answer"
        for relay in (frames, commands, images):
            relay.state = "open"
        view.until(all_are_linked)
        before = recon.until(imaged)
        recon.until(lambda: imaged() > before)
        assert health("desk", "--frames", frames.address)["health"] == "healthy"

        desk = Security("secure", str(tmp_path / "desk"))
        with CommandSender(commands.address, security=desk) as sender:
            assert sender.wait_until_connected(60)
            assert sender.send(AddMark("back"))
            driver.until_recorded(tmp_path / "out", 10)
        for command in (driver, recon, view):
            command.process.send_signal(signal.SIGTERM)
        driven, reconstructed, _ = driver.finish(), recon.finish(), view.finish()

    recording = om.load(tmp_path / "out")
    assert driven["frames"] == len(recording)
    assert np.all(np.diff(recording.counter) == 1)
    assert [text for _, text in recording.marks] == ["back"]
    assert reconstructed["skipped_frames"] > 0
    assert (tmp_path / "desk.png").exists()
    text = field_log.read_text()
    assert text.endswith("Stopped with status 0.\n")
    assert (tmp_path / "field" / "private.key").read_text().strip() not in text + driver.errors
