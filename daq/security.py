"""Which links are encrypted, and with whose keys."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import zmq

from daq.addresses import is_local
from daq.keys import KeyFolder
from firmware_protocol.errors import InputError


@dataclass(frozen=True)
class Security:
    mode: Literal["auto", "secure", "insecure"] = "auto"
    """With "auto", every link that can leave this computer needs keys."""
    keys: str | None = None
    """Their folder, if not the default one."""
    tell: Callable[[str], None] = lambda text: None
    """Hears of refusals and of lost links, from any thread."""

    @property
    def folder(self) -> KeyFolder:
        return KeyFolder.at(self.keys)

    def needs_keys(self, address: str) -> bool:
        """Raises `InputError` if it does and they cannot be used."""
        if self.mode == "insecure" or (self.mode == "auto" and is_local(address)):
            return False
        if not address.startswith(("tcp://", "ipc://")):
            # ZeroMQ would ignore the keys on its other transports.
            raise InputError(f"Cannot use {address!r}. Write it like tcp://127.0.0.1:5750.")
        folder = self.folder
        if self.mode == "secure":
            need, way_out = "--secure needs keys", "leave out --secure"
        else:
            need = f"{address} is beyond loopback, so the link needs keys"
            way_out = "give --insecure at both ends, which lets anyone read and command"
        if not zmq.has("curve"):
            raise InputError(
                f"{need}, but this pyzmq lacks CURVE. Install its wheel, or {way_out}."
            )
        if not folder.has_key():
            raise InputError(
                f"{need}, and there are none in {folder.path}. Run `ohmscope keys` on each machine "
                f"and do as it says, or {way_out}."
            )
        folder.pair()
        folder.peers()
        return True


AUTOMATIC = Security()


class Sparing:
    """Passes on each text once in `seconds`, and only the first `most` different ones."""

    def __init__(
        self,
        tell: Callable[[str], None],
        seconds: float = 600.0,
        most: int = 10,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._tell, self._seconds, self._most, self._clock = tell, seconds, most, clock
        self._told: dict[str, float] = {}

    def __call__(self, text: str) -> bool:
        """Whether it was passed on."""
        now = self._clock()
        self._told = {old: at for old, at in self._told.items() if now - at < self._seconds}
        if text in self._told or len(self._told) >= self._most:
            return False
        self._told[text] = now
        self._tell(text)
        return True
