"""What every kind of device must do, with its real driver against its simulated personality."""

import sys
import time
from contextlib import ExitStack
from pkgutil import resolve_name

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.formats import open_source
from daq.instruments import DEVICES, InstrumentOptions, device_kind, instrument_source
from daq.instruments.patient import PatientLimit
from daq.instruments.source import Patience
from daq.stream import Frame, Gap
from firmware_protocol.errors import InputError
from firmware_protocol.native import host
from firmware_protocol.scheme import Scheme
from firmware_protocol.session import Measurement, Ready, Unanswered
from simulator.body import Body
from simulator.devices import FREE_RUNNING, PERSONALITIES, personality
from simulator.electronics import Electronics
from simulator.scenes import load_scene
from tests.served import Served

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
RATE = 50
UNHURRIED = Patience(silent=30, restart=30, reconnect=0.02, stop=20)


@pytest.fixture(params=list(DEVICES))
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def body():
    body = Body(load_scene("chest"), 16)
    body.response(Scheme.adjacent(16), [25e3, 50e3])
    return body


class Bench(ExitStack):
    """One device behind a link whose name stays, as those in /dev/serial/by-id do."""

    def __init__(self, kind, folder):
        super().__init__()
        self.kind, self.port, self.items = kind, folder / "port", []
        self.plug_in()
        self.callback(self.unplug)

    def plug_in(self):
        self.simulator = Served(self.kind, rate=RATE)
        self.port.symlink_to(self.simulator.port)
        self.simulator.resume()

    def unplug(self):
        self.port.unlink(missing_ok=True)
        self.simulator.unplug()

    def open(self, options=None, **more):
        options = options or InstrumentOptions(rate=RATE)
        self.source = instrument_source(
            self.kind, str(self.port), options, patience=UNHURRIED, **more
        )
        self.callback(self.source.close)
        self.info = self.source.open()

    def run(self, **more):
        self.open(**more)
        self.source.start()
        self.until(lambda: len(self.frames) >= 4)

    def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, self.source.status()
            self.items += self.source.poll(0.02)

    @property
    def frames(self):
        return [item for item in self.items if isinstance(item, Frame)]

    @property
    def gaps(self):
        return [item for item in self.items if isinstance(item, Gap)]

    def assert_recovers(self, cause):
        self.until(lambda: any(cause in gap.cause for gap in self.gaps))
        frames, status = self.frames, self.source.status()
        assert (status.state, status.problem) == ("running", "")
        assert [frame.index for frame in frames] == list(range(len(frames)))
        assert frames[-1].counter + 1 == len(frames) + sum(gap.missing for gap in self.gaps)
        assert np.all(np.diff([frame.time for frame in frames]) > 0)


@pytest.fixture
def bench(kind, body, tmp_path, monkeypatch):
    # A loaded machine must not look like a dead host.
    monkeypatch.setattr(host, "HOST_TIMEOUT", 60.0)
    with Bench(kind, tmp_path) as bench:
        yield bench


def test_every_device_has_a_personality():
    assert list(DEVICES) == list(PERSONALITIES)


def test_frames_are_the_bodys_and_the_current_goes_off_if_it_can(bench, body):
    bench.open()
    assert bench.simulator.device.measuring == (bench.kind in FREE_RUNNING)
    bench.source.start()
    bench.until(lambda: len(bench.frames) >= 4)
    info, measured = bench.info, bench.frames[0].voltages
    exact = body.response(info.scheme, [info.frequencies[0] or 50e3]).impedances(np.zeros(1))[0]
    if info.unit == "V":
        exact = exact * info.currents
    else:
        exact = np.abs(exact) * measured.sum() / np.abs(exact).sum()
    # The chest breathes meanwhile. A reading out of order or of the wrong sign is far worse.
    assert np.linalg.norm(measured - exact) < 0.1 * np.linalg.norm(exact)
    bench.source.close()
    assert bench.simulator.device.measuring == (bench.kind in FREE_RUNNING)
    assert bench.source.status().problem == ""


def test_unplugging_and_a_reboot_are_gaps_and_the_capture_tells_the_same(bench, tmp_path):
    bench.run(capture=tmp_path / "line.txt")
    bench.simulator.reboot()
    bench.assert_recovers("restarted")
    bench.unplug()
    bench.until(lambda: "does not exist" in bench.source.status().problem)
    assert bench.source.status().state == "disconnected"
    bench.plug_in()
    bench.assert_recovers("connection was lost")
    bench.source.close()

    with open_source(tmp_path / "line.txt") as archive:
        # Frames that were on their way at the stop are in the capture alone.
        played = archive.read().voltages[: len(bench.frames)]
        np.testing.assert_array_equal(played, [frame.voltages for frame in bench.frames])
        assert archive.info.scheme == bench.info.scheme
        causes = [(gap.index, gap.cause) for gap in bench.gaps]
        assert [(gap.index, gap.cause) for gap in archive.events][: len(causes)] == causes


def test_silence_is_shown_and_recovered_from(bench):
    bench.run()
    bench.simulator.freeze()
    bench.source._timeline.period = 1 / RATE
    bench.source._patience = Patience(silent=0.05, restart=0.1, reconnect=0.02)
    bench.until(lambda: bench.source._connection is None)
    assert bench.source.status().state == "silent"
    assert "no frames" in bench.source.status().problem
    bench.source._patience = UNHURRIED
    bench.simulator.resume()
    bench.assert_recovers("no frames")


@pytest.mark.parametrize("kind", ["sciospec"])
def test_a_device_that_may_still_drive_current_is_named_at_the_end(bench):
    bench.run()
    bench.unplug()
    bench.until(lambda: "does not exist" in bench.source.status().problem)
    bench.source.close()
    assert "Check that its current is off" in bench.source.status().problem
    assert "Check that its current is off" in bench.source.status().alarm


def test_the_patient_limit_refuses_or_says_that_it_cannot(bench):
    options = InstrumentOptions(current=6e-3, frequencies=(50e3,))
    if bench.kind == "spectra":
        bench.open(options, limit=PatientLimit())
        assert "NOT checked" in bench.info.assumptions[-1]
        return
    with pytest.raises(InputError, match=r"above the patient limit of 0\.005 A RMS at 50000 Hz"):
        bench.open(options, limit=PatientLimit())
    assert bench.simulator.device.measuring == (bench.kind in FREE_RUNNING)
    bench.open(options, limit=PatientLimit(overridden=True))
    assert "overrode" in bench.info.assumptions[-1]


def new_session(kind):
    return resolve_name(device_kind(kind).session)(InstrumentOptions())


def converse(session, device, now, frames, cut=lambda data: [data]):
    """Without a port or a real clock. Returns the measurements, and the time afterwards."""
    measurements, deadline = [], now + 20
    while len(measurements) < frames:
        now += 0.05
        assert now < deadline
        data = b"".join([*device.receive(session.outgoing(), now), *device.frames(now)])
        for report in (report for piece in cut(data) for report in session.advance(piece, now)):
            if isinstance(report, Ready):
                session.start(now)
            measurements += [report] if isinstance(report, Measurement) else []
    return measurements[:frames], now


@pytest.mark.parametrize("size", [1, 139])
def test_the_size_of_the_pieces_does_not_matter(kind, body, size):
    def voltages(**cut):
        device = personality(kind)(body, Electronics())
        return [frame.voltages for frame in converse(new_session(kind), device, 0, 2, **cut)[0]]

    def cut(data):
        return [data[start : start + size] for start in range(0, len(data) or 1, size)]

    np.testing.assert_array_equal(voltages(cut=cut), voltages())


def test_a_spectra_is_brought_into_another_mode(body):
    eight = Body(body.scene, 8)
    eight.response(Scheme.adjacent(8), [25e3])
    session = resolve_name(device_kind("spectra").session)(InstrumentOptions(electrodes=8))
    [frame], _ = converse(session, personality("spectra")(eight, Electronics()), 0, 1)
    assert frame.voltages.shape == (1, 32)


def test_a_silent_port_is_given_up(kind):
    session = new_session(kind)
    reports = [report for tick in range(400) for report in session.advance(b"", tick / 10)]
    assert reports == [Unanswered()]


TOKENS = [b"\xb4\x89", b"\xb4", b"\x18\x01\x83\x18", b"\n", b"\0", b"magnitudes:", b"1.5,", b"-"]
ARBITRARY = st.lists(st.binary(max_size=200) | st.sampled_from(TOKENS), max_size=20)


def test_frames_go_on_after_arbitrary_bytes(kind, body):
    session, device = new_session(kind), personality(kind)(body, Electronics())
    [first], now = converse(session, device, 0.0, 1)

    @settings(max_examples=25)
    @given(ARBITRARY)
    def check(pieces):
        nonlocal now
        for piece in pieces:
            session.advance(piece, now)
        frames, now = converse(session, device, now, 2)
        assert frames[-1].voltages.shape == first.voltages.shape
        assert np.allclose(np.abs(frames[-1].voltages).sum(), np.abs(first.voltages).sum(), 0.3)

    check()


@pytest.mark.parametrize("device", list(DEVICES))
@settings(max_examples=25)
@given(ARBITRARY)
def test_arbitrary_bytes_are_no_frames(device, pieces):
    session = new_session(device)
    listener = resolve_name(device_kind(device).listener)(InstrumentOptions())
    reports = []
    for tick, piece in enumerate(pieces):
        reports += session.advance(piece, tick) + listener.hear(b"", piece, tick)
    assert not any(isinstance(report, Measurement) for report in reports + listener.finish())
