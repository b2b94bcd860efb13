"""ZeroMQ's reports of how a socket's connections begin and end."""

from __future__ import annotations

from collections.abc import Iterator

import zmq
from zmq.utils.monitor import parse_monitor_message

SUCCEEDED = zmq.EVENT_HANDSHAKE_SUCCEEDED
REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
BROKEN = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
"""The ends differ on the key or on encryption itself, or one is no ZeroMQ, or it went away."""
CLOSED = zmq.EVENT_DISCONNECTED

_ADDRESS = "inproc://handshakes"


class Handshakes:
    """For the only watched socket of a context."""

    def __init__(self, watched: zmq.Socket[bytes], events: int) -> None:
        self._watched = watched
        watched.monitor(_ADDRESS, events)
        self.socket = watched.context.socket(zmq.PAIR)
        # ZeroMQ stops all traffic of a context while this queue is full or has no reader.
        self.socket.setsockopt(zmq.RCVHWM, 0)
        self.socket.connect(_ADDRESS)

    def take(self) -> Iterator[int]:
        while self.socket.getsockopt(zmq.EVENTS) == zmq.POLLIN | zmq.POLLOUT:
            yield int(parse_monitor_message(self.socket.recv_multipart())["event"])

    def close(self) -> None:
        self._watched.disable_monitor()
        self.socket.close(linger=0)
