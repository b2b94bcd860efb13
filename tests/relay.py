"""A TCP relay on loopback, which stands for a network that breaks."""

import select
import socket
import threading
from contextlib import suppress


class Relay:
    """`state` is "open", "cut" (connections are closed) or "silent" (all bytes vanish).

    A connection that has met silence stays open and dead, as after the reboot of a router.
    """

    def __init__(self, target):
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.state = "open"
        self.carried = bytearray()
        """The first bytes that have passed."""
        self.dead = []
        self._partners = {}
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.state = None
        self._thread.join()
        for end in (self._server, *self._partners, *self.dead):
            end.close()

    @property
    def connections(self):
        return len(self._partners) // 2

    def _serve(self):
        while self.state:
            if self.state == "silent":
                self.dead += self._partners
                self._partners.clear()
            elif self.state == "cut":
                while self._partners:
                    self._partners.popitem()[0].close()
            for end in select.select([self._server, *self._partners], [], [], 0.02)[0]:
                if end is self._server:
                    self._accept()
                elif end in self._partners:
                    self._carry(end)

    def _accept(self):
        near = self._server.accept()[0]
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
        else:
            self._partners |= {near: far, far: near}

    def _carry(self, end):
        with suppress(OSError):
            if data := end.recv(2**16):
                if len(self.carried) < 2**16:
                    self.carried += data
                self._partners[end].sendall(data)
                return
        partner = self._partners.pop(end)
        del self._partners[partner]
        end.close()
        partner.close()
