"""The operator's side of the viewer, without Qt: choices of display, commands and their fate."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

from daq.commands import AddMark, Command, Seek, SetPaused, SetReference, SetRegion, SetSpeed, Step
from daq.stream import Corners
from viewer.condition import Condition, judge
from viewer.layouts import Layout, layouts_for
from viewer.scale import next_limit
from viewer.state import StreamState

_NOTICE_SECONDS = 4.0
_FAILURE_SECONDS = 10.0
_CONFIRMATION_SECONDS = 3.0


@dataclass(frozen=True)
class Notice:
    """The passing answer to something that the operator did."""

    text: str
    failed: bool
    until: float


@dataclass(frozen=True)
class _Awaited:
    what: str
    confirmed: Callable[[], bool]
    due: float


class Console:
    """What every panel is given: the state to draw from, and the actions to offer."""

    def __init__(
        self, send: Callable[[Command], bool], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.state = StreamState()
        self.clock = clock
        self.now = clock()
        self.condition: Condition = judge(self.state, self.now)
        self.notice: Notice | None = None
        self.compare = False
        """Show the linear image beside the chosen method's."""
        self.held_limit: float | None = None
        self.unreachable = ""
        """Why commands do not get to the driver, if that is known."""
        self._chosen_layout: Layout | None = None
        self._send = send
        self._awaited: list[_Awaited] = []
        self._unnamed_marks = 0
        self._pause_asked: tuple[bool, float] | None = None

    def digest(self, message: object) -> None:
        self.state.digest(message, self.clock())

    def advance(self) -> None:
        """Read the clock and judge the stream, once for all the panels of a tick."""
        self.now = self.clock()
        self.condition = judge(self.state, self.now)
        if self.notice is not None and self.now > self.notice.until:
            self.notice = None
        for awaited in self._awaited.copy():
            if awaited.confirmed():
                self.tell(f"The {awaited.what} is set.")
            elif self.now > awaited.due:
                self.tell(f"The driver has not confirmed the {awaited.what}.", failed=True)
            else:
                continue
            self._awaited.remove(awaited)

    @property
    def layout(self) -> Layout:
        """The operator's choice while it suits the stream, or else the stream's default."""
        suitable = layouts_for(self.state)
        return next((each for each in suitable if each is self._chosen_layout), suitable[0])

    @property
    def next_layout(self) -> Layout:
        suitable = layouts_for(self.state)
        return suitable[(suitable.index(self.layout) + 1) % len(suitable)]

    def change_layout(self) -> None:
        self._chosen_layout = self.next_layout

    @property
    def electrode_states(self) -> tuple[str, ...]:
        """One for each electrode: "unknown" unless frames are arriving and have been judged."""
        scene = self.state.shown
        count = len(scene.layout.electrodes) if scene.layout is not None else 0
        status = None if self.condition.greyed or scene.image is None else scene.electrodes
        return status.states if status and len(status.states) == count else ("unknown",) * count

    @property
    def limit(self) -> float:
        """The colour scale runs from minus this to plus this."""
        return self.held_limit or self.state.shown.colour_range.limit

    def toggle_hold(self) -> None:
        self.held_limit = None if self.held_limit else self.limit

    def widen(self, steps: int) -> None:
        """Hold the colour scale at a wider range, or for negative steps a narrower one."""
        self.held_limit = next_limit(self.limit, steps)

    def toggle_compare(self) -> None:
        self.compare = not self.compare

    @property
    def paused(self) -> bool:
        state = self.state
        if state.driver is None or not state.is_replay:
            return state.frozen is not None
        # Until the driver's status can have caught up, so that two quick presses undo each other.
        if self._pause_asked is not None and self.clock() < self._pause_asked[1]:
            return self._pause_asked[0]
        return state.driver.state in ("paused", "ended")

    def toggle_pause(self) -> None:
        """Pause a replay's driver, or live only the display. At a replay's end, start again."""
        state, pause = self.state, not self.paused
        if state.driver is None or not state.is_replay:
            state.freeze(pause and state.scene.image is not None)
            return
        if state.driver.state == "ended" and not pause and not self.seek(0):
            return
        if self._command(SetPaused(pause), "Pause" if pause else "Play"):
            self._expect_paused(pause)

    def set_reference(self) -> None:
        seen = self.state.references_seen
        if self._command(SetReference(), "Set reference"):
            self._await("reference", lambda: self.state.references_seen > seen)

    def mark(self, text: str) -> bool:
        """Mark this moment, with a number if there is no text. False if it could not be sent."""
        seen, text = self.state.marks_seen, text.strip()
        if not self._command(AddMark(text or f"Mark {self._unnamed_marks + 1}"), "Mark"):
            return False
        self._unnamed_marks += not text
        self._await("mark", lambda: self.state.marks_seen > seen)
        return True

    def set_region(self, name: str, corners: Corners) -> None:
        """Add a region of the chest, or without corners remove it."""

        def confirmed() -> bool:
            layout = self.state.scene.lungs.layout
            return bool(corners) == any(r.name == name for r in (layout.regions if layout else ()))

        if self._command(SetRegion(name, corners), "Region"):
            self._await("region" if corners else "list of regions", confirmed)

    def seek(self, position: int) -> bool:
        return self._command(Seek(position), "Seek")

    def step(self, frames: int) -> None:
        if self._command(Step(frames), "Step"):
            self._expect_paused(True)

    def set_speed(self, speed: float | None) -> None:
        self._command(SetSpeed(speed), "Speed")

    def _command(self, command: Command, name: str) -> bool:
        if self.state.ended:
            self.tell(f"{name} was not sent: the driver has stopped.", failed=True)
            return False
        sent = self._send(command)
        if not sent:
            cause = self.unreachable or "the driver cannot be reached."
            self.tell(f"{name} was not sent: {cause}", failed=True)
        return sent

    def _expect_paused(self, paused: bool) -> None:
        self._pause_asked = (paused, self.clock() + 0.6)

    def _await(self, what: str, confirmed: Callable[[], bool]) -> None:
        patience = _CONFIRMATION_SECONDS + 2 * (self.state.frame_interval or 0.0)
        self._awaited.append(_Awaited(what, confirmed, self.clock() + patience))

    def tell(self, text: str, *, failed: bool = False) -> None:
        seconds = _FAILURE_SECONDS if failed else _NOTICE_SECONDS
        self.notice = Notice(text, failed, self.clock() + seconds)
