"""The connecting end of a link: finds the other end's key, and never gives up."""

from __future__ import annotations

import contextlib
import math
import time

import zmq

from daq import handshakes
from daq.addresses import host_of, is_local, with_host
from daq.security import Security, Sparing
from firmware_protocol.errors import InputError

_NEXT_KEY_SECONDS = 0.03
"""For the last reports of one attempt to arrive, so that none is laid to the next."""
_NEXT_ROUND_SECONDS = 0.5
_ANSWER_SECONDS = 5.0
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Dialler:
    """ZeroMQ reconnects after a closed connection, but not after a refusal, and says nothing.

    The other end must hold the key that is listed under its host's name. Without such an entry it
    may hold our own, or any that is allowed to send commands. On loopback no key is tried first,
    and then those, since a process that listens to the network asks its neighbours for keys too.
    """

    def __init__(self, socket: zmq.Socket[bytes], address: str, security: Security) -> None:
        self._socket, self._address, self._security = socket, address, security
        self._needs_keys = security.needs_keys(address)
        loopback = _LOOPBACK_OF.get(host_of(address))
        self._target = with_host(address, loopback) if loopback else address
        self._tell = Sparing(security.tell, seconds=60.0)
        self._told = ""
        self._key: bytes | None = None
        self._untried: list[bytes | None] = []
        self._failed_rounds = 0
        self._dial_at, self._answer_by = math.inf, math.inf
        self.connected = False
        self.problem = ""
        """Why there is no connection, once that is known."""
        events = handshakes.SUCCEEDED | handshakes.REFUSED | handshakes.BROKEN | handshakes.CLOSED
        self._handshakes = handshakes.Handshakes(socket, events)

    @property
    def is_remote(self) -> bool:
        """Whether the other end may be another computer, also through a tunnel."""
        return self._key is not None or not is_local(self._target)

    def start(self) -> None:
        self._untried = self._candidates()
        self._dial(self._untried.pop(0))

    def attend(self) -> None:
        """Call often, and only when no received message is waiting: hanging up discards them."""
        failure, now = 0, time.monotonic()
        for event in self._handshakes.take():
            if self._dial_at < math.inf:
                continue
            if event == handshakes.SUCCEEDED and self._is_revoked():
                self.connected, failure = False, handshakes.BROKEN
                continue
            self.connected = event == handshakes.SUCCEEDED
            if self.connected:
                failure = 0
                self._succeed()
            elif event == handshakes.CLOSED:
                self._answer_by = now + _ANSWER_SECONDS
            elif failure != handshakes.REFUSED:
                failure = event
        if failure:
            self._fail(refused=failure == handshakes.REFUSED)
        elif now >= self._dial_at:
            self._dial_next()
        elif not self.connected and now >= self._answer_by:
            if self.is_remote:
                self._complain(f"No answer from {self._address}. Still trying.")
            self._redial()

    def renew(self) -> None:
        """Replace a connection that seems open, and may be dead."""
        if self.connected:
            self._redial()

    def close(self) -> None:
        self._handshakes.close()

    def _candidates(self) -> list[bytes | None]:
        """The keys that the other end may have. None stands for no encryption."""
        plain: list[bytes | None] = [] if self._needs_keys else [None]
        if plain and (self._security.mode == "insecure" or not self._failed_rounds):
            return plain
        if plain and not self._security.folder.has_key():
            return plain
        return [*self._trusted_keys(), *plain]

    def _is_revoked(self) -> bool:
        """ZeroMQ reconnects with the key that it has. A list that is damaged revokes nothing."""
        with contextlib.suppress(InputError):
            return self._key is not None and self._key not in self._trusted_keys()
        return False

    def _trusted_keys(self) -> list[bytes]:
        folder, host = self._security.folder, host_of(self._address).lower()
        self._pair, peers = folder.pair(), folder.peers()
        named = [bytes.fromhex(peer.key) for peer in peers if peer.name.lower() == host]
        keys = [bytes.fromhex(peer.key) for peer in peers if not peer.view_only]
        keys.insert(0 if is_local(self._target) else len(keys), self._pair[0])
        return [*dict.fromkeys(named or keys)]

    def _dial(self, key: bytes | None) -> None:
        if key is not None:
            self._socket.setsockopt(zmq.CURVE_PUBLICKEY, self._pair[0])
            self._socket.setsockopt(zmq.CURVE_SECRETKEY, self._pair[1])
            self._socket.setsockopt(zmq.CURVE_SERVERKEY, key)
        elif self._key is not None:
            self._socket.setsockopt(zmq.CURVE_SERVER, 0)  # Back to no mechanism.
        self._key = key
        self._socket.connect(self._target)
        self._dial_at, self._answer_by = math.inf, time.monotonic() + _ANSWER_SECONDS

    def _dial_next(self) -> None:
        try:
            self._untried = self._untried or self._candidates()
        except InputError as error:
            self._complain(str(error))
            self._untried = [self._key]
        self._dial(self._untried.pop(0))

    def _hang_up(self) -> None:
        self.connected = False
        with contextlib.suppress(zmq.ZMQError):  # After a refusal, ZeroMQ has done it already.
            self._socket.disconnect(self._target)

    def _redial(self) -> None:
        self._hang_up()
        self._dial(self._key)

    def _succeed(self) -> None:
        if self._told:
            self._security.tell(f"Connected to {self._address}.")
        self._untried, self._failed_rounds, self._told, self.problem = [], 0, "", ""

    def _fail(self, *, refused: bool) -> None:
        self._hang_up()
        if refused:
            self._untried = [self._key]  # Only the holder of this key could have answered.
            commands = self._socket.type == zmq.PUSH
            self._complain(
                f"{self._address} {'takes no commands from' if commands else 'does not allow'} "
                f"this machine's key. To change that, run there: ohmscope keys allow NAME "
                f"{self._pair[0].hex()}"
                if self._key is not None
                else f"{self._address} refuses this machine. Check the address."
            )
        elif not self._untried:
            self._failed_rounds += 1
            if self._failed_rounds > 2:  # A process that ends in mid-handshake spoils one.
                self._complain(self._mismatch())
        patient = refused or (not self._untried and self._failed_rounds > 1)
        self._dial_at = time.monotonic() + (_NEXT_ROUND_SECONDS if patient else _NEXT_KEY_SECONDS)
        self._answer_by = math.inf

    def _mismatch(self) -> str:
        start = f"{self._address} breaks off each connection."
        if self._security.mode == "insecure":
            return f"{start} It may need keys: leave out --insecure, and run `ohmscope keys`."
        return (
            f"{start} Its key may not be allowed here: run `ohmscope keys` on both machines and do "
            "as it says. Or it uses no keys, or it is not ohmscope."
        )

    def _complain(self, problem: str) -> None:
        """Told once an outage, or as soon as is allowed if the link comes and goes."""
        self.problem = problem
        if problem != self._told and self._tell(problem):
            self._told = problem
