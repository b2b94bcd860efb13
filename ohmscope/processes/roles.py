"""What each process does, the same under the supervisor and alone.

A role binds and reports its addresses first and loads its heavy libraries next, while the others
load theirs. Only then does it wait for the facts that it needs.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from daq.addresses import ANY_PORT
from daq.rotation import Rotation
from ohmscope.outputs import whole_file
from ohmscope.processes.link import Link

if TYPE_CHECKING:
    from ohmscope.processes.sockets import ImagePublisher


def simulate(link: Link) -> None:
    from simulator.serve import Simulator

    with Simulator(**link.facts["simulation"]) as simulator:
        link.report("facts", {"port": simulator.port})
        simulator.serve(link.should_stop)


def drive(link: Link) -> None:
    from ohmscope.processes.sockets import FramePublisher, HeldCommands

    job = link.facts
    if job.get("standby"):
        from ohmscope.processes.driving import load_ahead

        load_ahead(job)
        link.need("predecessor")
    with ExitStack() as stack:
        publisher = stack.enter_context(FramePublisher(job.get("frames", ANY_PORT), link))
        commands = stack.enter_context(HeldCommands(job.get("commands", ANY_PORT), link))
        link.report("facts", {"frames": publisher.address, "commands": commands.address})

        from ohmscope.processes.driving import Driving

        Driving(link, publisher, commands, stack).run()


def reconstruct(link: Link) -> None:
    from ohmscope.processes.sockets import ImagePublisher, security_of

    job = link.facts
    with ImagePublisher(job.get("images", ANY_PORT), link) as publisher:
        link.report("facts", {"images": publisher.address})

        from recon.service import Service

        service = Service(
            link.need("frames"),
            link.need("commands"),
            publisher,
            out=_path(job.get("out")),
            rotation=Rotation(**job.get("rotation", {})),
            overrides=job.get("overrides", {}),
            security=security_of(link),
        )
        summary = service.run(_Drained(link, publisher), until_end=job.get("until_end", True))
        for warning in summary.warnings:
            link.report("warning", warning)
        link.report("summary", asdict(summary) | {"finished": publisher.ended})


class _Drained:
    """Whether the reconstruction should stop: when told, or when the driver's End never comes.

    That happens if the driver was killed, or was done before we had connected. Only time spent
    listening in vain counts: not imaging, nor the long pause in which a model is built.
    """

    _PATIENCE = 0.75
    _LONGEST_LISTEN = 0.1

    def __init__(self, link: Link, publisher: ImagePublisher) -> None:
        self._link, self._publisher = link, publisher
        self._asked = time.monotonic()
        self._images = 0
        self._in_vain = 0.0

    def __call__(self) -> bool:
        earlier, self._asked = self._asked, time.monotonic()
        if self._publisher.images > self._images:
            self._images, self._in_vain = self._publisher.images, 0.0
        elif "driver_ended" in self._link.facts:
            self._in_vain += min(self._asked - earlier, self._LONGEST_LISTEN)
        return self._link.should_stop() or self._in_vain > self._PATIENCE


def view(link: Link) -> None:
    from ohmscope.processes.sockets import security_of
    from viewer.app import run_viewer

    def on_ready() -> None:
        link.report("summary", {"working": True})
        link.report("facts", {"watching": True})

    images, commands = link.need("images"), link.need("commands")
    screenshot = _path(link.facts.get("screenshot"))
    with whole_file(screenshot) if screenshot else nullcontext() as draft:
        run_viewer(
            images,
            commands,
            should_stop=link.should_stop,
            screenshot=draft,
            offscreen=link.facts["offscreen"],
            on_ready=on_ready,
            security=security_of(link),
        )
    closed_by_user = not link.should_stop()
    link.report("summary", {"finished": closed_by_user, "screenshot": link.facts.get("screenshot")})


def _path(text: str | None) -> Path | None:
    return None if text is None else Path(text)


ROLES: dict[str, Callable[[Link], None]] = {
    "simulator": simulate,
    "driver": drive,
    "recon": reconstruct,
    "viewer": view,
}
