"""The real serial source against the simulator, over a real pseudo-terminal or socket."""

import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest

from daq.instruments import InstrumentOptions
from daq.instruments.connection import Connection
from daq.instruments.ports import Port
from daq.instruments.source import InstrumentSource, Patience
from daq.stream import Channel, Frame, Gap
from firmware_protocol.errors import InputError
from firmware_protocol.native import host
from firmware_protocol.native import messages as m
from firmware_protocol.native.codec import encode
from firmware_protocol.scheme import Scheme
from firmware_protocol.session import Measurement, Ready
from simulator import serve
from simulator.serve import Simulator
from tests.served import Served

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
OPTIONS = InstrumentOptions(rate=200)


class Bench(ExitStack):
    def simulator(self, **options):
        simulator = Served(**options)
        simulator.resume()
        self.callback(simulator.unplug)
        return simulator

    def source(self, port, options=OPTIONS, **patience):
        unhurried = {"silent": 20.0, "restart": 20.0, "reconnect": 0.02, "stop": 20.0}
        patience = Patience(**unhurried | patience)
        source = InstrumentSource(str(port), host.NativeSession, options, patience)
        self.callback(source.close)
        source.info = source.open()
        source.start()
        return source


@pytest.fixture
def bench(chest, monkeypatch):
    chest.response(Scheme.adjacent(16), [50e3])
    # A loaded machine must not look like a dead host.
    monkeypatch.setattr(host, "HOST_TIMEOUT", 60.0)
    with Bench() as bench:
        yield bench


def until(condition, step=lambda: time.sleep(0.01) or ()):
    items, deadline = [], time.monotonic() + 30
    while not condition(items):
        assert time.monotonic() < deadline
        items += step()
    return items


def poll_until(source, condition):
    return until(condition, lambda: source.poll(0.02))


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


def take(source, count):
    return poll_until(source, lambda items: len(only(Frame, items)) >= count)


def poll_for_state(source, state):
    return poll_until(source, lambda _: source.status().state == state)


def assert_accounted_for(items):
    frames, missing = only(Frame, items), sum(gap.missing for gap in only(Gap, items))
    assert [frame.index for frame in frames] == list(range(len(frames)))
    assert frames[-1].counter + 1 == len(frames) + missing
    assert np.all(np.diff([frame.time for frame in frames]) > 0)


def assert_true_to_the_body(frames, chest):
    times = np.array([frame.device_time for frame in frames])
    exact = 1e-3 * chest.response(Scheme.adjacent(16), [50e3]).impedances(times)
    np.testing.assert_allclose([frame.voltages for frame in frames], exact, rtol=0.006)


@pytest.mark.parametrize("listen", [None, "127.0.0.1:0"])
def test_hosts_come_and_go_and_each_gets_the_bodys_frames(bench, chest, listen):
    simulator = bench.simulator(listen=listen)
    for _ in range(2):
        began = time.time()
        source = bench.source(simulator.port)
        assert source.info.auxiliary == (Channel("airway pressure", "cmH2O"),)
        assert (source.info.frame_rate, source.info.currents[0]) == (200, 1e-3)
        frames = take(source, 20)
        assert [frame.counter for frame in frames] == list(range(len(frames)))
        assert began < frames[0].received <= time.time()
        assert_true_to_the_body(frames, chest)
        source.close()
        assert not simulator.device.measuring
        assert (source.status().problem, source.status().damaged_packets) == ("", 0)


def test_a_second_host_on_a_socket_is_turned_away(bench):
    simulator = bench.simulator(listen="0")
    first = bench.source(simulator.port)
    with pytest.raises(InputError, match="no other program"):
        bench.source(simulator.port)
    assert not only(Gap, take(first, 5))


def test_a_refusal_reaches_the_user(bench):
    with pytest.raises(InputError, match=r"current must be .* Choose another current"):
        bench.source(bench.simulator().port, InstrumentOptions(current=1.0))


def leave_measuring(simulator):
    """As a host that is killed: it starts the device and vanishes without a stop."""
    port = Port(simulator.port, 115200)
    connection = Connection(port, host.NativeSession(OPTIONS))
    until(lambda reports: only(Ready, reports), lambda: connection.exchange(0.02))
    connection.session.start(time.monotonic())
    until(lambda reports: only(Measurement, reports), lambda: connection.exchange(0.02))
    port.close()


def test_the_current_goes_off_when_the_host_is_killed(bench, monkeypatch):
    monkeypatch.setattr(host, "HOST_TIMEOUT", 0.2)
    simulator = bench.simulator()
    leave_measuring(simulator)
    until(lambda _: not simulator.device.measuring)


def wait_for_frames_to_fall_due(simulator, count):
    due = simulator.device.next_due() + count / OPTIONS.rate
    until(lambda _: simulator.device.next_due() > due)


def test_a_device_found_streaming_is_set_up_anew(bench):
    simulator = bench.simulator()
    leave_measuring(simulator)
    wait_for_frames_to_fall_due(simulator, 30)
    source = bench.source(simulator.port, InstrumentOptions(Scheme.opposite(16), rate=200))
    frames = take(source, 5)
    assert (frames[0].counter, frames[0].voltages.shape) == (0, (1, 192))
    assert source.status().damaged_packets == 0


@posix
def test_when_nobody_reads_whole_frames_are_dropped(bench, monkeypatch):
    monkeypatch.setattr(serve, "BUFFER_BYTES", 4000)
    simulator = bench.simulator()
    source = bench.source(simulator.port)
    items = take(source, 1)
    wait_for_frames_to_fall_due(simulator, 80)
    items += poll_until(source, lambda items: only(Gap, items))
    assert_accounted_for(items)
    assert source.status().damaged_packets == 0


def test_line_noise_costs_only_the_damaged_frames(bench, chest):
    simulator = bench.simulator(line_noise=1e-4)
    source = bench.source(simulator.port, InstrumentOptions(rate=1000))
    items = take(source, 200)
    assert_accounted_for(items)
    assert_true_to_the_body(only(Frame, items), chest)
    missing = sum(gap.missing for gap in only(Gap, items))
    assert 15 < missing <= simulator.line_noise.damaged_packets
    assert source.status().damaged_packets >= missing - 1


def assert_resumes(source, items, cause):
    items += poll_until(source, lambda items: only(Gap, items))
    (gap,) = only(Gap, items)
    assert cause in gap.cause
    assert gap.missing > 0
    assert_accounted_for(items)
    assert (source.status().state, source.status().problem) == ("running", "")


def test_a_reboot_is_a_gap(bench):
    simulator = bench.simulator()
    source = bench.source(simulator.port)
    items = take(source, 3)
    simulator.reboot()
    assert_resumes(source, items, "restarted")


@posix
def test_unplugging_is_shown_and_only_the_same_device_is_taken_back(bench, tmp_path):
    def plug_in(**options):
        simulator = bench.simulator(**options)
        name.unlink(missing_ok=True)
        name.symlink_to(simulator.port)
        return simulator

    def unplug(simulator):
        # The name goes first: the system may give the terminal to someone else.
        name.unlink()
        simulator.unplug()

    name = tmp_path / "ttyUSB0"
    simulator = plug_in()
    source = bench.source(name)
    items = take(source, 3)
    unplug(simulator)
    items += poll_until(source, lambda _: "does not exist" in source.status().problem)
    assert source.status().state == "disconnected"
    other = plug_in(scene="tank")
    items += poll_until(source, lambda _: "other settings" in source.status().problem)
    assert not other.device.measuring
    unplug(other)
    plug_in()
    assert_resumes(source, items, "connection was lost")


@posix
def test_silence_is_shown_and_recovered_from(bench):
    simulator = bench.simulator()
    source = bench.source(simulator.port)
    items = take(source, 3)
    simulator.freeze()
    source._patience = Patience(silent=0.05, restart=0.1, reconnect=0.02)
    items += poll_for_state(source, "silent")
    assert "no frames" in source.status().problem
    items += poll_until(source, lambda _: source._connection is None)
    source._patience = Patience(silent=20, restart=20)
    simulator.resume()
    assert_resumes(source, items, "no frames")


def test_a_device_that_reports_a_fault_is_not_restarted(bench):
    simulator = bench.simulator()
    source = bench.source(simulator.port)
    take(source, 1)
    simulator.freeze()
    simulator._unsent += encode(m.Error(m.UNASKED, m.ErrorCode.FAULT, "too much current"))
    simulator.resume()
    poll_for_state(source, "disconnected")
    assert source.poll(0.2) == []
    assert "too much current" in source.status().problem
    until(lambda _: not simulator.device.measuring)


def test_an_unconfirmed_stop_is_said_and_closing_twice_is_safe(bench):
    simulator = bench.simulator()
    source = bench.source(simulator.port, stop=0.05)
    take(source, 1)
    simulator.freeze()
    source.close()
    source.close()
    assert source.status().problem.count("did not confirm the stop") == 1


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "toaster"},
        {"scene": "moon"},
        {"noise": -1.0},
        {"line_noise": 1.0},
        {"seed": -1},
        {"electrodes": 2},
        {"listen": "127.0.0.1:port"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=str(*options.values()).removesuffix(".0")):
        Simulator(**options)
