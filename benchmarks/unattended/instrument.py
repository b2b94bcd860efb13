"""The simulated chest on a cable that can be spoiled, with a ledger of every frame it sent."""

from __future__ import annotations

import hashlib
import math
import threading
import time
from array import array
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from firmware_protocol.native.messages import COUNTER_MODULUS
from firmware_protocol.options import DEFAULT_FREQUENCY
from firmware_protocol.session import Measurement
from simulator.body import Body
from simulator.devices.native import NativeDevice
from simulator.electronics import Electronics, Sampler
from simulator.links import TerminalLink
from simulator.scenes import load_scene

BYTE_FAULTS = ("flipped bytes", "dropped bytes", "repeated bytes")
_HIT_SHARE = 0.3
_BUFFER_BYTES = 2**24
"""9 s at 1,000 frames/s, since the device has to share its cores with what it tests."""
_SHORTEST_TURN, _LONGEST_TURN = 0.008, 0.02
"""Seconds. Fast frames leave in bunches, as they do from a USB adapter."""


def fingerprint(voltages: NDArray[Any], contact_impedances: NDArray[Any]) -> int:
    """Of the exact values. Noise makes it differ for every frame."""
    values = np.concatenate([voltages.ravel(), contact_impedances]).astype(np.complex64)
    return int.from_bytes(hashlib.blake2b(values.tobytes(), digest_size=8).digest())


@dataclass
class Ledger:
    """One entry for each frame that the device measured, in order."""

    fingerprints: array[int] = field(default_factory=lambda: array("Q"))
    times: array[float] = field(default_factory=lambda: array("d"))
    """When it was due, on the monotonic clock."""
    spoiled: set[int] = field(default_factory=set)
    """Those whose bytes were damaged, or that were measured with the cable out."""
    counts: Counter[str] = field(default_factory=Counter)


class _Device(NativeDevice):
    """The scene goes on across starts, and every second start counts from just below the wrap."""

    def __init__(self, body: Body, seed: int, ledger: Ledger) -> None:
        super().__init__(body, Electronics(seed))
        self.wild_values: tuple[float, ...] = ()
        self._ledger, self._random = ledger, np.random.default_rng(seed)
        self._starts = self._first_counter = 0
        self._began = math.nan

    def measure(self, sampler: Sampler, number: int, began: float) -> Measurement:
        ledger = self._ledger
        if began != self._began:
            self._began, self._starts = began, self._starts + 1
            self._first_counter = -int(self._random.integers(2, 40)) * (self._starts % 2)
        frame = sampler.frame(len(ledger.times))
        voltages, counter = frame.voltages, (self._first_counter + number) % COUNTER_MODULUS
        if self.wild_values:
            voltages = voltages.copy()
            places = self._random.integers(voltages.size, size=self._random.integers(1, 200))
            voltages.flat[places] = self._random.choice(self.wild_values, len(places))
            ledger.counts["frames with NaN or infinity"] += 1
        ledger.counts["counter wraps"] += counter == 0 and number > 0
        ledger.fingerprints.append(fingerprint(voltages, frame.contact_impedances))
        ledger.times.append(began + number * sampler.period)
        seconds = number * sampler.period
        return replace(frame, counter=counter, device_time=seconds, voltages=voltages)


class Instrument:
    """Serves in a thread. `port` is a link to its pseudo-terminal, as udev makes for an adapter."""

    def __init__(self, port: Path, seed: int) -> None:
        self.port, self.ledger = port, Ledger()
        self.byte_fault: str | None = None
        self.plugged = True
        self._body = Body(load_scene("chest"), 16)
        self._body.prepare([DEFAULT_FREQUENCY])
        self.device = _Device(self._body, seed, self.ledger)
        self._random = np.random.default_rng([seed, 1])
        self._unsent = bytearray()
        self._link: TerminalLink | None = None
        self._move_plug()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def sent(self) -> int:
        return len(self.ledger.times)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join()
        self.plugged = False
        self._move_plug()

    def _move_plug(self) -> None:
        if self.plugged and self._link is None:
            self._link = TerminalLink()
            self.port.symlink_to(self._link.port)
        elif not self.plugged and self._link is not None:
            self.port.unlink()
            self._link.close()
            self._link = None
            self._unsent.clear()

    def _serve(self) -> None:
        device, ledger = self.device, self.ledger
        while not self._closing.is_set():
            self._move_plug()
            link = self._link
            wait = min(max(device.next_due() - time.monotonic(), _SHORTEST_TURN), _LONGEST_TURN)
            if link is None:
                time.sleep(wait)
            data = link.read(wait, wake_to_write=bool(self._unsent)) if link else b""
            now, was_measuring = time.monotonic(), device.measuring
            answers = device.receive(data, now)
            if was_measuring and not device.measuring:
                ledger.counts["stops asked for" if data else "stops for want of a host"] += 1
            self._unsent += b"".join(answers)
            for packet in device.frames(now):
                if link is None:
                    ledger.spoiled.add(self.sent - 1)
                elif len(self._unsent) < _BUFFER_BYTES:
                    self._unsent += self._through_the_cable(packet)
            del self._unsent[: link.write(self._unsent) if link else None]

    def _through_the_cable(self, packet: bytes) -> bytes:
        fault = self.byte_fault
        if fault is None or self._random.random() >= _HIT_SHARE:
            return packet
        start = int(self._random.integers(len(packet)))
        stop = start + int(self._random.choice([1, 2, 64]))
        if fault == "repeated bytes" and self._random.random() < 0.3:
            self.ledger.counts["frames sent twice"] += 1
            return packet + packet
        self.ledger.spoiled.add(self.sent - 1)
        flipped = bytes(byte ^ (1 << int(self._random.integers(8))) for byte in packet[start:stop])
        pieces = dict(zip(BYTE_FAULTS, (flipped, b"", 2 * packet[start:stop]), strict=True))
        return packet[:start] + pieces[fault] + packet[stop:]
