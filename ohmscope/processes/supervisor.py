"""Starts the roles of a chain side by side, restarts those that die, and ends them in order."""

from __future__ import annotations

import math
import queue
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ohmscope.console import Notices, say
from ohmscope.processes.child import Child
from ohmscope.processes.link import tell
from ohmscope.processes.restarts import MAX_FAILURES, Failures, Silence
from ohmscope.processes.signals import on_stop_signal

TITLES = {
    "simulator": "simulator",
    "driver": "driver",
    "recon": "reconstruction",
    "viewer": "viewer",
}

_TURN_SECONDS = 0.05
_PAUSES = {"driver": 5.0, "recon": 60.0, "viewer": 60.0}
"""Seconds before the next try, for a role that keeps failing."""
_STOP_SECONDS = {"driver": 30.0, "recon": 4.0, "viewer": 15.0, "simulator": 2.0}
"""How long each role may take to stop before it is killed."""
_DRAIN_SECONDS = 120.0
"""For the reconstruction to finish the frames it has. A first run may still be compiling."""
_INTERRUPTED_DRAIN_SECONDS = 2.0
_HURRIED_SECONDS = 1.0
"""What a second Ctrl-C leaves of each wait, except the driver's."""


@dataclass
class Outcome:
    summaries: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """For each role, the last figures of each of its processes."""
    facts: dict[str, Any] = field(default_factory=dict)
    """What the roles told each other."""
    error: str = ""
    """Bad input that ended the chain."""
    failures: list[str] = field(default_factory=list)


class Supervisor:
    """Runs one job a role. With `irreplaceable` frames, no role is ever given up.

    A `patient` one lets the reconstruction finish every frame, unless Ctrl-C is pressed twice.
    """

    def __init__(
        self,
        jobs: Mapping[str, Mapping[str, Any]],
        notices: Notices,
        *,
        irreplaceable: bool,
        patient: bool = False,
    ) -> None:
        self._jobs = jobs
        self._notices = notices
        self._irreplaceable, self._patient = irreplaceable, patient
        self._reports: queue.SimpleQueue[tuple[Child, str, Any]] = queue.SimpleQueue()
        self._children: dict[str, Child] = {}
        self._standby: Child | None = None
        """A second driver, loaded and idle."""
        self._standby_due = 0.0 if jobs["driver"].get("out") else math.inf
        self._failures = {role: Failures() for role in jobs}
        self._postponed: dict[str, tuple[float, Mapping[str, Any]]] = {}
        self._silence = Silence(time.monotonic())
        self._outcome = Outcome()
        self._interrupts = 0
        self._ending = False

    def run(self) -> Outcome:
        with on_stop_signal(self._interrupt):
            try:
                for role in self._jobs:
                    self._start(role, {})
                self._serve_until(lambda: self._ending or self._interrupts > 0)
            finally:
                self._wind_down()
        return self._outcome

    def _interrupt(self) -> None:
        self._interrupts += 1

    def _start(self, role: str, news: Mapping[str, Any]) -> None:
        if role == "driver" and self._standby is not None:
            child, self._standby = self._standby, None
            child.tell(news)
        else:
            child = self._launch(role, news)
        self._children[role] = child
        self._outcome.summaries.setdefault(role, []).append(child.summary)

    def _launch(self, role: str, news: Mapping[str, Any]) -> Child:
        child = Child(role, self._reports)
        # A restarted role finds its own earlier address among the facts, and binds that again.
        child.tell({"role": role, **self._jobs[role], **self._outcome.facts, **news})
        return child

    def _everyone(self) -> list[Child]:
        return [*self._children.values(), *([self._standby] if self._standby else [])]

    def _serve_until(self, done: Callable[[], bool]) -> None:
        while not done():
            self._tend()
            try:
                child, kind, content = self._reports.get(timeout=_TURN_SECONDS)
            except queue.Empty:
                continue
            if child is self._children.get("driver"):
                self._silence.end()
            if kind == "facts":
                self._share(content)
            elif kind == "summary":
                child.summary |= content
            elif kind == "error":
                child.error = content
            elif kind == "exit":
                child.status = content
                self._on_exit(child)
            else:
                tell(self._notices, kind, content)

    def _share(self, facts: Mapping[str, Any]) -> None:
        if "recording" in facts and "recording" not in self._outcome.facts:
            say(f"Recording to {facts['recording']}")
        self._outcome.facts |= facts
        for child in self._everyone():
            child.tell(facts)

    def _tend(self) -> None:
        """Do what no report asks for."""
        now = time.monotonic()
        for child in self._everyone():
            if child.continue_if_suspended():
                say(f"The {TITLES[child.role]} was suspended. Letting it go on.")
        if self._ending or self._interrupts:
            return
        for role, (due, news) in list(self._postponed.items()):
            if now >= due:
                del self._postponed[role]
                self._start(role, news)
        driver = self._children["driver"]
        handover = driver.summary.get("handover")
        if not (driver.running and handover and handover["bearings"] and not handover["finished"]):
            self._silence.end()
        elif self._silence.is_too_long(now) and not driver.hung:
            driver.hung = True
            driver.kill()
        elif self._standby is None and now >= self._standby_due and driver.summary.get("frames"):
            # Loading takes half a second, and an instrument's frames of that time would be lost.
            self._standby = self._launch("driver", {"standby": True})

    def _on_exit(self, child: Child) -> None:
        role, stopping = child.role, self._ending or self._interrupts > 0
        if child is self._standby:
            self._standby = None
            self._standby_due = time.monotonic() + (0.0 if child.was_killed else _PAUSES["recon"])
        elif child.error and not self._may_restart(child):
            # The first error is the cause; what follows it is the chain coming down.
            self._outcome.error = self._outcome.error or child.error
            self._ending = True
        elif child.summary.get("finished") or (role == "driver" and child.status == 0):
            self._ending = True
        elif not stopping and self._may_restart(child):
            self._restart(child)
        elif role == "driver" or not self._ending or (child.status and not child.told_to_stop):
            self._outcome.failures.append(f"The {TITLES[role]} {child.fate()}.")
            self._ending = True
        child.stop()

    def _may_restart(self, child: Child) -> bool:
        if child.role != "driver":
            # An error before the role has ever worked is down to the command line.
            lives = self._outcome.summaries[child.role]
            return not child.error or any(life.get("working") for life in lives)
        # A replay loses nothing by ending: its file is still there.
        if "source" in self._jobs["driver"] or (child.error and "handover" in child.summary):
            return False
        handover = self._handover()
        if handover is None:
            return child.was_killed
        return not (handover["finished"] or (handover["bearings"] or {}).get("halted"))

    def _handover(self) -> dict[str, Any] | None:
        lives = reversed(self._outcome.summaries["driver"])
        return next((life["handover"] for life in lives if "handover" in life), None)

    def _restart(self, child: Child) -> None:
        role, now, news = child.role, time.monotonic(), dict[str, Any]()
        death = f"The {TITLES[role]} {child.fate()}"
        if role == "driver":
            news["predecessor"] = {"fate": child.fate(), "handover": self._handover()}
        had_worked = child.summary.get("working") or child.summary.get("frames")
        if (child.was_killed and had_worked) or not self._failures[role].add(now):
            self._start(role, news)
            say(f"{death}. Restarting it{'' if role == 'driver' else '; the driver goes on'}.")
            return
        failure = f"{death}, after {MAX_FAILURES} restarts within a minute."
        if failure not in self._outcome.failures:
            self._outcome.failures.append(failure)
        if self._irreplaceable:
            say(f"{failure} Trying again in {_PAUSES[role]:.0f} s.")
            self._postponed[role] = now + _PAUSES[role], news
        else:
            self._ending = True

    def _wind_down(self) -> None:
        self._ending = True
        if self._standby is not None:
            self._standby.kill()
        self._stop("driver")
        if self._may_have_frames() and not self._outcome.error:
            self._drain()
        for role in ("recon", "viewer", "simulator"):
            self._stop(role)

    def _may_have_frames(self) -> bool:
        empty = all(life.get("closed_empty") for life in self._outcome.summaries.get("driver", ()))
        return "streaming" in self._outcome.facts and not empty

    def _drain(self) -> None:
        if recon := self._children.get("recon"):
            self._share({"driver_ended": True})
            self._wait_for(
                recon,
                lambda: (
                    _INTERRUPTED_DRAIN_SECONDS
                    if self._interrupts or self._patient
                    else _DRAIN_SECONDS
                ),
            )
            if self._patient and recon.running and self._interrupts < 2:
                again = " again" if self._interrupts else " twice"
                say(f"Finishing the images. Press Ctrl-C{again} to stop without them.")
                self._wait_for(recon, lambda: math.inf)

    def _stop(self, role: str) -> None:
        child = self._children.get(role)
        if child is None or not child.running:
            return
        # Without frames the other roles have nothing to finish, and they are deaf while they load.
        # After bad input, a picture of the window would only be in the way of the next try.
        idle = role != "driver" and not self._may_have_frames()
        if idle or (role == "viewer" and self._outcome.error):
            child.kill()
        child.stop()
        self._wait_for(child, lambda: _STOP_SECONDS[role])
        if child.running:
            child.kill()
            self._serve_until(lambda: not child.running)

    def _wait_for(self, child: Child, seconds: Callable[[], float]) -> None:
        started = time.monotonic()

        def done() -> bool:
            hurried = self._interrupts > 1 and child.role != "driver"
            limit = min(seconds(), _HURRIED_SECONDS if hurried else math.inf)
            return not child.running or time.monotonic() - started >= limit

        self._serve_until(done)
