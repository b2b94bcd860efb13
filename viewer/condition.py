"""Judge whether what is on the screen is current, and say so in words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from viewer.field.record import BUSY
from viewer.state import Scene, StreamState

SILENCE = 2.5
"""Seconds without a status, which is sent a few times a second, after which its sender is lost."""

_OVERDUE_FRAMES = 3
_OVERDUE_AT_LEAST = 1.0
_INTERVAL_IF_UNKNOWN = 2.0

Kind = Literal["waiting", "current", "frozen", "paused", "ended", "stale", "invalid"]


@dataclass(frozen=True)
class Condition:
    kind: Kind
    banner: str = ""
    greyed: bool = False
    """The pictures and numbers are old, and could be taken for current ones."""


def judge(state: StreamState, now: float) -> Condition:
    scene, driver = state.shown, state.driver
    if scene.image is None:
        if state.ended:
            return Condition("ended", "The stream ended without an image")
        return Condition("waiting", _awaited(state, now))
    cause = _cause_of_staleness(state, now)
    if state.frozen is not None:
        held = f"Display paused on an image {duration(now - state.frozen_image_at)} old"
        if state.ended or cause:
            return Condition("stale", f"Paused, and {cause or 'the stream has ended'}", greyed=True)
        recording = is_recording(state)
        return Condition(
            "frozen", f"{held}. {'Recording goes on' if recording else 'Not recording'}"
        )
    age = now - state.image_at
    if cause:
        return Condition("stale", f"No new image for {duration(age)}: {cause}", greyed=True)
    # A replay that stands still shows what it says it does, so it keeps its colours.
    if driver is not None and driver.replay is not None:
        remark = "" if scene.imageable else f". {_why_invalid(scene)}"
        if state.ended or driver.state == "ended":
            complete = driver.replay.position >= driver.replay.frames - 1
            words = "End of the recording" if complete else "The replay has stopped"
            return Condition("ended", words + remark)
        if driver.state == "paused":
            return Condition("paused", "Replay paused" + remark)
    if state.ended:
        if age <= (_patience(state) if state.is_field else SILENCE):
            return Condition("ended", "The stream has ended")
        return Condition("ended", f"The stream ended. Last image {duration(age)} ago", greyed=True)
    if not (state.is_replay or state.is_field) and scene.image.latency > _patience(state):
        banner = f"Images are {duration(scene.image.latency)} late: the reconstruction lags"
        return Condition("stale", banner, greyed=True)
    if not scene.imageable:
        return Condition("invalid", _why_invalid(scene))
    return Condition("current")


def is_flowing(state: StreamState, now: float) -> bool:
    """Whether images are arriving, so that their rate and latency mean something."""
    if state.ended:
        # For a moment they are the final figures, which a closing screenshot should have.
        return now - state.image_at <= SILENCE
    halted = state.driver is not None and state.driver.state in ("paused", "ended")
    return state.scene.image is not None and not halted and not _cause_of_staleness(state, now)


def driver_is_heard(state: StreamState, now: float) -> bool:
    """Whether the driver's status is current, or final."""
    return state.driver is not None and (state.ended or now - state.driver_heard_at <= SILENCE)


def is_recording(state: StreamState) -> bool:
    """Judged by frames written, since a driver with a full disk still names its folder."""
    if state.driver is None or state.driver.recording is None:
        return False
    return state.driver_heard_at - state.recorded_at <= SILENCE


def problems(state: StreamState, now: float) -> list[str]:
    """What the driver and the reconstruction complain of, the driver first."""
    found = list(state.recon.warnings) if state.recon is not None else []
    if state.driver is not None and driver_is_heard(state, now):
        found[:0] = filter(None, (state.driver.problem, *state.driver.warnings))
    if state.unreadable:
        found.append(state.unreadable)
    return found


def duration(seconds: float) -> str:
    whole = max(int(seconds), 0)
    if whole < 120:
        return f"{whole} s"
    if whole < 7200:
        return f"{whole // 60} min"
    if whole >= 72 * 3600:
        return f"{whole // 86400} days"
    return f"{whole // 3600} h {whole // 60 % 60} min"


def _why_invalid(scene: Scene) -> str:
    problem = scene.electrodes.problem if scene.electrodes is not None else ""
    if problem:
        return f"The image is not valid. {problem}"
    return "This frame could not be imaged: see the raw voltages"


def _cause_of_staleness(state: StreamState, now: float) -> str:
    """Empty if no image is overdue and nothing is known to be broken."""
    driver = state.driver
    if state.ended:
        return ""
    silence = BUSY if state.is_field else SILENCE
    if state.heard_at is not None and now - state.heard_at > silence:
        return "the reconstruction does not answer"
    if driver is not None:
        if now - max(state.driver_heard_at, state.image_at) > silence:
            return "the driver does not answer"
        if driver.state in ("paused", "ended") and state.is_replay:
            return ""
        # A status can be older than the first image after the trouble.
        if state.driver_heard_at > state.image_at:
            if driver.state == "silent":
                return "the instrument is silent"
            if driver.state == "disconnected":
                return "the instrument is disconnected"
    if now - max(state.image_at, state.resumed_at) <= _patience(state):
        return ""
    if state.recon is not None and state.recon.state == "preparing":
        return "the reconstruction is being prepared"
    return "a sweep is overdue" if state.is_field else "frames are overdue"


def _patience(state: StreamState) -> float:
    if state.is_field:
        return BUSY if state.is_replay else state.scene.site.patience
    interval = state.frame_interval or _INTERVAL_IF_UNKNOWN
    if state.driver is not None and state.driver.replay is not None:
        speed = state.driver.replay.speed
        interval = interval / speed if speed else 0.0
    return max(_OVERDUE_AT_LEAST, _OVERDUE_FRAMES * interval)


def _awaited(state: StreamState, now: float) -> str:
    driver = state.driver
    if state.heard_at is None:
        return "Waiting for the reconstruction"
    silence = now - state.heard_at
    if state.recon is not None and state.recon.state == "preparing":
        waited = f" ({duration(silence)})" if silence > SILENCE else ""
        return f"Preparing the reconstruction{waited}"
    if state.is_field and silence > SILENCE and state.scene.site.baseline is None:
        return f"Inverting the baseline ({duration(silence)})"
    if silence > SILENCE:
        return f"The reconstruction has not answered for {duration(silence)}"
    if driver is None or not driver_is_heard(state, now):
        return "Waiting for the driver"
    if driver.state in ("connecting", "disconnected"):
        return "Waiting for the instrument"
    if driver.frames == 0:
        received = "" if state.is_replay else f" ({driver.bytes_received:,} bytes received)"
        return f"Waiting for the first frame{received}"
    if state.scene.reference is None:
        return "Waiting for a reference"
    return "Waiting for the first image"
