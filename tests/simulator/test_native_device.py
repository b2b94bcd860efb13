from dataclasses import replace

import numpy as np
import pytest

from firmware_protocol.native import messages as m
from firmware_protocol.native.codec import Decoder, encode
from firmware_protocol.native.framing import wrap
from firmware_protocol.scheme import Scheme
from simulator.body import Body
from simulator.devices.native import NativeDevice
from simulator.electronics import Electronics
from simulator.scenes.chest import Chest

WANTED = m.Configuration(Scheme.adjacent(16), 1e-3, (50e3,), 50.0)


@pytest.fixture
def device(chest):
    chest.response(WANTED.scheme, WANTED.frequencies)
    return NativeDevice(chest, Electronics())


def ask(device, message, now=0.0):
    packet = message if isinstance(message, bytes) else encode(message)
    (answer,) = Decoder().feed(b"".join(device.receive(packet, now)))
    return answer


def frames(device, now):
    return Decoder().feed(b"".join(device.frames(now)))


def start(device, wanted=WANTED):
    assert isinstance(ask(device, m.Configure(1, wanted)), m.Configured)
    assert ask(device, m.Start(2, 2.0)) == m.Acknowledge(2)


def test_it_answers_with_what_it_really_set(device):
    wanted = replace(WANTED, current=1.2347e-3, frequencies=(50000.3,), rate=1e6)
    given = ask(device, m.Configure(1, wanted)).configuration
    assert given == replace(WANTED, current=1.234e-3, rate=5000.0)
    assert not device.measuring


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"scheme": Scheme.adjacent(32)}, m.ErrorCode.BAD_SCHEME),
        ({"scheme": Scheme.from_table([[1, 0, 2, 3]])}, m.ErrorCode.BAD_SCHEME),
        ({"current": 0.5}, m.ErrorCode.BAD_CURRENT),
        ({"current": float("nan")}, m.ErrorCode.BAD_CURRENT),
        ({"frequencies": ()}, m.ErrorCode.BAD_FREQUENCY),
        ({"frequencies": (50e3, 1e8)}, m.ErrorCode.BAD_FREQUENCY),
        ({"rate": float("nan")}, m.ErrorCode.BAD_RATE),
    ],
)
def test_a_bad_configuration_is_refused_and_leaves_nothing_to_start(device, change, code):
    ask(device, m.Configure(1, WANTED))
    assert ask(device, m.Configure(2, replace(WANTED, **change))).code == code
    assert ask(device, m.Start(3, 2.0)).code == m.ErrorCode.NOT_CONFIGURED


def test_requests_out_of_place_get_their_errors(device):
    assert ask(device, m.KeepAlive(1)).code == m.ErrorCode.NOT_MEASURING
    assert ask(device, wrap(b"\x01\x7f\x01\x00")).code == m.ErrorCode.UNKNOWN_TYPE
    assert ask(device, wrap(b"\x02\x01\x01\x00")).code == m.ErrorCode.VERSION
    assert ask(device, m.Start(1, 0.0)).code == m.ErrorCode.MALFORMED
    start(device)
    assert ask(device, m.Configure(3, WANTED)).code == m.ErrorCode.MEASURING
    assert ask(device, m.Start(4, 2.0)).code == m.ErrorCode.MEASURING


def test_frames_come_on_time_and_a_repeated_start_changes_nothing(device):
    start(device)
    assert [frame.microseconds for frame in frames(device, 0.05)] == [0, 20_000, 40_000]
    assert ask(device, m.Start(2, 2.0), 0.05) == m.Acknowledge(2)
    assert frames(device, 0.059) == []
    assert [(frame.request, frame.counter) for frame in frames(device, 0.061)] == [(2, 3)]
    assert ask(device, m.Stop(3), 0.07) == m.Acknowledge(3)
    assert frames(device, 1.0) == []


def test_it_switches_off_when_the_host_falls_silent(device):
    start(device)
    ask(device, m.KeepAlive(3), 1.5)
    assert device.receive(b"\xc0noise is not a host\xc0", 3.4) == []
    assert device.measuring
    error = ask(device, b"", 3.6)
    assert (error.request, error.code) == (m.UNASKED, m.ErrorCode.HOST_LOST)
    assert not device.measuring


class CoarseChest(Chest):
    def model(self, electrodes):
        from recon.model import Model

        return Model.chest(electrodes, 300)


def test_each_frequency_has_its_own_row_and_solving_does_not_block():
    body = Body(CoarseChest(), 8)
    device = NativeDevice(body, Electronics(noise=0, drift=0))
    wanted = m.Configuration(Scheme.opposite(8), 2e-3, (500e3, 10e3), 10.0)
    assert ask(device, m.Configure(1, wanted)).code == m.ErrorCode.BUSY
    body.response(wanted.scheme, wanted.frequencies)
    start(device, wanted)
    frame = frames(device, 0.75)[7]
    for row, frequency in zip(frame.voltages, wanted.frequencies, strict=True):
        truth = body.scene.truth(body.model.centres, 0.7, frequency)
        direct = body.model.voltages(wanted.scheme, truth, current=2e-3)
        np.testing.assert_allclose(row, direct, rtol=0, atol=Electronics().step)
    contacts = body.model.contact_impedance / body.model.electrode_areas
    np.testing.assert_allclose(frame.contact_impedances, contacts, rtol=1e-6)
