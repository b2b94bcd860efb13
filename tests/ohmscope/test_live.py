"""The real processes on a real pseudo-terminal, and every way of ending them."""

import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import serial

import ohmscope as om
from daq.addresses import ANY_PORT
from daq.recording import read_images
from daq.stream import Gap
from firmware_protocol.native import messages as m
from firmware_protocol.native.codec import encode
from simulator.serve import Simulator

ANY_PORTS = ("--frames", ANY_PORT, "--commands", ANY_PORT)
HEADLESS = ("--headless", "--json")


@pytest.fixture(scope="module")
def port(launcher, tmp_path_factory):
    with launcher(tmp_path_factory.mktemp("simulator")) as launch:
        yield launch("simulate", "--device", "ohmscope").process.stdout.readline().strip()


def is_measuring(port):
    with serial.Serial(port, timeout=0.3) as line:
        line.reset_input_buffer()
        return bool(line.read(1))


def has_images(folder, name):
    path = folder / name
    return lambda: path.exists() and len(read_images(path)) > 0


def test_the_recording_is_whole_although_the_reconstruction_and_viewer_are_killed(
    launch, port, tmp_path
):
    live = launch("live", "--port", port, "--model", "chest", "--screenshot", "w.png", *HEADLESS)
    [folder] = live.until(lambda: list(tmp_path.glob("ohmscope-*")))
    live.until(has_images(folder, "images-000.h5"))

    second = launch("live", "--port", port, "--out", "second", *HEADLESS)
    second.finish(status=2)
    assert re.fullmatch(f"ohmscope: The port {port} is busy.*\n", second.errors)

    for role in ("recon", "viewer"):
        victim = live.role(role)
        victim.kill()
        live.role(role, other_than=victim)
    live.until(has_images(folder, "images-001.h5"))
    live.signal_group(signal.SIGINT)
    summary = live.finish()

    assert re.fullmatch(r"ohmscope-\d{8}-\d{6}", folder.name)
    assert f"Recording to {folder.name}" in live.errors
    assert live.errors.count("killed by SIGKILL. Restarting") == summary["restarts"] == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == [folder.name, "w.png"]
    recording = om.load(folder)
    assert summary["frames"] == summary["recorded_frames"] == len(recording.time)
    assert summary["missing_frames"] == 0
    assert np.all(np.diff(recording.counter) == 1)
    assert read_images(folder).counter[-1] == recording.counter[-1]
    assert 0 < summary["latency_ms"]["median"] <= summary["latency_ms"]["p99"]
    assert not is_measuring(port)


def test_a_sciospec_outlives_a_killed_driver_but_not_its_successor(launch, tmp_path):
    """Unlike our own protocol, it drives current until it is told to stop."""
    port = launch("simulate", "--device", "sciospec").process.stdout.readline().strip()
    flags = ["--device", "sciospec", "--port", port, "--out", "out", "--resume"]
    live = launch("live", *flags, *HEADLESS)
    live.until_recorded(tmp_path / "out", 10)
    killed = time.time()
    live.role("driver").kill()
    live.until(lambda: (tmp_path / "out" / "frames-001.h5").exists())
    live.until_recorded(tmp_path / "out", 1)
    live.process.kill()
    live.finish(status=-signal.SIGKILL)
    assert not is_measuring(port)
    assert "driver was killed by SIGKILL. Restarting" in live.errors
    assert "taken to be a disc; --model" in live.errors

    before = om.load(tmp_path / "out")
    [gap] = [event for event in before.events if isinstance(event, Gap)]
    assert gap.cause == "the driver was killed by SIGKILL"
    assert killed - before.time[gap.index - 1] <= 0.5
    assert np.diff(before.counter).sum() == len(before.time) - 1 + gap.missing

    for other, expected in [("--rate 10", "frame rate"), ("--method linear", "--method")]:
        refused = launch("driver", *flags, *ANY_PORTS, *other.split())
        refused.finish(status=2)
        assert expected in refused.errors.splitlines()[-1]
    summary = launch("driver", *flags, *ANY_PORTS, "--seconds", 0.5, "--json").finish()
    after = om.load(tmp_path / "out")
    assert summary["resumed_frames"] == len(before.time) == len(after.time) - summary["frames"]
    assert after.events[-1].cause == "the driver was not running"


def test_an_instrument_that_halted_stays_off_until_a_person_says(cli, tmp_path):
    done = threading.Event()
    with Simulator(electrodes=8, scene="tank") as simulator, ThreadPoolExecutor(1) as thread:
        frames = simulator.device.frames

        def then_a_fault(now):
            packets = list(frames(now))
            fault = encode(m.Error(m.UNASKED, m.ErrorCode.FAULT, "overcurrent"))
            return iter([*packets, fault] if packets else [])

        simulator.device.frames = then_a_fault
        thread.submit(simulator.serve, done.is_set)
        words = ["driver", "--port", simulator.port, "--out", "out", "--resume", *ANY_PORTS]
        try:
            assert "overcurrent" in cli(*words, "--seconds", 1, status=1).err
            assert "overcurrent" in (tmp_path / "out" / "halted.txt").read_text()
            assert "delete that file" in cli(*words, status=2).err
            assert not simulator.device.measuring
            (tmp_path / "out" / "halted.txt").unlink()
            simulator.device.frames = frames
            assert "Resuming" in cli(*words, "--seconds", 0.1).err
        finally:
            done.set()


def test_a_demo_goes_on_with_a_new_simulator_and_a_new_driver(launch, tmp_path):
    demo = launch("demo", "--out", "out", *HEADLESS)
    for role in ("simulator", "driver"):
        demo.until_recorded(tmp_path / "out", 20)
        victim = demo.role(role)
        victim.kill()
        demo.role(role, other_than=victim)
        demo.until_recorded(tmp_path / "out", 20)
    demo.signal_group(signal.SIGINT)
    summary, recording = demo.finish(), om.load(tmp_path / "out")
    assert summary["restarts"] == summary["gaps"] == 2
    assert summary["frames"] == summary["recorded_frames"] == len(recording.time)
    assert summary["missing_frames"] == recording.missing_frames > 0
    assert read_images(tmp_path / "out").counter[-1] == recording.counter[-1]


def test_a_demo_without_a_display_on_a_noisy_line(launch, tmp_path):
    # About one frame in six is hit. SIGTERM to all at once is what a service manager sends.
    flags = ["--line-noise", 1e-4, "--rate", 200, "--seconds", 600, "--out", "out", "--json"]
    demo = launch("demo", *flags)
    demo.until_recorded(tmp_path / "out", 200)
    demo.signal_group(signal.SIGTERM)
    summary = demo.finish()

    [picture] = tmp_path.glob("*.png")
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert summary["screenshot"] == str(picture)
    assert "no display" in demo.errors

    recording = om.load(tmp_path / "out")
    holes = np.diff(recording.counter) - 1
    assert 0 < holes.sum() <= summary["missing_frames"] == recording.missing_frames
    assert summary["missing_frames"] <= holes.sum() + recording.counter[0]
    assert summary["damaged_packets"] > 0
    assert summary["missing_frames"] < 0.4 * summary["frames"]
    assert summary["images"] == summary["frames"] == len(recording.time)
    # No damaged value got through: every reading stays near its own median.
    typical = np.median(np.abs(recording.voltages), axis=0)
    assert np.all(np.abs(np.abs(recording.voltages) / typical - 1) < 0.5)


@pytest.mark.parametrize(
    ("number", "group"), [(signal.SIGINT, True), (signal.SIGINT, False), (signal.SIGHUP, True)]
)
def test_two_signals_during_start_up_leave_nothing(launch, tmp_path, number, group):
    demo = launch("demo", "--out", "out", "--screenshot", "w.png", *HEADLESS)
    demo.role("recon")
    for _ in range(2):
        (demo.signal_group if group else demo.process.send_signal)(number)
        time.sleep(0.01)  # Else the two count as one.
    assert demo.finish()["latency_ms"] == {"median": None, "p99": None}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("live --port ./no-such-port", "no-such-port does not exist"),
        ("replay notes.txt --out a/b --screenshot w.png", "notes.txt is not in a format"),
        ("demo --device acme --out out", "'acme'. Use one of"),
        ("demo --out .", "already exists"),
    ],
)
def test_bad_input_in_any_process_gets_one_message(launch, tmp_path, line, expected):
    (tmp_path / "notes.txt").write_text("not a recording")
    command = launch(*line.split(), *HEADLESS)
    command.finish(status=2)
    [message] = command.errors.splitlines()
    assert expected in message
    assert command.output == ""
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
