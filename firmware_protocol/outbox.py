"""The bytes that a session has for its instrument."""

from __future__ import annotations


class Outbox:
    """Gives a `firmware_protocol.session.Session` its `outgoing`. The session adds to `_output`."""

    _output = b""

    def outgoing(self) -> bytes:
        data, self._output = self._output, b""
        return data
