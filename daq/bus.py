"""ZeroMQ sockets that carry messages. Queues are bounded and no sender ever waits.

Each object belongs to one thread.
"""

from __future__ import annotations

import contextlib
import errno
import math
import time
from typing import Self

import zmq

from daq.addresses import host_of, is_local, with_host
from daq.commands import Command
from daq.dialler import Dialler
from daq.gate import Gate
from daq.messages import MAGIC, Message, MessageError, UnknownKindError, decode, encode
from daq.security import AUTOMATIC, Security
from firmware_protocol.errors import InputError
from firmware_protocol.limits import MAX_COMMAND_BYTES, MAX_MESSAGE_BYTES

BACKLOG = 2000
"""Messages queued for one subscriber, at each end. Beyond that it loses the newest."""

_LINGER_MILLISECONDS = 1000
_RECONNECT_MILLISECONDS = 25
_COMMAND_BACKLOG = 1000
_ATTEND_SECONDS = 0.05
_TOPICS = {MAGIC[:length] for length in range(len(MAGIC) + 1)}
"""The subscriptions that match every message."""

_NETWORK: dict[int, int] = {
    # The system ends a connection whose other end has vanished. ZeroMQ's own heartbeats do not
    # suit the streams: they would wait behind the queued messages of a subscriber that is busy.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 10,
    zmq.TCP_KEEPALIVE_INTVL: 5,
    zmq.TCP_KEEPALIVE_CNT: 4,
    zmq.TCP_MAXRT: 30_000,
    zmq.HANDSHAKE_IVL: 10_000,
    zmq.RECONNECT_IVL: 250,
}


class _Endpoint:
    def __init__(self, kind: int, address: str, options: dict[int, int]) -> None:
        # Only ending a context waits for queued messages to leave, so each socket has its own.
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(kind)
        host = host_of(address) if address.startswith("tcp://") else ""
        defaults: dict[int, int] = {
            zmq.LINGER: 0,
            zmq.RECONNECT_IVL: _RECONNECT_MILLISECONDS,
            zmq.IPV6: ":" in host,
        }
        for option, value in (defaults | ({} if is_local(address) else _NETWORK) | options).items():
            self._socket.setsockopt(option, value)
        # ZeroMQ binds to no name, and would ask the name service before it connects to this one.
        self.address = with_host(address, "127.0.0.1") if host.lower() == "localhost" else address
        self.bad_messages = 0
        self._unreadable = ""

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _take(self) -> bytes | None:
        try:
            return self._socket.recv(zmq.NOBLOCK)
        except zmq.Again:
            return None

    def _decoded(self, data: bytes) -> Message | None:
        try:
            message = decode(data)
        except UnknownKindError:
            return None
        except MessageError as error:
            self.bad_messages += 1
            self._unreadable = f"{self.address}: {error}"
            return None
        self._unreadable = ""
        return message


class _Listener(_Endpoint):
    def __init__(
        self, kind: int, address: str, options: dict[int, int], security: Security
    ) -> None:
        guarded = security.needs_keys(address)
        super().__init__(kind, address, options)
        self._gate: Gate | None = None
        self._bound = True
        if guarded:
            self._gate = Gate(self._socket, security, takes_commands=kind == zmq.PULL)
        try:
            self._socket.bind(self.address)
        except zmq.ZMQError as error:
            self.close()
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                raise InputError(
                    f"The address {address} is in use, probably by another ohmscope. "
                    "Stop that one, or choose another port."
                ) from None
            raise _bad_address("listen on", address, error) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        if self._gate is not None:
            self._gate.address = self.address
        elif not is_local(address):
            security.tell(f"Warning: {self.address} is open to anyone who can reach it.")

    def close(self) -> None:
        if self._gate is not None:
            self._gate.close()
            self._gate = None
        super().close()

    def _shut_out_revoked(self) -> None:
        """ZeroMQ cannot end one connection, so all are ended. The allowed ones come back."""
        if self._gate is None:
            return
        if self._gate.revoked and self._bound:
            self._socket.unbind(self.address)
            self._gate.revoked = self._bound = False
        if not self._bound:
            with contextlib.suppress(zmq.ZMQError):  # The port takes a moment to come free.
                self._socket.bind(self.address)
                self._bound = True


class _Caller(_Endpoint):
    def __init__(
        self, kind: int, address: str, options: dict[int, int], security: Security
    ) -> None:
        if "*" in address:
            raise InputError(f"Cannot connect to {address}: * is for listening. Give the number.")
        security.needs_keys(address)  # Raises while there is nothing to close.
        super().__init__(kind, address, options)
        self._dialler = Dialler(self._socket, self.address, security)
        try:
            self._dialler.start()
        except zmq.ZMQError as error:
            self.close()
            raise _bad_address("connect to", address, error) from None

    @property
    def problem(self) -> str:
        """Why the other end cannot be reached, or its last message not read; else empty."""
        return self._dialler.problem or self._unreadable

    @property
    def connected(self) -> bool:
        return self._dialler.connected

    def close(self) -> None:
        if not self._socket.closed:
            self._dialler.close()
        super().close()


class Publisher(_Listener):
    """Sends to every subscriber. One that falls `backlog` messages behind loses messages."""

    def __init__(
        self, address: str, *, backlog: int = BACKLOG, security: Security = AUTOMATIC
    ) -> None:
        super().__init__(
            zmq.XPUB,
            address,
            {
                zmq.XPUB_VERBOSE: 1,  # Report every join, not only the first.
                zmq.SNDHWM: backlog,
                zmq.LINGER: _LINGER_MILLISECONDS,
                zmq.MAXMSGSIZE: MAX_COMMAND_BYTES,
            },
            security,
        )
        self._topics: set[bytes] = set()
        self._joined = False

    def send(self, message: Message) -> None:
        self._shut_out_revoked()
        if not self._topics:
            self._take_notices()
        if self._topics:  # ZeroMQ would drop it, so it need not be encoded.
            self._socket.send(encode(message), zmq.NOBLOCK)

    def has_new_subscriber(self) -> bool:
        """Whether anyone has joined since the last call. They get all that is sent from now on."""
        self._shut_out_revoked()
        self._take_notices()
        joined, self._joined = self._joined, False
        return joined

    def _take_notices(self) -> None:
        """One comes for every join, and one when the last subscriber to a topic has left."""
        # Bounded, so that a flood of subscriptions cannot keep the sender from its frames.
        for _ in range(_COMMAND_BACKLOG):
            if self._socket.get(zmq.EVENTS) == zmq.POLLOUT or (notice := self._take()) is None:
                break
            if notice[1:] not in _TOPICS:
                continue
            if notice.startswith(b"\x01"):
                self._topics.add(notice[1:])
                self._joined = True
            elif notice.startswith(b"\x00"):
                self._topics.discard(notice[1:])


class Subscriber(_Caller):
    """Receives a publisher's messages, whichever of the two starts first.

    Publishers send a status a few times a second. After `silence` seconds without anything the
    connection is made afresh, since ZeroMQ does not notice every way in which one can die.
    """

    def __init__(
        self,
        address: str,
        *,
        backlog: int = BACKLOG,
        silence: float = 5.0,
        security: Security = AUTOMATIC,
    ) -> None:
        options: dict[int, int] = {zmq.RCVHWM: backlog, zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES}
        super().__init__(zmq.SUB, address, options, security)
        self._socket.subscribe(b"")
        self._silence = silence
        self._patience = -1
        self._heard = time.monotonic()

    def receive(self, timeout: float) -> Message | None:
        """The next message, or None after `timeout` seconds. Unreadable ones are skipped."""
        deadline = time.monotonic() + timeout
        while True:
            data = self._wait(min(timeout, _ATTEND_SECONDS))
            now = time.monotonic()
            if data is None or self._dialler.problem:
                self._dialler.attend()
            if data is not None:
                self._heard = now
                message = self._decoded(data)
                if message is not None or now > deadline + 0.05:
                    return message
            elif timeout <= _ATTEND_SECONDS:
                break
            timeout = deadline - now
        if now - self._heard > self._silence:
            self._dialler.renew()
            self._heard = time.monotonic()
        return None

    def _wait(self, timeout: float) -> bytes | None:
        """One blocking call: to poll first would add to every frame's latency."""
        milliseconds = math.ceil(1000 * max(0.0, timeout))
        if milliseconds != self._patience:
            self._socket.setsockopt(zmq.RCVTIMEO, milliseconds)
            self._patience = milliseconds
        try:
            return self._socket.recv()
        except zmq.Again:
            return None


class CommandReceiver(_Listener):
    """The driver's end: takes commands from any number of senders."""

    def __init__(self, address: str, *, security: Security = AUTOMATIC) -> None:
        options: dict[int, int] = {zmq.RCVHWM: _COMMAND_BACKLOG, zmq.MAXMSGSIZE: MAX_COMMAND_BYTES}
        super().__init__(zmq.PULL, address, options, security)

    def drain(self) -> list[Command]:
        """The commands that have arrived, without waiting."""
        self._shut_out_revoked()
        found: list[Command] = []
        # Bounded, so that a flood of commands cannot keep the driver from its frames.
        for _ in range(_COMMAND_BACKLOG):
            if not self._socket.get(zmq.EVENTS) or (data := self._take()) is None:
                break
            message = self._decoded(data)
            if isinstance(message, Command):
                found.append(message)
        return found


class CommandSender(_Caller):
    """A connection on which the driver's end is deaf for `silence` seconds is made afresh."""

    def __init__(
        self, address: str, *, silence: float = 5.0, security: Security = AUTOMATIC
    ) -> None:
        milliseconds = math.ceil(1000 * silence)
        super().__init__(
            zmq.PUSH,
            address,
            {
                # A command must not wait for a later driver: it would act at the wrong time.
                zmq.IMMEDIATE: 1,
                zmq.SNDHWM: _COMMAND_BACKLOG,
                zmq.LINGER: _LINGER_MILLISECONDS // 4,
                zmq.HEARTBEAT_IVL: milliseconds // 5,
                zmq.HEARTBEAT_TIMEOUT: milliseconds,
                zmq.HEARTBEAT_TTL: 2 * milliseconds,  # The driver then drops a dead sender.
                zmq.TCP_MAXRT: milliseconds,  # Nor may the system deliver one much later.
                zmq.MAXMSGSIZE: MAX_COMMAND_BYTES,
            },
            security,
        )

    def attend(self) -> None:
        """Call this often between commands, so that the link is ready for the next."""
        self._dialler.attend()
        self._socket.get(zmq.EVENTS)  # Lets ZeroMQ free what is left of old connections.

    def wait_until_connected(self, timeout: float) -> bool:
        """For scripts that send at once: connecting takes some milliseconds."""
        deadline = time.monotonic() + timeout
        while True:
            self.attend()
            wait = min(max(0.0, deadline - time.monotonic()), _ATTEND_SECONDS)
            ready = bool(self._socket.poll(math.ceil(1000 * wait), zmq.POLLOUT))
            if ready or not wait:
                return ready

    def send(self, command: Command) -> bool:
        """False if no driver is connected, or if the command is too large for one."""
        self.attend()
        data = encode(command)
        if len(data) > MAX_COMMAND_BYTES:
            return False
        try:
            self._socket.send(data, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True


def _bad_address(action: str, address: str, error: zmq.ZMQError) -> InputError:
    anywhere = ", with a number of this computer or 0.0.0.0 for all" * (action == "listen on")
    return InputError(
        f"Cannot {action} {address!r}: {zmq.strerror(error.errno or 0)}. "
        f"Write the address like tcp://127.0.0.1:5750{anywhere}."
    )
