"""The listening end of an encrypted link: lets in the allowed keys, and no others."""

from __future__ import annotations

import contextlib
import math
import threading
import time

import zmq

from daq import handshakes
from daq.keys import Peer
from daq.security import Security, Sparing
from firmware_protocol.errors import InputError

_POLL_MILLISECONDS = 50
_REVIEW_SECONDS = 0.5
_SEARCH_SECONDS = 5.0
"""A client tries the keys it knows in turn, so failures count only if no success follows."""


class Gate:
    """Answers ZeroMQ's authentication requests (ZAP) on a thread, so the owner never waits.

    ZeroMQ admits any key while nothing is bound to the ZAP address. So a gate is made before its
    socket binds, and is closed only with it. Should the thread fail, handshakes go unanswered.
    """

    def __init__(
        self, socket: zmq.Socket[bytes], security: Security, *, takes_commands: bool
    ) -> None:
        self._folder, self._takes_commands = security.folder, takes_commands
        self.address = ""
        """For the messages. The owner sets it, since a free port is known only once bound."""
        self._tell, self._tell_sparingly = security.tell, Sparing(security.tell)
        public, secret = self._folder.pair()
        self._own = Peer("this machine", public.hex())
        self._socket = socket
        socket.setsockopt(zmq.CURVE_SECRETKEY, secret)
        socket.setsockopt(zmq.CURVE_SERVER, 1)
        socket.setsockopt(zmq.ZAP_DOMAIN, b"ohmscope")
        self._requests = socket.context.socket(zmq.REP)
        self._requests.bind("inproc://zeromq.zap.01")
        self._handshakes = handshakes.Handshakes(socket, handshakes.SUCCEEDED | handshakes.BROKEN)
        self._admitted: dict[str, Peer] = {}
        self._failing_since = math.inf
        self.revoked = False
        """Set when a key that was let in is no longer allowed. The owner acts, and clears it."""
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="gate", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Closes the guarded socket too."""
        self._closing = True
        self._thread.join()
        self._handshakes.close()
        self._socket.close()
        self._requests.close(linger=0)

    def _serve(self) -> None:
        poller, review_due = zmq.Poller(), 0.0
        for socket in (self._requests, self._handshakes.socket):
            poller.register(socket, zmq.POLLIN)
        while not self._closing:
            asked = self._requests in dict(poller.poll(_POLL_MILLISECONDS))
            self._note_failures()
            if asked:
                self._failing_since = math.inf  # The client has found our key.
                self._answer(self._requests.recv_multipart())
            if time.monotonic() >= review_due:
                review_due = time.monotonic() + _REVIEW_SECONDS
                self._review()

    def _answer(self, request: list[bytes]) -> None:
        version, number, _, origin, _, mechanism, *credentials = request
        key = credentials[0].hex() if mechanism == b"CURVE" else ""
        try:
            peer = self._listed().get(key)
        except InputError as error:
            peer = self._own if key == self._own.key else None
            self._say(f"No other machine is let in. {error}")
        else:
            if peer is None:
                self._say(
                    f"Refused {origin.decode(errors='replace')} at {self.address}: its "
                    f"key is not allowed. If it is yours, run `ohmscope keys allow NAME {key}`."
                )
        if admit := self._permits(peer):
            assert peer is not None
            self._admitted[key] = peer
        self._requests.send_multipart([version, number, b"200" if admit else b"400", b"", b"", b""])

    def _listed(self) -> dict[str, Peer]:
        return {peer.key: peer for peer in [*self._folder.peers(), self._own]}

    def _permits(self, peer: Peer | None) -> bool:
        return peer is not None and not (self._takes_commands and peer.view_only)

    def _review(self) -> None:
        try:
            listed = self._listed() if self._admitted else {}
        except InputError as error:
            self._say(f"No other machine is let in. {error}")
            return  # A slip in editing the list should not take the images from a bedside.
        for key, peer in list(self._admitted.items()):
            if not self._permits(listed.get(key)):
                del self._admitted[key]
                self.revoked = True
                news = f"{peer.name} is no longer allowed at {self.address}."
                self._say(news, always=True)

    def _note_failures(self) -> None:
        now = time.monotonic()
        for event in self._handshakes.take():
            succeeded = event == handshakes.SUCCEEDED
            self._failing_since = math.inf if succeeded else min(self._failing_since, now)
        if now - self._failing_since > _SEARCH_SECONDS:
            self._failing_since = math.inf
            self._say(
                f"Turned away a client at {self.address}: it uses no key, or does not "
                "know ours. If it is yours, run there the line that `ohmscope keys` prints here."
            )

    def _say(self, text: str, *, always: bool = False) -> None:
        with contextlib.suppress(Exception):  # The gate must outlast whoever listens to it.
            (self._tell if always else self._tell_sparingly)(text)
