"""`python -m ohmscope.worker ROLE`: one process of a chain. Only the supervisor starts it."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
import traceback
from functools import partial

from firmware_protocol.errors import InputError
from firmware_protocol.limits import TOO_LARGE
from ohmscope.console import BAD_INPUT, FAILED, data_warnings_to
from ohmscope.processes.link import PipeLink, StoppedError
from ohmscope.processes.roles import ROLES
from ohmscope.processes.signals import defer_to_supervisor, wake_when_orphaned

_TERMINATE_DELAY = 2.0
"""Seconds that a role outlasts a SIGTERM, so that one sent to all still ends the driver first."""

_ORPHAN_SECONDS = 10.0

_LOADING_SECONDS = 3.0


def _collect_no_garbage_while_loading() -> None:
    """Libraries make many objects and little garbage, and looking for it slows their loading."""

    def resume() -> None:
        gc.freeze()  # Later collections, which pause the frames, then need not visit them either.
        gc.enable()

    gc.disable()
    timer = threading.Timer(_LOADING_SECONDS, resume)
    timer.daemon = True
    timer.start()


def work(role: str) -> int:
    is_driver = role == "driver"
    # The driver is never cut short: it may be waiting for a slow disk to take its last frames.
    link = PipeLink(None if is_driver else _ORPHAN_SECONDS)
    signal.signal(signal.SIGTERM, lambda *_: link.stop(0 if is_driver else _TERMINATE_DELAY))
    defer_to_supervisor()
    wake_when_orphaned()
    try:
        with data_warnings_to(partial(link.report, "warning")):
            link.need("role")
            ROLES[role](link)
    except StoppedError:
        pass
    except InputError as error:
        link.report("error", str(error))
        return BAD_INPUT
    except MemoryError:
        link.report("error", TOO_LARGE)
        return BAD_INPUT
    except Exception:
        # Not left to Python, whose shutdown aborts while the link's thread is reading.
        traceback.print_exc()
        return FAILED
    finally:
        link.close()
    return 0


if __name__ == "__main__":
    _collect_no_garbage_while_loading()
    status = work(sys.argv[1])
    # The role has closed its files and sockets. Unloading Qt and numba as well only costs time,
    # and has crashed in some of their versions.
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
