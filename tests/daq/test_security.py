import os
import random
import socket
import time
from contextlib import suppress

import pytest
import zmq

from daq import dialler, gate
from daq.addresses import ANY_PORT, is_local
from daq.bus import CommandReceiver, CommandSender, Publisher, Subscriber
from daq.clocks import ClockOffset, FrameSubscriber
from daq.commands import AddMark
from daq.keys import KeyFolder
from daq.messages import encode
from daq.security import Security, Sparing
from daq.stream import End, Mark
from firmware_protocol.errors import InputError
from tests.relay import Relay


class Machine:
    def __init__(self, path):
        self.name, self.folder, self.heard = path.name, KeyFolder(path), []
        self.folder.make_key()
        self.key = self.folder.public_key()
        self.security = Security("secure", str(path), self.heard.append)

    def allow(self, other, **permission):
        self.folder.allow(other.name, other.key, **permission)

    def has_heard(self, words):
        return any(words in text for text in self.heard)


@pytest.fixture(autouse=True)
def _hurry(monkeypatch, tmp_path):
    monkeypatch.setenv("OHMSCOPE_KEYS", str(tmp_path / "none"))
    monkeypatch.setattr(dialler, "_NEXT_ROUND_SECONDS", 0.03)
    monkeypatch.setattr(gate, "_REVIEW_SECONDS", 0.02)
    monkeypatch.setattr(gate, "_SEARCH_SECONDS", 0.1)


@pytest.fixture
def field(tmp_path):
    return Machine(tmp_path / "field")


@pytest.fixture
def lab(tmp_path, field):
    """It and the field computer allow each other."""
    lab = Machine(tmp_path / "lab")
    lab.allow(field)
    field.allow(lab)
    return lab


@pytest.fixture
def stranger(tmp_path, field):
    """It knows the field computer's key, and is not allowed there."""
    stranger = Machine(tmp_path / "stranger")
    stranger.allow(field)
    return stranger


def gets_through(publisher, subscriber, message=None):
    message = message or End(random.getrandbits(40))
    publisher.send(message)
    while (received := subscriber.receive(0.02)) not in (None, message):
        pass
    return received == message


def is_obeyed(receiver, sender):
    sender.send(AddMark("now"))
    return receiver.drain()


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.9.1", "[::1]", "localhost", "LocalHost"])
def test_loopback_needs_no_keys(host):
    assert not Security().needs_keys(f"tcp://{host}:1")


@pytest.mark.parametrize(
    "host",
    ["0.0.0.0", "*", "[::]", "eth0", "192.0.2.1", "127.0.0.1.example", "127.0.0.1:0;192.0.2.1", ""],
)
def test_all_else_does_and_the_error_names_the_cure(host):
    with pytest.raises(InputError, match=r"`ohmscope keys`.*--insecure"):
        Security().needs_keys(f"tcp://{host}:1")
    assert not Security("insecure").needs_keys(f"tcp://{host}:1")


def test_transports_that_would_ignore_keys_are_refused(field):
    assert is_local("ipc:///tmp/frames")
    for address in ("udp://127.0.0.1:1", "inproc://frames"):
        with pytest.raises(InputError, match="like tcp://"):
            field.security.needs_keys(address)


@pytest.mark.parametrize("kind", [Publisher, Subscriber, CommandReceiver, CommandSender])
def test_no_socket_opens_without_the_keys_that_it_needs(kind):
    with pytest.raises(InputError, match="--secure needs keys"):
        kind("tcp://127.0.0.1:0", security=Security("secure"))


def test_the_key_is_found_among_others_and_the_wire_is_unreadable(field, lab, stranger, wait_until):
    lab.folder.revoke("field")
    lab.allow(stranger)
    lab.allow(field)
    with (
        Publisher(ANY_PORT, security=field.security) as publisher,
        Relay(publisher.address) as relay,
        Subscriber(relay.address, security=lab.security) as subscriber,
    ):
        mark = Mark(0, 0.0, "a patient's name")
        wait_until(lambda: gets_through(publisher, subscriber, mark))
    assert b"CURVE" in relay.carried
    assert b"patient" not in relay.carried


@pytest.mark.parametrize("listed", ["not at all", "view only", "under another's name"])
def test_a_client_takes_nothing_from_an_impostor(field, lab, stranger, wait_until, listed):
    stranger.allow(lab)
    if listed != "not at all":
        lab.allow(stranger, view_only=listed == "view only")
    if listed == "under another's name":
        lab.folder.allow("127.0.0.1", field.key)
    with (
        Publisher(ANY_PORT, security=stranger.security) as publisher,
        Subscriber(publisher.address, security=lab.security) as subscriber,
    ):
        while not subscriber.problem:
            assert not gets_through(publisher, subscriber)
        assert "Its key may not be allowed here" in subscriber.problem
        wait_until(lambda: stranger.has_heard("does not know ours"))


def test_a_neighbour_on_loopback_finds_out_that_it_needs_the_key(field, wait_until):
    neighbour = Security(keys=field.security.keys)
    with Publisher(ANY_PORT, security=field.security) as publisher:
        subscriber = Subscriber(publisher.address, security=neighbour)
        wait_until(lambda: gets_through(publisher, subscriber))
    with subscriber, Publisher(publisher.address) as plain:
        wait_until(lambda: gets_through(plain, subscriber))


def test_secure_never_falls_back_to_plain(lab):
    with (
        Publisher(ANY_PORT) as publisher,
        Subscriber(publisher.address, security=lab.security) as subscriber,
    ):
        while not subscriber.problem:
            assert not gets_through(publisher, subscriber)


@pytest.mark.parametrize("key", ["none", "unknown"])
def test_raw_clients_get_no_data_and_send_no_commands(field, lab, stranger, wait_until, key):
    with (
        Publisher(ANY_PORT, security=field.security) as publisher,
        CommandReceiver(ANY_PORT, security=field.security) as receiver,
        zmq.Context() as context,
    ):

        def raw(kind, address, machine):
            client = context.socket(kind)
            client.linger = 0
            if machine:
                client.curve_publickey, client.curve_secretkey = machine.folder.pair()
                client.curve_serverkey = bytes.fromhex(field.key)
            client.connect(address)
            if kind == zmq.SUB:
                client.subscribe(b"")
            else:
                with suppress(zmq.Again):
                    client.send(encode(AddMark(machine.name if machine else "")), zmq.NOBLOCK)
            return client

        outsider = stranger if key == "unknown" else None
        with (
            raw(zmq.SUB, publisher.address, outsider) as deaf,
            raw(zmq.PUSH, receiver.address, outsider),
        ):
            wait_until(
                lambda: field.has_heard(publisher.address) and field.has_heard(receiver.address)
            )
            assert not publisher.has_new_subscriber()
            with raw(zmq.SUB, publisher.address, lab) as good, raw(zmq.PUSH, receiver.address, lab):
                wait_until(lambda: publisher.send(End(1)) or good.poll(10))
                assert wait_until(receiver.drain) == [AddMark("lab")]
            assert not deaf.poll(20)
            assert not receiver.drain()


def test_garbage_and_idle_connections_hold_nobody_up(field, lab, wait_until):
    noise = random.Random(0)
    signature = b"\xff" + bytes(8) + b"\x7f"
    greeting = signature + b"\x03\x01" + b"CURVE".ljust(52, b"\0")
    openings = [
        b"",
        b"GET / HTTP/1.1\r\n\r\n",
        b"\x01\x00\x02\x00\x01",  # The protocol's first versions had no security, and subscribe so.
        signature + b"\x01\x02\x00\x00\x00\x01\x01",
        greeting + b"\x06" + b"\x7f" * 8,  # Claims a huge command.
        *(start + noise.randbytes(300) for start in (b"", greeting) for _ in range(20)),
    ]
    with Publisher(ANY_PORT, security=field.security) as publisher:
        place = ("127.0.0.1", int(publisher.address.rpartition(":")[2]))
        clients = [socket.create_connection(place) for _ in openings]
        for client, opening in zip(clients, openings, strict=True):
            client.sendall(opening)
        with Subscriber(publisher.address, security=lab.security) as subscriber:
            wait_until(lambda: gets_through(publisher, subscriber))
        for client in clients:
            client.setblocking(False)
            with client, suppress(OSError):
                assert b"OHMS" not in client.recv(2**16)


def test_allowing_and_revoking_need_no_restart(field, lab, stranger, wait_until):
    with (
        Publisher(ANY_PORT, security=field.security) as publisher,
        Subscriber(publisher.address, security=lab.security) as staying,
        Subscriber(publisher.address, security=stranger.security) as visitor,
    ):
        while not visitor.problem:
            assert not gets_through(publisher, visitor)
        cure = f"ohmscope keys allow NAME {stranger.key}"
        assert cure in visitor.problem
        assert field.has_heard(cure)

        field.allow(stranger)
        wait_until(lambda: gets_through(publisher, visitor))
        assert not visitor.problem
        assert stranger.has_heard("Connected to")

        field.folder.revoke("stranger")
        wait_until(lambda: not gets_through(publisher, visitor) and visitor.problem)
        wait_until(lambda: gets_through(publisher, staying))
        assert visitor.receive(0.05) is None
    assert field.has_heard("stranger is no longer allowed")
    assert sum(cure in text for text in field.heard) == 1


def test_a_client_stops_trusting_a_revoked_listener(field, lab, wait_until):
    with Publisher(ANY_PORT, security=field.security) as publisher:
        subscriber = Subscriber(publisher.address, security=lab.security)
        wait_until(lambda: gets_through(publisher, subscriber))
    lab.folder.revoke("field")
    with subscriber, Publisher(publisher.address, security=field.security) as publisher:
        wait_until(lambda: subscriber.receive(0.02) is None and subscriber.problem)
        assert not gets_through(publisher, subscriber)


def test_view_only_gets_data_and_loses_the_commands(field, lab, wait_until):
    with (
        Publisher(ANY_PORT, security=field.security) as publisher,
        CommandReceiver(ANY_PORT, security=field.security) as receiver,
        Subscriber(publisher.address, security=lab.security) as subscriber,
        CommandSender(receiver.address, security=lab.security) as sender,
    ):
        wait_until(lambda: is_obeyed(receiver, sender))
        field.allow(lab, view_only=True)
        wait_until(lambda: not is_obeyed(receiver, sender) and "no commands" in sender.problem)
        assert not sender.send(AddMark("late"))
        wait_until(lambda: gets_through(publisher, subscriber))


def test_a_damaged_list_lets_nobody_in(field, lab, wait_until):
    with Publisher(ANY_PORT, security=field.security) as publisher:
        with field.folder.allowed_file.open("a") as file:
            file.write("everyone\n")
        with Subscriber(publisher.address, security=lab.security) as subscriber:
            while not subscriber.problem:
                assert not gets_through(publisher, subscriber)
    assert field.has_heard("allowed.txt, line 2")


def test_a_gate_that_has_stopped_stays_shut(field, lab, monkeypatch):
    monkeypatch.setattr(gate.Gate, "_serve", lambda self: None)
    with (
        Publisher(ANY_PORT, security=field.security) as publisher,
        Subscriber(publisher.address, security=lab.security) as subscriber,
    ):
        assert not any(gets_through(publisher, subscriber) for _ in range(15))


@pytest.mark.parametrize("fault", ["cut", "silent"])
def test_both_links_come_back_after_a_break(field, lab, wait_until, fault):
    with (
        Publisher(ANY_PORT, security=field.security) as publisher,
        CommandReceiver(ANY_PORT, security=field.security) as receiver,
        Relay(publisher.address) as data,
        Relay(receiver.address) as commands,
        Subscriber(data.address, silence=0.3, security=lab.security) as subscriber,
        CommandSender(commands.address, silence=0.3, security=lab.security) as sender,
    ):
        wait_until(lambda: gets_through(publisher, subscriber))
        wait_until(lambda: is_obeyed(receiver, sender))
        data.state = commands.state = fault
        wait_until(lambda: not sender.send(AddMark("lost")) and not data.connections)
        receiver.drain()
        data.state = commands.state = "open"
        wait_until(lambda: gets_through(publisher, subscriber))
        assert AddMark("lost") not in wait_until(lambda: is_obeyed(receiver, sender))


def test_a_private_key_is_private_and_never_replaced(field):
    secret = field.folder.private_file.read_text()
    assert not field.folder.make_key()
    assert field.folder.private_file.read_text() == secret
    with pytest.raises(InputError, match="is the private key"):
        field.folder.allow("slip", secret.strip())
    if os.name == "posix":
        assert field.folder.private_file.stat().st_mode & 0o777 == 0o600
        field.folder.private_file.chmod(0o640)
        with pytest.raises(InputError, match="chmod 600"):
            field.folder.pair()


def test_complaints_are_few_however_many_the_causes():
    heard, now = [], 0
    tell = Sparing(heard.append, seconds=60, most=2, clock=lambda: now)
    for text in "aabcd":
        tell(text)
    now = 60
    tell("a")
    assert heard == list("aba")


@pytest.mark.parametrize("true", [0.0, 3600.0, -3600.0])
def test_a_clock_offset_is_told_from_a_lag(true):
    offset = ClockOffset()
    assert offset.add(true + 0.002, 0, awaited=True) == pytest.approx(true, abs=0.003)
    assert offset.add(true + 3, 1, awaited=True) == pytest.approx(true, abs=0.003)
    assert offset.add(true + 50, 100, awaited=False) == pytest.approx(true, abs=0.003)
    after_a_step = [offset.add(true + 9, now, awaited=True) for now in range(101, 133)]
    assert after_a_step[-1] == true + 9


def test_frames_of_another_clock_are_not_late(field, lab, make_frame, wait_until):
    with (
        Publisher(ANY_PORT, security=field.security) as publisher,
        FrameSubscriber(publisher.address, security=lab.security) as subscriber,
    ):
        old = make_frame(0)

        def fresh():
            publisher.send(old)
            frame = subscriber.receive(0.05)
            return frame and frame.received > time.time() - 60 and frame

        assert wait_until(fresh).time == old.time
    assert lab.has_heard("s behind this one")
