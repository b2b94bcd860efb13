from dataclasses import replace

import numpy as np
import pytest

from firmware_protocol import session as reports
from firmware_protocol.errors import InputError
from firmware_protocol.native import messages as m
from firmware_protocol.native.codec import Decoder, encode
from firmware_protocol.native.host import ATTEMPTS, HOST_TIMEOUT, NativeSession
from firmware_protocol.options import InstrumentOptions
from firmware_protocol.scheme import Scheme


class Talk:
    """The test plays the device."""

    def __init__(self, **options):
        # The ids wrap during set-up.
        self.session = NativeSession(InstrumentOptions(**options), first_request=0xFFFE)
        self.now = 0.0
        self.say()

    def say(self, *messages, after=0.0):
        self.now += after
        data = b"".join(item if isinstance(item, bytes) else encode(item) for item in messages)
        return self.session.advance(data, self.now)

    def hear(self, kind):
        (message,) = Decoder().feed(self.session.outgoing())
        assert isinstance(message, kind)
        assert message.request != m.UNASKED
        return message

    def identify(self, **identity):
        self.say(m.Acknowledge(self.hear(m.Stop).request))
        return self.say(m.Identity(self.hear(m.Identify).request, "Rig", "7", "", 8, **identity))

    def configure(self, **changes):
        asked = self.hear(m.Configure)
        (report,) = self.say(m.Configured(asked.request, replace(asked.configuration, **changes)))
        return report

    def start(self, **identity):
        self.identify(**identity)
        self.configure()
        self.session.start(self.now)
        return self.hear(m.Start).request


def data(run, counter=0, readings=40):
    return m.Data(run, counter, 1_500_000, 0, np.ones((1, readings)), np.empty(0), np.empty(0))


def test_defaults_are_adjacent_on_all_electrodes_and_set_up_starts_nothing():
    talk = Talk()
    talk.identify()
    ready = talk.configure()
    assert (ready.name, ready.scheme) == ("Rig, serial number 7", Scheme.adjacent(8))
    assert (ready.current, ready.frequencies, ready.frame_rate) == (0.001, (50e3,), 50)
    assert ready.notes == ()
    assert talk.say(after=100) == []
    assert talk.session.outgoing() == b""


def test_the_default_current_falls_with_the_lowest_frequency():
    talk = Talk(frequencies=(100e3, 1e3))
    talk.identify()
    assert talk.configure().current == pytest.approx(20e-6)


def test_what_the_device_really_set_is_used_and_said():
    talk = Talk()
    talk.identify()
    ready = talk.configure(rate=6.0, scheme=Scheme.opposite(8))
    assert (ready.frame_rate, ready.scheme) == (6, Scheme.opposite(8))
    assert "6 frames/s, not the 50" in ready.notes[0]
    assert "own scheme" in ready.notes[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"current": 0.002}, "more than the 0.001 A"),
        ({"frequencies": (1e3,)}, "more than the 2e-05 A"),
        ({"current": float("nan")}, "impossible"),
        ({"rate": 0.0}, "impossible"),
        ({"frequencies": ()}, "impossible"),
        ({"scheme": Scheme.opposite(8)}, "another scheme"),
    ],
)
def test_an_unacceptable_answer_is_never_started(change, words):
    talk = Talk(scheme=Scheme.adjacent(8))
    talk.identify()
    assert words in talk.configure(**change).reason
    with pytest.raises(RuntimeError):
        talk.session.start(0.0)


def test_a_scheme_beyond_the_device_is_refused():
    (refused,) = Talk(scheme=Scheme.adjacent(16)).identify()
    assert "16 electrodes and the device only 8" in refused.reason


def test_a_request_is_repeated_unchanged_and_then_given_up():
    talk = Talk()
    first = talk.hear(m.Stop)
    for _ in range(ATTEMPTS - 1):
        assert talk.say(after=0.3) == []
        assert talk.hear(m.Stop) == first
    assert talk.say(after=0.3) == [reports.Unanswered()]


def test_a_busy_device_is_waited_for_but_not_for_ever():
    talk = Talk()
    talk.identify()
    for _ in range(3 * ATTEMPTS):
        assert talk.say(m.Error(talk.hear(m.Configure).request, m.ErrorCode.BUSY)) == []
        talk.say(after=0.1)
    (refused,) = talk.say(m.Error(talk.hear(m.Configure).request, m.ErrorCode.BUSY), after=200)
    assert "Restart the device" in refused.reason


def test_what_was_meant_for_an_earlier_host_is_ignored():
    talk = Talk()
    stale = encode(data(77))[9:], data(77), m.Acknowledge(78), m.Error(0, m.ErrorCode.HOST_LOST)
    assert talk.say(*stale) == []
    run = talk.start()
    (frame,) = talk.say(data(77), data(run, 3))
    assert (frame.counter, frame.device_time) == (3, 1.5)
    assert talk.session.damaged_packets == 0


def test_a_frame_stands_in_for_a_lost_acknowledgement_and_keep_alives_follow():
    talk = Talk()
    run = talk.start()
    talk.say(data(run))
    for _ in range(2 * ATTEMPTS):
        talk.say(after=HOST_TIMEOUT / 4)
        assert talk.say(m.Acknowledge(talk.hear(m.KeepAlive).request)) == []
    unheard = [report for _ in range(ATTEMPTS + 5) for report in talk.say(after=0.3)]
    assert unheard == [reports.Unanswered()]


def test_damaged_and_misshapen_frames_are_counted():
    talk = Talk()
    run = talk.start()
    assert talk.say(encode(data(run))[:50] + b"\xc0", data(run, readings=39)) == []
    assert talk.session.damaged_packets == 2


def test_magnitudes_come_as_real_numbers():
    talk = Talk()
    (frame,) = talk.say(data(talk.start(magnitudes_only=True)))
    assert frame.voltages.dtype == np.float32


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        (m.ErrorCode.NOT_MEASURING, reports.Interrupted),
        (m.ErrorCode.HOST_LOST, reports.Interrupted),
        (m.ErrorCode.FAULT, reports.Halted),
    ],
)
@pytest.mark.parametrize("unasked", [True, False])
def test_a_device_that_stopped_is_noticed(code, kind, unasked):
    talk = Talk()
    talk.say(m.Acknowledge(talk.start()))
    talk.say(after=0.3)
    request = talk.hear(m.KeepAlive).request
    (report,) = talk.say(m.Error(m.UNASKED if unasked else request, code))
    assert isinstance(report, kind)


def test_frames_in_flight_are_kept_and_do_not_confuse_a_stop():
    talk = Talk()
    run = talk.start()
    talk.session.stop(talk.now)
    stop = talk.hear(m.Stop)
    last = talk.say(m.Acknowledge(run), data(run), data(run, 1))
    assert [frame.counter for frame in last] == [0, 1]
    assert talk.say(m.Acknowledge(stop.request), after=0.1) == [reports.Stopped()]
    assert talk.say(data(run, 2), after=10) == []
    assert talk.session.outgoing() == b""


@pytest.mark.parametrize(
    "options", [{"current": 0}, {"rate": float("nan")}, {"frequencies": (-1,)}, {"baud": -5}]
)
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match="positive number"):
        InstrumentOptions(**options)
