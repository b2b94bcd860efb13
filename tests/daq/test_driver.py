import time
from dataclasses import replace

import numpy as np
import pytest
import zmq

from daq.addresses import ANY_PORT
from daq.bus import CommandReceiver, CommandSender, Publisher, Subscriber
from daq.commands import AddMark, Progress, Seek, SetPaused, SetReference
from daq.driver import Driver
from daq.formats import load, open_source
from daq.recording import FrameWriter
from daq.recording.series import FileSeries
from daq.replay import ReplaySource
from daq.sequencer import Sequencer
from daq.source import SourceStatus
from daq.stream import DriverStatus, End, Frame, Gap, Jump, Mark, Reference, StreamInfo
from firmware_protocol.errors import InputError


class Instrument:
    """Gives one batch at each poll, or raises it, and then finishes."""

    def __init__(self, info, batches):
        self.info, self.batches, self.calls = info, list(batches), []

    def open(self):
        self.calls.append("open")
        return self.info

    def start(self):
        self.calls.append("start")

    def poll(self, timeout):
        if isinstance(batch := self.batches.pop(0), BaseException):
            raise batch
        return batch

    def handle(self, command):
        pass

    def status(self):
        return SourceStatus("running", damaged_packets=2, finished=not self.batches)

    def close(self):
        self.calls.append("close")


class Wires:
    """Stands for both sockets: keeps what is sent, and gives one list of commands a round."""

    def __init__(self, commands=(), joins=()):
        self.sent, self.commands, self.joins = [], list(commands), list(joins)

    def send(self, message):
        self.sent.append(message)

    def has_new_subscriber(self):
        return bool(self.joins) and self.joins.pop(0)

    def drain(self):
        return self.commands.pop(0) if self.commands else []

    def story(self):
        return [(type(m), m.index) for m in self.sent if hasattr(m, "index")]

    def of(self, kind):
        return [message for message in self.sent if isinstance(message, kind)]


def references_by_frame(messages):
    found, in_force = [], None
    for message in messages:
        if isinstance(message, Reference):
            in_force = message.voltages
        elif isinstance(message, Frame):
            found.append((message.counter, in_force, message.voltages))
    return found


@pytest.fixture
def frames(make_frame):
    return lambda *limits: [make_frame(index) for index in range(*limits)]


def mean(frames):
    return np.mean([frame.voltages for frame in frames], axis=0)


def test_a_replay_repeats_what_was_sent_live(tmp_path, stream_info, frames):
    batches = [frames(20), [Gap(20, 0.0, 3, "noise"), *frames(20, 40)], frames(40, 45)]
    live = Wires([[], [AddMark("hold"), SetReference()]])
    summary = Driver(Instrument(stream_info, batches), live, live, out=tmp_path).run()
    assert tuple(vars(summary).values()) == (45, 3, 1, 2, 45, "")
    assert isinstance(live.sent[0], StreamInfo)
    assert live.sent[-1] == End(45)
    assert live.story()[:2] == [(Reference, 0), (Frame, 0)]
    first, second = live.of(Reference)
    np.testing.assert_allclose(first.voltages, mean(frames(7)))
    np.testing.assert_allclose(second.voltages, mean(frames(33, 40)))

    again = Wires()
    with open_source(tmp_path) as archive:
        Driver(ReplaySource(archive, speed=None), again, again).run()
    assert again.story() == live.story()
    assert again.of(Mark) == live.of(Mark)
    np.testing.assert_equal(references_by_frame(again.sent), references_by_frame(live.sent))
    assert again.sent[0].run != live.sent[0].run


def test_first_frames_are_recorded_at_once_and_published_after_their_reference(frames):
    sequencer, (frame,) = Sequencer(), frames(1)
    sequencer.add([frame], now=10.0)
    assert (sequencer.take_to_record(), sequencer.take_to_publish()) == ([frame], [])
    sequencer.add([], now=10.3)
    (reference,) = sequencer.take_to_record()
    assert sequencer.take_to_publish() == [reference, frame]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), RuntimeError("a bug")])
def test_any_exit_stops_the_current_first_and_loses_nothing(
    tmp_path, stream_info, frames, monkeypatch, failure
):
    source, wires = Instrument(stream_info, [frames(2), failure]), Wires()
    close = FrameWriter.close
    monkeypatch.setattr(FrameWriter, "close", lambda it: (source.calls.append("disk"), close(it)))
    with pytest.raises(type(failure)):
        Driver(source, wires, wires, out=tmp_path).run()
    assert source.calls == ["open", "start", "close", "disk"]
    assert wires.story() == [(Reference, 0), (Frame, 0), (Frame, 1)]
    # After a crash a successor may go on, so the listeners must stay.
    assert (wires.sent[-1] == End(2)) == isinstance(failure, KeyboardInterrupt)
    assert len(load(tmp_path)) == 2


def test_a_broken_socket_costs_no_frame(tmp_path, stream_info, frames):
    def refuse(message):
        raise zmq.ZMQError(zmq.ENOTSOCK)

    wires = Wires()
    wires.send = refuse
    Driver(Instrument(stream_info, [frames(20), frames(20, 30)]), wires, wires, out=tmp_path).run()
    assert len(load(tmp_path)) == 30


def test_the_reference_is_repeated_for_a_listener_that_lost_it(stream_info, frames, monkeypatch):
    monkeypatch.setattr("daq.driver._REFERENCE_SECONDS", 0)
    monkeypatch.setattr("daq.driver._STATUS_SECONDS", 0)
    wires, measured = Wires(), frames(20)
    Driver(Instrument(stream_info, [measured[:10], measured[10:], []]), wires, wires).run()
    first, *repeats = wires.of(Reference)
    assert repeats
    assert all(repeat is first for repeat in repeats)


def test_a_broken_disk_is_shown_and_frames_go_on(tmp_path, stream_info, frames, monkeypatch):
    def refuse(*arguments):
        raise OSError(5, "broken")

    monkeypatch.setattr(FileSeries, "write", refuse)
    wires = Wires()
    summary = Driver(Instrument(stream_info, [frames(5)]), wires, wires, out=tmp_path).run()
    assert (len(wires.of(Frame)), summary.recorded_frames) == (5, 0)
    assert "5 frames and 1 event were not recorded" in summary.problem
    assert "Cannot write frames" in wires.of(DriverStatus)[-1].problem


def test_bad_input_is_refused_before_anything_is_written(tmp_path, stream_info):
    def refuse(setup):
        raise InputError("no such model")

    source = Instrument(stream_info, [])
    with pytest.raises(InputError, match="no such model"):
        Driver(source, Wires(), Wires(), out=tmp_path / "new", setup=refuse).open()
    assert (source.calls, list(tmp_path.iterdir())) == (["open", "close"], [])
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="already exists"):
        Driver(source, Wires(), Wires(), out=tmp_path).open()
    assert source.calls.count("open") == 1


def test_the_setup_is_laid_over_the_sources(stream_info):
    info = Driver(Instrument(stream_info, []), Wires(), Wires(), setup={"model": "chest"}).open()
    assert info.setup == {**stream_info.setup, "model": "chest"}


def test_a_late_listener_gets_the_description_reference_and_status(stream_info, frames):
    given = Reference(0, 0.0, np.ones((2, 40)), "given")
    wires = Wires(joins=[False, False, True])
    source = Instrument(stream_info, [frames(1), [], []])
    Driver(source, wires, wires, reference=given).run()
    second = [i for i, message in enumerate(wires.sent) if isinstance(message, StreamInfo)][1]
    assert [type(m) for m in wires.sent[second:][:3]] == [StreamInfo, Reference, DriverStatus]
    assert {reference.description for reference in wires.of(Reference)} == {"given"}


def test_no_current_flows_if_stopped_while_waiting_for_a_listener(stream_info):
    source, wires = Instrument(stream_info, []), Wires()
    Driver(source, wires, wires, wait_for_listener=600).run(lambda: len(wires.sent) > 1)
    assert source.calls == ["open", "close"]
    assert wires.of(DriverStatus)[0].state == "connecting"


def test_seconds_count_from_the_start_of_measuring(stream_info):
    source, wires, polls = Instrument(stream_info, [[]]), Wires(), []
    source.poll = lambda timeout: polls.append(time.sleep(timeout)) or []
    began = time.monotonic()
    Driver(source, wires, wires, wait_for_listener=0.1).run(seconds=0.1)
    assert time.monotonic() - began >= 0.2
    assert source.calls == ["open", "start", "close"]


def test_an_operators_reference_shows_at_once_and_outlasts_seeks(record, make_frame):
    wires = Wires([[SetPaused(True), Seek(5)], [SetReference()], [], [Seek(0)]])
    with open_source(record(range(10))) as archive:
        Driver(ReplaySource(archive), wires, wires).run(lambda: not wires.commands)
    assert [kind for kind, _ in wires.story()][-5:] == [Frame, Reference, Frame, Jump, Frame]
    _, repeated, after_seek = references_by_frame(wires.sent)
    assert (repeated[0], after_seek[0]) == (1005, 1000)
    np.testing.assert_array_equal(after_seek[1], make_frame(5).voltages)


def test_a_listener_on_real_sockets_gets_every_frame(record, make_frame):
    folder = record([replace(make_frame(0), index=index) for index in range(300)])
    with (
        open_source(folder) as archive,
        Publisher(ANY_PORT) as publisher,
        CommandReceiver(ANY_PORT) as receiver,
        Subscriber(publisher.address) as subscriber,
        CommandSender(receiver.address) as sender,
    ):
        indices, deadline = [], time.monotonic() + 60
        assert sender.wait_until_connected(30)

        def listen(timeout=0):
            while (message := subscriber.receive(timeout)) and message != End(300):
                if isinstance(message, Frame):
                    indices.append(message.index)
                if isinstance(message, StreamInfo | Frame):
                    sender.send(Progress(len(indices)))
            return time.monotonic() > deadline

        source = ReplaySource(archive, speed=None, paced_by_listener=True)
        Driver(source, publisher, receiver, wait_for_listener=60).run(listen)
        listen(30)
    assert indices == list(range(300))
