import json
import signal
from contextlib import suppress
from dataclasses import replace

import h5py
import numpy as np
import pytest

from daq.recording import FrameWriter, read_images
from daq.rotation import Rotation
from daq.stream import Frame, Reference, StreamInfo
from daq.surveys import Survey
from daq.surveys.writers import write_unified
from daq.sweeps import FieldHistory, FieldImage
from daq.watch.series import Stamp, SweepFile, baseline_of, describe, frame_of
from firmware_protocol.errors import InputError
from firmware_protocol.options import InstrumentOptions
from firmware_protocol.scheme import Scheme
from ohmscope.monitoring import folder_of_watch, with_field_defaults
from ohmscope.options import Choices
from ohmscope.processes.field import on_site
from recon.service.field import FieldStream
from simulator.body import Body
from simulator.scenes import load_scene

ELECTRODES = 16
SCHEME = Scheme.named("dipole-dipole-8", ELECTRODES)
POSITIONS = np.outer(np.arange(ELECTRODES), [1.0, 0, 0])


@pytest.fixture(scope="module")
def ground():
    return Body(load_scene("field"), ELECTRODES)


@pytest.fixture(scope="module")
def surveys(ground):
    """The infiltration at five times, with errors of 1 %."""
    exact = ground.response(SCHEME, [0.0]).impedances(np.array([0.0, 1, 6, 12, 13]))[:, 0].real
    noisy = exact * (1 + 0.005 * np.random.default_rng(0).standard_normal(exact.shape))
    errors = np.full(len(SCHEME), 0.01)
    return [Survey(SCHEME, values, POSITIONS, relative_error=errors) for values in noisy]


@pytest.fixture(scope="module")
def series(surveys, tmp_path_factory):
    """Its description, frames and unbroken run of images."""
    info, folder = (
        replace(describe(surveys[0], "test"), run="first"),
        tmp_path_factory.getbasetemp(),
    )
    files = [
        SweepFile(folder / f"{n}.dat", Stamp(1.0, 2.0), each) for n, each in enumerate(surveys)
    ]
    frames = [
        frame_of(file._replace(survey=replace(file.survey, time=1e9 + n)), info, n)
        for n, file in enumerate(files)
    ]
    stream = FieldStream(info, {})
    stream.set_reference(baseline_of(frames[0]))
    return stream, frames, [stream.image(frame) for frame in frames]


def test_the_plume_grows_where_the_water_is(series):
    stream, _, images = series
    left, right, bottom, top = stream.layout.extent
    row, column = np.unravel_index(np.nanargmax(images[3].pixels), images[3].pixels.shape)
    assert abs(left + (right - left) * column / 128 - 9.8) < 1.5
    assert top - (top - bottom) * row / 128 > -2
    wet = [(image.pixels > 0.3).sum() for image in images[:4]]
    assert wet[0] == 0 < wet[2] < wet[3]
    assert max(image.chi2 for image in images) < 2
    assert 240 < images[0].resistivity[12, 40] < 360
    assert 30 < images[3].resistivity[row, column] < 80


def test_a_reading_with_a_large_error_of_its_own_does_no_harm(series):
    stream, frames, images = series
    wrong = np.arange(len(SCHEME)) == 30
    frame = replace(frames[4], voltages=frames[4].voltages * np.where(wrong, 2.0, 1.0))
    owned = stream.image(replace(frame, relative_error=np.where(wrong, 5.0, 0.01)))
    assert owned.chi2 < 2
    assert np.nanmax(np.abs(owned.pixels - images[4].pixels)) < 0.15
    assert not stream.image(replace(frame, voltages=np.where(wrong, frame.voltages, np.nan))).valid


def test_a_new_reconstruction_goes_on_from_the_recording(series, tmp_path):
    unbroken, frames, images = series
    info, baseline = unbroken.info, baseline_of(frames[0])
    later = Reference(4, 0.0, frames[3].voltages, "3.dat", frames[3].relative_error)
    with FrameWriter(tmp_path, info) as writer:
        for item in (baseline, *frames[:4], later, frames[4]):
            writer.append(item)
    first = FieldStream(info, {})
    store = first.open_writer(tmp_path, Rotation())
    first.set_reference(baseline)
    for frame in frames[:3]:
        store.append(first.image(frame))
    store.close()
    assert first._origin.any()

    second = FieldStream(replace(info, run="second", continues="first"), {})
    store = second.open_writer(tmp_path, Rotation())
    second.set_reference(later)
    _, history, last = second.greeting()
    assert isinstance(history, FieldHistory)
    assert isinstance(last, FieldImage)
    assert (history.counter.tolist(), last.index, second.next_index) == ([0, 1, 2], 2, 3)
    assert second.findings()["field"]["baseline_inversions"] == 0
    caught_up = [second.image(frame) for frame in second.missed(5)]
    store.close()
    for image, expected in zip([last, *caught_up], images[2:], strict=True):
        np.testing.assert_allclose(image.resistivity, expected.resistivity, rtol=1e-3)
    np.testing.assert_allclose(caught_up[0].pixels, images[3].pixels, atol=1e-3)
    assert np.nanmax(np.abs(caught_up[1].pixels)) < 0.3 * np.nanmax(images[4].pixels)


def test_a_killed_watch_resumes_with_every_sweep_once(launch, cli, surveys, series, tmp_path):
    (folder := tmp_path / "in").mkdir()
    out = tmp_path / folder_of_watch(None, folder)

    def drop(*numbers):
        for number in numbers:
            write_unified(folder / f"{number}.dat", surveys[number])

    def has_images():
        with suppress(InputError):
            return len(read_images(out)) > 0

    drop(0, 1, 2)
    killed = launch("live", "--watch", "in", "--headless")
    killed.until(has_images)
    killed.signal_group(signal.SIGKILL)
    killed.finish(-signal.SIGKILL)
    before = {path: path.read_bytes() for path in out.glob("[a-z]*")}

    drop(3, 4)
    (folder / "5.dat").write_bytes((folder / "4.dat").read_bytes()[:900])
    result = launch("live", "--watch", "in", "--headless", "--seconds", 0.5, "--json").finish()
    assert (result["frames"], result["resumed_frames"], result["recorded_frames"]) == (2, 3, 5)
    assert result["baseline_inversions"] == 0
    assert result["waiting_files"] + result["skipped_files"] == ["5.dat"]
    assert all(path.read_bytes() == content for path, content in before.items())
    images = read_images(out)
    assert images.index.tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(images.pixels, [image.pixels for image in series[2]], atol=2e-3)
    with h5py.File(out / "frames-001.h5", "r", swmr=True) as file:
        assert file["frames"]["origin"].tolist() == [b"3.dat", b"4.dat"]

    assert json.loads(cli("info", out, "--json").out)["frames"] == 5
    cli("export", out, "--out", "all.npz")
    np.testing.assert_allclose(np.load("all.npz")["voltages"][4], surveys[4].resistance)
    for words, cause in [
        (("driver", "--watch", "in", "--robust", *ANY_PORTS), "was begun without --robust"),
        (("reconstruct", out, "--out", "x.npz"), "ohmscope replay"),
    ]:
        assert cause in cli(*words, status=2).err


ANY_PORTS = ("--frames", "tcp://127.0.0.1:*", "--commands", "tcp://127.0.0.1:*")


def test_an_empty_folder_waits_and_leaves_nothing(cli, tmp_path):
    (tmp_path / "in").mkdir()
    printed = cli("driver", "--watch", "in", "--seconds", 0.1, "--json", *ANY_PORTS)
    assert "Waiting for the first" in printed.err
    assert json.loads(printed.out)["frames"] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--watch", "nowhere"), "not a folder"),
        (("--watch", ".", "--out", "."), "is the watched folder"),
        (("--watch", ".", "--rate", 3), "--rate is for an instrument"),
        (("--watch", ".", "--method", "linear"), "does not apply to a field site"),
        (("--port", "x", "--model", "field"), "--spacing METRES"),
    ],
)
def test_bad_input_is_refused(refusal, words, cause):
    assert cause in refusal("live", "--headless", *words)


def test_an_instrument_measures_the_ground_with_a_remote_electrode(ground, tmp_path):
    from firmware_protocol.native import messages
    from simulator.devices.native import NativeDevice
    from simulator.electronics import Electronics

    path = tmp_path / "electrodes.csv"
    path.write_text("x\n" + "".join(f"{x}\n" for x in range(ELECTRODES)))
    chosen = {"model": "field", "survey": {"electrode_file": str(path)}}
    choices = with_field_defaults(Choices([chosen], {"scheme": "pole-dipole-3"}), "ohmscope")
    options: InstrumentOptions = choices.instrument_options()
    wanted = messages.Configuration(options.scheme, options.current, options.frequencies, 1.0)
    assert NativeDevice(ground, Electronics())._objection(wanted) is None
    assert options.frequencies == (0.0,)

    currents = np.full(len(options.scheme), options.current)
    stream = FieldStream(on_site(StreamInfo(options.scheme, "test", currents=currents), chosen), {})
    volts = currents * ground.response(options.scheme, [0.0]).impedances(np.zeros(1))[0]
    image = stream.image(Frame(0, 0, 0.0, 0.0, 0.0, volts, np.empty(0), np.empty(0)))
    assert 200 < image.apparent_resistivity.min() < image.apparent_resistivity.max() < 320
