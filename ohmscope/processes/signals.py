"""Who hears Ctrl-C. A terminal signals every process, but only the supervisor may act on it."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_ENDING = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_SET_PARENT_DEATH_SIGNAL = 1


@contextmanager
def on_stop_signal(handler: Callable[[], None]) -> Iterator[None]:
    """Call `handler` on Ctrl-C, on SIGTERM and when the terminal closes."""
    previous = {
        number: signal.signal(number, lambda *_: handler())
        for number in _ENDING
        # Under nohup the user has asked that we outlive the terminal.
        if not (number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def held_back() -> Iterator[None]:
    """A process started in this block holds the signals back until `defer_to_supervisor`.

    Otherwise Ctrl-C would catch it while Python is loading, with a traceback.
    """
    if sys.platform == "win32":
        yield
    else:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING)
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def defer_to_supervisor() -> None:
    """Ignore the terminal's signals, also those held back so far, and let SIGTERM through."""
    for number in _ENDING:
        if number != signal.SIGTERM:
            signal.signal(number, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z must not cost frames.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _ENDING)


def wake_when_orphaned() -> None:
    """A driver that is suspended when its supervisor dies must still switch the current off."""
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGCONT))
