"""What the campaign does to a running chain. Each fault returns once the chain is whole again."""

from __future__ import annotations

import math
import resource
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
import psutil

from benchmarks.unattended.chain import Chain, TrialError, Watcher
from benchmarks.unattended.instrument import BYTE_FAULTS, Instrument

_EARLY_KILL_SHARE = 0.1


class Faults:
    """`longest` is the most seconds that a fault lasts where nothing else ends it."""

    def __init__(
        self, chain: Chain, instrument: Instrument, watcher: Watcher, seed: int, longest: float
    ) -> None:
        self._chain, self._instrument, self._watcher = chain, instrument, watcher
        self._random, self._longest = np.random.default_rng([seed, 2]), longest
        self.clock_steps: list[float] = []
        self.early_kills = 0
        """Further kills, of a role that was still loading."""
        self.current_off_seconds: list[float] = []
        """After each kill of the supervisor."""
        self.of_processes: dict[str, Callable[[], None]] = {
            "kill -9 driver": self._kill_driver,
            "kill -9 reconstruction": partial(self._kill, "recon"),
            "kill -9 viewer": partial(self._kill, "viewer"),
            "kill -9 supervisor": self._kill_supervisor,
            "SIGSTOP driver": partial(self._suspend, "driver"),
            "SIGSTOP reconstruction": partial(self._suspend, "recon"),
            "SIGSTOP viewer": partial(self._suspend, "viewer"),
            "SIGSTOP supervisor": self._suspend_supervisor,
        }
        self.others: dict[str, Callable[[], None]] = {
            **{fault: partial(self._spoil_bytes, fault) for fault in BYTE_FAULTS},
            "unplugged": self._unplug,
            "driver killed while unplugged": partial(self._unplug, kill=True),
            "driver killed twice": self._kill_driver_twice,
            "clock set forward": partial(self._set_clock, 1),
            "clock set back": partial(self._set_clock, -1),
            "NaN and infinity": self._send_wild_values,
            "reconstruction and viewer stall": partial(self._suspend_supervisor, "recon", "viewer"),
            "disk full": self._fill_disk,
            "disk refuses writes": self._refuse_writes,
            "disk slow": self._slow_disk,
        }

    def await_recovery(self) -> None:
        """Until new frames are recorded and imaged, a viewer listens and a standby has loaded."""
        chain, watcher = self._chain, self._watcher
        watcher.driver, images = None, watcher.valid_images
        chain.until(lambda: watcher.valid_images > images + 5, "images")
        frames = chain.until(lambda: watcher.driver, "a status").frames
        chain.until(lambda: self._has_recorded(frames), "the recording to go on")
        chain.until(self._viewer_listens, "the viewer")
        chain.until(self._standby_is_idle, "the standby")

    def _has_recorded(self, frames: int) -> bool:
        status = self._watcher.driver
        return status is not None and status.recorded_frames > frames and not status.problem

    def _viewer_listens(self) -> bool:
        return any(self._chain.is_linked(each, "images") for each in self._chain.workers("viewer"))

    def _standby_is_idle(self) -> bool:
        for standby in self._chain.workers("driver")[1:]:
            with suppress(psutil.Error):
                busy = standby.cpu_times()
                time.sleep(0.05)
                return standby.cpu_times() == busy and standby.status() == psutil.STATUS_SLEEPING
        return False

    def _hold(self) -> None:
        time.sleep(self._random.uniform(0.3, 1.0) * self._longest)

    def _kill_once(self, role: str) -> None:
        victim = self._chain.workers(role)[0]
        victim.kill()
        self._chain.until(
            lambda: not victim.is_running() and self._chain.workers(role), "a restart"
        )

    def _kill(self, role: str) -> None:
        self._kill_once(role)
        if self._random.random() < _EARLY_KILL_SHARE:
            time.sleep(self._random.uniform(0.0, 1.0))
            self._kill_once(role)
            self.early_kills += 1

    def _kill_driver(self) -> None:
        stops = self._instrument.ledger.counts["stops asked for"]
        self._kill_once("driver")
        self._chain.until(
            lambda: self._instrument.ledger.counts["stops asked for"] > stops, "a stop"
        )

    def _kill_driver_twice(self) -> None:
        """The second time before another standby has loaded."""
        self._kill_once("driver")
        time.sleep(self._random.uniform(0.0, 0.2))
        self._kill_driver()

    def _kill_supervisor(self) -> None:
        chain, counts = self._chain, self._instrument.ledger.counts
        orphans, stops = chain.supervisor.children(), counts["stops asked for"]
        if self._random.random() < 0.5:
            # The worst moment: the driver cannot hear of it until something wakes it.
            chain.supervisor.suspend()
            chain.workers("driver")[0].suspend()
        killed = time.monotonic()
        chain.supervisor.kill()
        chain.until(lambda: not self._instrument.device.measuring, "the current to stop")
        self.current_off_seconds.append(time.monotonic() - killed)
        if counts["stops asked for"] == stops:
            raise TrialError("Nobody told the instrument to stop.")
        chain.until(lambda: not any(map(_lives, orphans)), "the orphans to end")
        chain.start()

    def _suspend(self, role: str) -> None:
        """Nothing here lets it go on: that is left to the supervisor."""
        told = self._chain.log.read_text().count("was suspended")
        self._chain.workers(role)[0].suspend()
        self._chain.until(
            lambda: self._chain.log.read_text().count("was suspended") > told, "the supervisor"
        )

    def _suspend_supervisor(self, *roles: str) -> None:
        supervisor, sent = self._chain.supervisor, self._instrument.sent
        workers = [self._chain.workers(role)[0] for role in roles]
        for process in (supervisor, *workers):
            process.suspend()
        self._hold()
        self._chain.until(lambda: self._instrument.sent > sent, "frames")
        supervisor.resume()

    def _spoil_bytes(self, fault: str) -> None:
        self._instrument.byte_fault = fault
        self._hold()
        self._instrument.byte_fault = None

    def _unplug(self, *, kill: bool = False) -> None:
        self._instrument.plugged = False
        if kill:
            self._expect_word_of("port", images=False)
            self._kill_once("driver")
        self._hold()
        self._instrument.plugged = True

    def _set_clock(self, direction: int) -> None:
        self.clock_steps.append(direction * 10 ** self._random.uniform(0, 5))
        self._chain.turn("clock offset", sum(self.clock_steps))

    def _send_wild_values(self) -> None:
        self._instrument.device.wild_values = (math.nan, math.inf, -math.inf)
        self._hold()
        self._instrument.device.wild_values = ()

    def _fill_disk(self) -> None:
        self._chain.turn("disk full", 1)
        self._refuse_writes()
        self._chain.turn("disk full", 0)

    def _refuse_writes(self) -> None:
        with self._no_writes():
            self._expect_word_of("Cannot write")
            self._hold()

    def _slow_disk(self) -> None:
        self._chain.turn("sync hangs", 1)
        self._expect_word_of("behind")
        self._chain.turn("sync hangs", 0)

    def _expect_word_of(self, trouble: str, *, images: bool = True) -> None:
        def is_told() -> bool:
            status = self._watcher.driver
            return status is not None and trouble in " ".join((status.problem, *status.warnings))

        self._chain.until(is_told, f"a status that says {trouble!r}")
        if images:
            seen = self._watcher.valid_images
            self._chain.until(lambda: self._watcher.valid_images > seen + 5, "images meanwhile")

    @contextmanager
    def _no_writes(self) -> Iterator[None]:
        """The system itself fails them, in the middle of whatever HDF5 is doing."""
        writers = [self._chain.workers(role)[0] for role in ("driver", "recon")]
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        for writer in writers:
            writer.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        yield
        for writer in writers:
            writer.rlimit(resource.RLIMIT_FSIZE, limits)


def _lives(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False
