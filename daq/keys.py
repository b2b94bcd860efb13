"""A machine's folder of keys: its own private one, and the public ones of those that it allows."""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from firmware_protocol.errors import InputError

_KEY = re.compile(r"[0-9a-fA-F]{64}")
"""Hexadecimal, because ZeroMQ's own Z85 cannot be pasted into a shell."""
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,252}")
_LINE = re.compile(rf"({_KEY.pattern})\s+(control|view)\s+({_NAME.pattern})")
_MOST_BYTES = 2**20


@dataclass(frozen=True)
class Peer:
    name: str
    key: str
    view_only: bool = False
    """It gets frames and images, and may not send commands."""


@dataclass(frozen=True)
class KeyFolder:
    """The files are read at each call, so that a change needs no restart."""

    path: Path

    @classmethod
    def at(cls, path: str | Path | None) -> KeyFolder:
        """Without a path, the folder in OHMSCOPE_KEYS or else the user's own."""
        import platformdirs

        chosen = path or os.environ.get("OHMSCOPE_KEYS")
        return cls(Path(chosen) if chosen else platformdirs.user_config_path("ohmscope") / "keys")

    @property
    def private_file(self) -> Path:
        return self.path / "private.key"

    @property
    def allowed_file(self) -> Path:
        return self.path / "allowed.txt"

    def has_key(self) -> bool:
        return os.path.lexists(self.private_file)

    def make_key(self) -> bool:
        """False if there is one already, which is kept."""
        if self.has_key():
            return False
        secret = z85.decode(zmq.curve_keypair()[1])
        with self._writing():
            try:
                _write_new(self.private_file, f"{secret.hex()}\n", 0o600)
            except FileExistsError:
                return False
        return True

    def pair(self) -> tuple[bytes, bytes]:
        """The public and the private key."""
        path = self.private_file
        text = _read(path).strip()
        if not _KEY.fullmatch(text):
            raise InputError(
                f"{path} holds no key. Restore it, or delete it and run `ohmscope keys`."
            )
        if os.name == "posix" and path.stat().st_mode & 0o077:
            raise InputError(f"{path} is open to other users. Run `chmod 600` on it.")
        secret = bytes.fromhex(text)
        return z85.decode(zmq.curve_public(z85.encode(secret))), secret

    def public_key(self) -> str:
        return self.pair()[0].hex()

    def peers(self) -> list[Peer]:
        if not os.path.lexists(self.allowed_file):
            return []
        found = []
        for number, line in enumerate(_read(self.allowed_file).splitlines(), 1):
            if not (entry := line.partition("#")[0].strip()):
                continue
            # The line is not quoted: it may be a private key that was pasted by mistake.
            if not (match := _LINE.fullmatch(entry)):
                raise InputError(
                    f"{self.allowed_file}, line {number}: expected a key of 64 hexadecimal "
                    "digits, control or view, and a name. Correct or delete the line."
                )
            found.append(Peer(match[3], match[1].lower(), match[2] == "view"))
        return found

    def allow(self, name: str, key: str, *, view_only: bool = False) -> Peer:
        """Add a key, or change the name or the permission of one that is listed."""
        if not _KEY.fullmatch(key):
            raise InputError(
                "A key is 64 hexadecimal digits. Run `ohmscope keys` on the other machine, and "
                "copy the line that it prints."
            )
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r:.60} cannot name a key. Begin with a letter or a digit, and go on with "
                "those or . _ : -"
            )
        peer = Peer(name, key.lower(), view_only)
        if self.has_key() and peer.key == self.pair()[1].hex():
            raise InputError("That is the private key. `ohmscope keys` prints the public one.")
        others = [other for other in self.peers() if other.key != peer.key]
        if any(other.name.lower() == name.lower() for other in others):
            raise InputError(
                f"Another key is allowed as {name}. Choose another name, or first run "
                f"`ohmscope keys revoke {name}`."
            )
        self._store([*others, peer])
        return peer

    def revoke(self, name_or_key: str) -> Peer:
        peers = self.peers()
        for peer in peers:
            if name_or_key.lower() in (peer.name.lower(), peer.key):
                self._store(other for other in peers if other.key != peer.key)
                return peer
        raise InputError(
            f"{self.allowed_file} has no key of that name. `ohmscope keys list` shows them."
        )

    def _store(self, peers: Iterable[Peer]) -> None:
        """In one step, since a running driver may read the list at any moment."""
        lines = (f"{p.key} {'view' if p.view_only else 'control'} {p.name}\n" for p in peers)
        draft = self.path / f".allowed-{uuid.uuid4().hex}"
        with self._writing():
            _write_new(draft, "".join(lines), 0o644)
            draft.chmod(0o644)  # Whatever root's umask, a service must still be able to read it.
            draft.replace(self.allowed_file)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. Give --keys another folder."
            ) from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_BYTES).decode("utf-8-sig", "replace")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Run this as its owner, or give --keys "
            "another folder."
        ) from error


def _write_new(path: Path, text: str, mode: int) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
    except OSError:
        path.unlink()
        raise
