"""What each process does, the same under the supervisor and alone.

A role binds and reports its addresses first and loads its heavy libraries next, while the others
load theirs. Only then does it wait for the facts that it needs.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daq.addresses import ANY_PORT
from daq.rotation import Rotation
from firmware_protocol.errors import InputError
from ohmscope.console import unsettled
from ohmscope.outputs import whole_file
from ohmscope.processes.link import Link, StoppedError

if TYPE_CHECKING:
    from daq.source import Source
    from ohmscope.processes.sockets import ImagePublisher


def simulate(link: Link) -> None:
    from simulator.serve import Simulator

    with Simulator(**link.facts["simulation"]) as simulator:
        link.report("facts", {"port": simulator.port})
        simulator.serve(link.should_stop)


def drive(link: Link) -> None:
    from ohmscope.processes.sockets import FramePublisher, HeldCommands

    job = link.facts
    with ExitStack() as stack:
        publisher = stack.enter_context(FramePublisher(job.get("frames", ANY_PORT), link))
        commands = stack.enter_context(HeldCommands(job.get("commands", ANY_PORT), link))
        link.report("facts", {"frames": publisher.address, "commands": commands.address})

        from daq.driver import Driver
        from ohmscope.instrument import source_for
        from ohmscope.monitoring import FIELD, is_field
        from ohmscope.options import Choices
        from ohmscope.sources import read_reference
        from ohmscope.stored_setup import with_its_mesh
        from recon.field.settings import FieldSettings

        choices = Choices(**job["choices"])
        chosen, seconds, extras = choices.overrides(), job.get("seconds"), dict[str, Any]()
        if is_field(choices):
            from ohmscope.processes import field
        if "source" in job:
            source = _replay(job, stack)
            extras["amend"] = lambda info: replace(
                info, assumptions=unsettled(info.assumptions, choices.flags)
            )
        elif "watch" in job:
            watch = field.Watch(link, chosen, stack)
            seconds = watch.await_first(publisher, seconds)
            source, extras["resumption"] = watch.source, watch.resumption
        elif is_field(choices):
            source = source_for(job, replace(choices, imaging=[]), link.need("port"))
            extras["amend"] = lambda info: field.on_site(info, chosen)
        else:
            source = source_for(job, choices, link.need("port"))

        def setup(own: Mapping[str, Any]) -> dict[str, Any]:
            """All are stored, so that a later change of a default cannot alter a replay."""
            if own.get("model") == FIELD:
                return FieldSettings.from_mapping({**own, **chosen}).to_mapping()
            return with_its_mesh(choices.settings(own).to_mapping())

        driver = Driver(
            source,
            publisher,
            commands,
            out=_path(job.get("out")),
            rotation=Rotation(**job.get("rotation", {})),
            setup=setup,
            wait_for_listener=job.get("patience", 0.0),
            **extras,
        )
        info = driver.open()
        stack.push(lambda error, *_: link.report("summary", _farewell(publisher.frames, error)))
        stack.callback(driver.close)
        if job["reference"] and "source" not in job:
            if info.site is None:
                driver.reference = read_reference(Path(job["reference"]), info)
            else:
                given = chosen.get("survey", {})
                driver.reference = field.baseline_from(Path(job["reference"]), info, given)
        cautions = getattr(source, "cautions", ())
        for assumption in info.assumptions:
            link.report("warning" if assumption in cautions else "assumption", assumption)
        if "source" not in job and "model" not in choices.overrides():
            body = info.setup["model"]
            link.report("assumption", f"The body is taken to be a {body}; --model sets another.")
        if job.get("wait_for_viewer"):
            commands.hold_for_viewer(job["patience"])
        recording = {"recording": job["out"]} if job.get("out") else {}
        link.report("facts", {"streaming": True, **recording})
        link.report("summary", asdict(driver.run(link.should_stop, seconds=seconds)))


def _farewell(frames: int, error: type[BaseException] | None) -> dict[str, bool]:
    """After an unforeseen error the count may be wrong, so nothing is declared empty."""
    foreseen = error is None or issubclass(error, InputError | StoppedError)
    return {"closed": True, "closed_empty": foreseen and frames == 0}


def _replay(job: Mapping[str, Any], stack: ExitStack) -> Source:
    from daq.replay import ReplaySource
    from ohmscope.sources import chosen_reference, open_with_frames

    archive = stack.enter_context(open_with_frames(Path(job["source"]), job["reading"]))
    given = _path(job["reference"])
    if archive.info.site is None:
        reference = chosen_reference(archive, given)
    else:
        from ohmscope.processes.field import baseline_from

        flags = job["reading"].get("survey") or {}
        reference = baseline_from(given, archive.info, flags) if given else None
    return ReplaySource(
        archive,
        speed=job["speed"],
        reference=reference,
        paced_by_listener=True,
        hold_at_end=job["hold_at_end"],
    )


def reconstruct(link: Link) -> None:
    from ohmscope.processes.sockets import ImagePublisher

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
