"""A replay gives the images that were seen live, and real chests come out the right way round."""

import json
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import find_peaks

import ohmscope as om
from daq.bus import CommandSender
from daq.commands import AddMark, SetReference
from daq.recording import read_images
from tests.ohmscope.promises import assert_promised_keys

EXAMPLES = Path(__file__).parents[2] / "examples"
AT_FULL_SPEED = ("--speed", "max", "--headless", "--json")


def announced(command, link):
    """The address that a role says it has bound."""
    title, _, address = command.process.stderr.readline().strip().partition(": ")
    assert title == link
    return address


@pytest.fixture(scope="module")
def session(launcher, tmp_path_factory):
    """A recording made by the roles run one by one, with a mark and a new reference half way."""
    home = tmp_path_factory.mktemp("session")
    folder, free = home / "out", "127.0.0.1:*"
    with launcher(home) as launch:
        simulator = launch("simulate")
        port = simulator.process.stdout.readline().strip()
        flags = ["--setup", EXAMPLES / "setup.toml", "--rate", 100, "--out", folder, "--json"]
        driver = launch("driver", "--port", port, "--frames", free, "--commands", free, *flags)
        frames, commands = announced(driver, "Frames"), announced(driver, "Commands")
        driver.until_recorded(folder, 1)
        links = ["--frames", frames, "--commands", commands, "--images", free]
        recon = launch("recon", *links, "--out", folder, "--until-end", "--json")
        images = announced(recon, "Images")
        links = ["--images", images, "--commands", commands]
        viewer = launch("view", *links, "--headless", "--screenshot", "window.png")
        recon.until(lambda: (folder / "images-000.h5").exists() and len(read_images(folder)))
        status = launch("status", "--frames", frames, "--images", images, "--timeout", 60, "--json")
        health = json.loads(status.process.communicate()[0])
        with CommandSender(commands) as sender:
            assert sender.wait_until_connected(60)
            sender.send(AddMark("=turned over"))
            sender.send(SetReference())
            driver.until_recorded(folder, 100)
        driver.process.send_signal(signal.SIGINT)
        summaries = {"driver": driver.finish(), "recon": recon.finish()}
        for command in (viewer, simulator):
            command.process.terminate()
            command.finish()
    return SimpleNamespace(folder=folder, status=health, **summaries)


def test_a_recording_gives_back_its_images(session, launch, cli, tmp_path):
    replay = launch("replay", session.folder, "--out", "again", *AT_FULL_SPEED)
    facts = json.loads(cli("info", session.folder, "--json").out)
    reports = {name: getattr(session, name) for name in ("driver", "recon", "status")}
    reports["info"] = facts
    for line in (
        "reconstruct --out images.npz",
        "export --out out.npz",
        "recover --out b",
        "check",
    ):
        command, *flags = line.split()
        reports[command] = json.loads(cli(command, session.folder, *flags, "--json").out)
    summary = reports["replay"] = replay.finish()
    for command, report in reports.items():
        assert_promised_keys(command, report)

    assert (session.folder.parent / "window.png").read_bytes().startswith(b"\x89PNG")
    assert facts["setup"].items() >= {"pixels": 48, "elements": 2800}.items()
    assert facts["frame_rate"] == 100
    assert [mark["text"] for mark in facts["marks"]] == ["=turned over"]
    assert summary["images"] == summary["frames"] == session.driver["frames"] == facts["frames"]

    seen, again = read_images(session.folder), read_images(tmp_path / "again")
    [_, change] = facts["references"]
    assert seen.index[0] < change["frame"] < seen.index[-1]
    assert len(seen) == session.recon["images"]
    assert np.nanmax(np.abs(seen.pixels)) > 0.02
    np.testing.assert_allclose(again.pixels[seen.index], seen.pixels, atol=1e-6)
    with np.load("images.npz") as stored:
        np.testing.assert_allclose(stored["images"], again.pixels, atol=1e-4)
        np.testing.assert_array_equal(stored["time"], again.time)
        np.testing.assert_allclose(stored["extent"], again.layout.extent)

    recording = om.load(session.folder)
    assert recording.marks == [(facts["marks"][0]["frame"], "=turned over")]
    np.testing.assert_array_equal(recording.voltages_by_frequency[:, 0], recording.voltages)
    cli("export", session.folder, "--out", "out.csv")
    with np.load("out.npz") as stored:
        np.testing.assert_array_equal(stored["voltages"], recording.voltages)
        assert stored["mark_texts"].tolist() == ["=turned over"]
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    name = "u_{}_{}_{}_{}".format(*recording.scheme.quadrupoles[-1])
    column = table[f"{name}_real"] + 1j * table[f"{name}_imag"]
    np.testing.assert_allclose(column, recording.voltages[:, -1], rtol=1e-6)


def test_settings_that_the_reconstruction_refuses_end_the_replay(launch, make_get, tmp_path):
    make_get(tmp_path / "in.get")
    (tmp_path / "setup.toml").write_text("electrode_positions = [0, 90, 180, 270]")
    replay = launch("replay", "in.get", "--setup", "setup.toml", "--out", "out", *AT_FULL_SPEED)
    replay.finish(status=2)
    [message] = [line for line in replay.errors.splitlines() if line.startswith("ohmscope:")]
    assert "16" in message
    assert not (tmp_path / "out").exists()


def assert_two_lungs(pixels, right_share):
    level = -np.nanmean(pixels, axis=(1, 2))
    full, empty = level >= np.quantile(level, 0.9), level <= np.quantile(level, 0.1)
    air = np.nan_to_num(pixels[empty].mean(axis=0) - pixels[full].mean(axis=0))
    # Deep breaths move the chest wall, which draws a thin rim of the other sign.
    assert air[air > 0].sum() > -4 * air[air < 0].sum()
    air[air < 0.2 * air.max()] = 0
    across = air.sum(axis=0)
    middle = len(across) // 2
    # The patient's right is the picture's left. Shares move by about 0.1 with the method.
    assert across[:middle].sum() / across.sum() == pytest.approx(right_share, abs=0.1)
    [right, left], _ = find_peaks(across, prominence=0.15 * across.max())
    assert right < middle < left


@pytest.mark.parametrize(
    ("name", "direction", "frames", "right_share"),
    [
        ("chest_healthy_adult/vivo150905_t1_001.get", "ccw", 750, 0.62),
        ("chest_neonates/P04P-1016.get", "cw", 220, 0.65),
    ],
)
def test_a_real_chest_is_replayed(data, launch, tmp_path, name, direction, frames, right_share):
    flags = ["--direction", direction, "--out", "out", *AT_FULL_SPEED]
    summary = launch("replay", data / "eit" / name, *flags).finish()
    images = read_images(tmp_path / "out")
    assert summary["frames"] == summary["images"] == len(images) == frames
    assert_two_lungs(images.pixels, right_share)
    # Air raises the voltages, so this pins the images' sign.
    recording = om.load(tmp_path / "out")
    level = recording.voltages.sum(axis=1)
    assert np.corrcoef(level, np.nanmean(images.pixels, axis=(1, 2)))[0, 1] < -0.8
    assumed = " ".join(recording.info.assumptions)
    assert "--frame-rate" in assumed
    assert "--direction" not in assumed


@pytest.mark.parametrize(("run", "right_share"), [("002", 0.49), ("004", 0.58), ("005", 0.53)])
def test_deep_and_fast_breaths_are_reconstructed(data, cli, run, right_share):
    source = data / "eit" / "chest_healthy_adult" / f"vivo150905_t1_{run}.get"
    cli("reconstruct", source, "--direction", "ccw", "--out", "images.npz")
    with np.load("images.npz") as stored:
        assert_two_lungs(stored["images"], right_share)
