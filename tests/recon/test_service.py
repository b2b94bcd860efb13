"""The service between a scripted driver and a listener, over real sockets."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

import numpy as np
import pytest

from daq.addresses import ANY_PORT
from daq.bus import CommandReceiver, Publisher, Subscriber
from daq.images import ElectrodeStatus, ImageFrame, ImageLayout, ReconStatus
from daq.recording import read_images
from daq.stream import End, Frame, Mark, Reference, StreamInfo
from recon.imager import Imager
from recon.service import Service

STATUS = ReconStatus | ElectrodeStatus


class Bench:
    def __init__(self, stack, scheme, out):
        self.stack, self.stop = stack, Event()
        self.driver = stack.enter_context(Publisher(ANY_PORT))
        commands = stack.enter_context(CommandReceiver(ANY_PORT))
        self.images = stack.enter_context(Publisher(ANY_PORT))
        service = Service(self.driver.address, commands.address, self.images, out=out)
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(self.stop.set)
        self.running = pool.submit(service.run, self.stop.is_set, until_end=True)
        self.listener = self.listen()
        self.until(ReconStatus)
        deadline = time.monotonic() + 30
        while not self.driver.has_new_subscriber():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        self.driver.send(StreamInfo(scheme, "test", run="first"))

    def listen(self):
        # A reconnection, while a slow machine builds the model, would repeat the greeting.
        return self.stack.enter_context(Subscriber(self.images.address, silence=600))

    def send(self, index, voltages, kind=Frame):
        if kind is Reference:
            self.driver.send(Reference(index, 0.0, voltages[None], "test"))
        else:
            none = np.empty(0)
            self.driver.send(Frame(index, index, 0.0, 0.0, time.time(), voltages[None], none, none))

    def until(self, kind, listener=None):
        messages, deadline = [], time.monotonic() + 90
        while not (messages and isinstance(messages[-1], kind)):
            assert time.monotonic() < deadline
            messages.append((listener or self.listener).receive(0.1))
        return [message for message in messages if message is not None]


@pytest.fixture
def bench(scheme, tmp_path):
    with ExitStack() as stack:
        yield Bench(stack, scheme, tmp_path)


@pytest.fixture(scope="module")
def frames(fine_disc, scheme, lungs):
    return fine_disc.voltages(scheme), fine_disc.voltages(scheme, lungs(fine_disc))


def test_frames_and_events_keep_their_order_and_holes_are_counted(
    bench, frames, disc, scheme, tmp_path
):
    empty, full = frames
    bench.send(0, empty, Reference)
    bench.send(0, full)
    bench.driver.send(Mark(1, 0.0, "turned"))
    bench.send(1, full, Reference)
    bench.send(1, full, Reference)
    bench.send(3, full)
    bench.driver.send(End(5))
    heard = [m for m in bench.until(End) if not isinstance(m, STATUS | StreamInfo)]
    kinds = [ImageLayout, Reference, ImageFrame, Mark, Reference, ImageFrame, End]
    assert [type(message) for message in heard] == kinds
    expected = Imager(disc, scheme, empty)(full).pixels
    assert np.array_equal(heard[2].pixels, expected, equal_nan=True)
    assert heard[2].impedance_change > 0.1
    assert np.nanmax(np.abs(heard[5].pixels)) < 1e-9
    summary = bench.running.result(30)
    assert (summary.images, summary.skipped_frames) == (2, 3)
    assert np.array_equal(read_images(tmp_path).pixels[0], expected, equal_nan=True)


def test_joining_late_skips_nothing_and_a_successor_keeps_the_stream(bench, frames, scheme):
    bench.send(0, frames[0], Reference)
    bench.send(5000, frames[1])
    bench.driver.send(StreamInfo(scheme, "test", run="second", continues="first"))
    bench.send(4999, frames[1])
    bench.driver.send(End(5000))
    heard = [type(message) for message in bench.until(End)]
    assert [heard.count(kind) for kind in (StreamInfo, ImageLayout, ImageFrame)] == [2, 1, 2]
    assert bench.running.result(30).skipped_frames == 0


def test_a_late_listener_is_told_all_it_needs(bench, frames):
    bench.send(0, frames[0], Reference)
    bench.send(0, frames[1])
    bench.until(ImageFrame)
    heard = [m for m in bench.until(ImageFrame, bench.listen()) if not isinstance(m, STATUS)]
    assert [type(message) for message in heard] == [StreamInfo, ImageLayout, Reference, ImageFrame]


def test_a_useless_reference_gives_blank_images_and_a_reason_until_it_is_replaced(bench, frames):
    bench.send(0, np.zeros(208), Reference)
    bench.send(0, frames[1])
    assert np.isnan(bench.until(ImageFrame)[-1].pixels).all()
    assert "no usable reading" in bench.until(ReconStatus)[-1].warnings[0]
    bench.send(1, frames[0], Reference)
    bench.send(1, frames[1])
    assert bench.until(ImageFrame)[-1].trust > 0.9
    assert bench.until(ReconStatus)[-1].warnings == ()
