"""The health of a running driver or reconstruction, judged by listening to its stream."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any, Literal

from daq.bus import Subscriber
from daq.images import ReconStatus
from daq.security import Security
from daq.stream import DriverStatus

Health = Literal["healthy", "trouble", "no_answer"]

_CURRENT_STATUSES = 3
"""A reconstruction greets each newcomer with the driver's last status, however old it is."""

_DRIVER_TROUBLE = {
    "connecting": "It has not begun to measure.",
    "silent": "The instrument is silent.",
    "disconnected": "The instrument is disconnected.",
    "ended": "Its stream has ended.",
}
_DRIVER_FIGURES = (
    "state",
    "frames",
    "missing_frames",
    "gaps",
    "damaged_packets",
    "recording",
    "recorded_frames",
)
_RECON_FIGURES = ("state", "images", "skipped_frames")


@dataclass(frozen=True)
class Report:
    address: str
    health: Health
    problems: tuple[str, ...] = ()
    figures: dict[str, Any] = field(default_factory=dict)


def ask(role: str, address: str, security: Security, timeout: float) -> Report:
    """Of the "driver" or the "recon". Nothing is sent to it, so a view-only key will do."""
    driver: DriverStatus | None = None
    recon: ReconStatus | None = None
    driver_statuses, deadline = 0, time.monotonic() + timeout
    with Subscriber(address, backlog=100, silence=timeout, security=security) as subscriber:
        while (left := deadline - time.monotonic()) > 0:
            message = subscriber.receive(min(left, 0.1))
            if isinstance(message, DriverStatus):
                driver, driver_statuses = message, driver_statuses + 1
            elif isinstance(message, ReconStatus):
                recon = message
            if driver_statuses >= _CURRENT_STATUSES and (recon or role == "driver"):
                break
        silence = subscriber.problem or (
            "It takes connections but says nothing: it is busy or hangs."
            if subscriber.connected
            else "Nothing answers. Check that it runs, the address and the firewall."
        )
    if role == "recon" and recon is not None:
        problems = _recon_problems(recon, hears_driver=driver_statuses >= _CURRENT_STATUSES)
        return _report(address, problems, recon, _RECON_FIGURES)
    if role == "driver" and driver is not None and recon is None:
        problems = [driver.problem or _DRIVER_TROUBLE.get(driver.state, ""), *driver.warnings]
        return _report(address, problems, driver, _DRIVER_FIGURES)
    if driver or recon:
        silence = f"This is a {'reconstruction' if recon else 'driver'}. Check the address."
    return Report(address, "no_answer", (silence,))


def _recon_problems(status: ReconStatus, *, hears_driver: bool) -> list[str]:
    if status.state == "preparing":
        return ["It is still preparing its model."]
    if not hears_driver:
        return ["It does not hear the driver.", *status.warnings]
    return ["It is waiting for frames." * (status.state == "waiting"), *status.warnings]


def _report(address: str, problems: list[str], status: object, keys: tuple[str, ...]) -> Report:
    found = tuple(filter(None, problems))
    figures = {key: getattr(status, key) for key in keys}
    return Report(address, "trouble" if found else "healthy", found, figures)
