"""Sciospec messages: `TAG LENGTH payload TAG`, big-endian, with no checksum and no escapes."""

from __future__ import annotations

import re
import struct
from enum import IntEnum
from typing import NamedTuple

STATUS, DEVICE_INFO = 0x18, 0xD1
SET, GET, SET_OUTPUT, GET_OUTPUT, MEASURE = 0xB0, 0xB1, 0xB2, 0xB3, 0xB4

GROUP = 16
"""Channels in a data message."""
GROUP_BYTES = 8 * GROUP
MAX_GROUPS = 8
CLOCK_MODULUS = 2**32
"""Milliseconds."""


class Status(IntEnum):
    """Any other code is taken to mean lost data: the sources disagree on which one does."""

    MALFORMED = 0x01
    INCOMPLETE = 0x02
    BOOTED = 0x04
    CLIENT_CONNECTED = 0x11
    NOT_DONE = 0x81
    UNKNOWN_COMMAND = 0x82
    DONE = 0x83
    READY = 0x84


class Setting(IntEnum):
    """The first byte of `SET`, of `GET` and of its answer."""

    CLEAR = 0x01
    BURST = 0x02
    RATE = 0x03
    FREQUENCIES = 0x04
    CURRENT = 0x05
    INJECTION = 0x06
    MODE = 0x08
    GAIN = 0x09
    SWITCHES = 0x0C
    INPUT_RANGE = 0x0D


class Output(IntEnum):
    """The optional fields of a data message, in their order."""

    PAIR = 1
    ROW = 2
    TIME = 3


class Message(NamedTuple):
    tag: int
    payload: bytes = b""

    def encode(self) -> bytes:
        return bytes([self.tag, len(self.payload), *self.payload, self.tag])


class Data(NamedTuple):
    """The potentials of one channel group, for one injection and one frequency."""

    group: int
    """From 1."""
    pair: tuple[int, int] | None
    row: int | None
    """The frequency, from 0."""
    milliseconds: int | None
    """Each group has a clock of its own."""
    potentials: bytes
    """`GROUP` values of NumPy's type ">c8"."""

    def encode(self) -> bytes:
        fields = [bytes([self.group, *(self.pair or ())])]
        for value, size in ((self.row, 2), (self.milliseconds, 4)):
            fields.append(b"" if value is None else value.to_bytes(size, "big"))
        return Message(MEASURE, b"".join([*fields, self.potentials])).encode()


START, STOP = Message(MEASURE, b"\x01"), Message(MEASURE, b"\x00")

# With other lengths, the fields could be either of two sets.
_BARE, _WITHOUT_ROW, _FULL = 0x81, 0x87, 0x89
_FULL_HEADER = struct.Struct(">BBBHI")
_FULL_MESSAGE = struct.Struct(">2xBBBHI128sx")
_FULL_RUN = re.compile(rb"(?s)(?:\xb4\x89.{137}\xb4(?=\xb4))+")
"""Nearly all traffic: whole data messages, each followed by the start of another."""
_HEADER_WITHOUT_ROW = struct.Struct(">BBBI")

# Stating the lengths that a tag can have makes a false start in damaged data rare.
_FROM_DEVICE = re.compile(
    rb"\xb4[\x81\x87\x89]|\x18\x01|\xb1[^\x00][\x02-\x0d]|\xb3\x02|[\xbe\xd1\xd2][\x01-\x40]"
)
_FROM_HOST = re.compile(rb"[\x90\xa1\xb0-\xb4\xbd\xbe\xd1\xd2][\x00-\x10]")
_LONGEST_START = 3


class Decoder:
    """Bytes in pieces of any size to messages. It holds at most one unfinished message."""

    def __init__(self, *, from_host: bool = False) -> None:
        self.damaged_packets = 0
        """Runs of bytes that were no message."""
        self._starts = _FROM_HOST if from_host else _FROM_DEVICE
        self._pending = b""
        self._in_step = True

    def feed(self, data: bytes) -> list[Message | Data]:
        """Feed b"" when the line is quiet: that releases a message held for the byte after it."""
        buffer, place = self._pending + data, 0
        size = len(buffer)
        messages: list[Message | Data] = []
        while place < size:
            if run := _FULL_RUN.match(buffer, place):
                rows = _FULL_MESSAGE.iter_unpack(run[0])
                # Twice as fast as calling the class.
                new = tuple.__new__
                messages += [new(Data, (g, (a, b), row, t, v)) for g, a, b, row, t, v in rows]
                self._in_step, place = True, run.end()
            found = self._starts.search(buffer, place)
            start = found.start() if found else max(place, size - _LONGEST_START + 1)
            if start > place:
                self._lose_step()
                place = start
            if not found or (end := start + buffer[start + 1] + 2) >= size:
                break
            tag, length = buffer[start], buffer[start + 1]
            whole = buffer[end] == tag
            if whole and length >= _BARE and buffer[end - 1] == tag:
                # If a byte was dropped, the next message's opening tag passes for the closing one.
                if end + 1 == size and data:
                    break
                whole = end + 1 == size or buffer[end + 1] != length
            if not whole:
                self._lose_step()
                place += 1
                continue
            if tag == MEASURE and length >= _BARE:
                messages.append(_data(buffer, start + 2, end))
            else:
                messages.append(Message(tag, buffer[start + 2 : end]))
            self._in_step, place = True, end + 1
        self._pending = buffer[place:]
        return messages

    def _lose_step(self) -> None:
        self.damaged_packets += self._in_step
        self._in_step = False


def _data(buffer: bytes, start: int, end: int) -> Data:
    potentials = buffer[end - GROUP_BYTES : end]
    if end - start == _FULL:
        group, a, b, row, milliseconds = _FULL_HEADER.unpack_from(buffer, start)
        return Data(group, (a, b), row, milliseconds, potentials)
    if end - start == _WITHOUT_ROW:
        group, a, b, milliseconds = _HEADER_WITHOUT_ROW.unpack_from(buffer, start)
        return Data(group, (a, b), None, milliseconds, potentials)
    return Data(buffer[start], None, None, None, potentials)
