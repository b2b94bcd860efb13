"""The driver's role: from its job to a running `Driver`, also in the place of one that died."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, replace
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from daq.driver import Driver
from daq.fields import from_json
from daq.handover import Handover
from daq.instruments import device_kind
from daq.rotation import Rotation
from daq.source import Source
from daq.stream import DriverStatus, StreamInfo
from firmware_protocol.errors import InputError
from ohmscope.console import counted, unsettled
from ohmscope.instrument import source_for
from ohmscope.monitoring import FIELD, is_field
from ohmscope.options import Choices
from ohmscope.processes.link import Link, StoppedError
from ohmscope.processes.sockets import FramePublisher, HeldCommands
from ohmscope.sources import chosen_reference, open_with_frames, read_reference
from ohmscope.stored_setup import with_its_mesh
from recon.field.settings import FieldSettings

if TYPE_CHECKING:
    from daq.instruments.source import InstrumentSource
    from daq.recording.resume import Resumption

_RETRY_SECONDS = 0.5


@dataclass(frozen=True)
class _Predecessor:
    fate: str
    handover: Handover | None
    """None if it died before it had an instrument."""


class Driving:
    """One life of the driver. Whatever it opens is closed with `stack`."""

    def __init__(
        self, link: Link, publisher: FramePublisher, commands: HeldCommands, stack: ExitStack
    ) -> None:
        self._link, self._job, self._stack = link, link.facts, stack
        self._publisher, self._commands = publisher, commands
        self._choices = Choices(**self._job["choices"])
        self._out = Path(self._job["out"]) if self._job.get("out") else None
        self._predecessor = _predecessor(self._job)
        self._handover = self._predecessor.handover if self._predecessor else None
        self._seconds = self._job.get("seconds")
        if self._handover and self._handover.seconds_left is not None:
            self._seconds = self._handover.seconds_left
        if self._handover and self._out:
            publisher.news.count_from(self._handover.gaps, self._handover.missing_frames)
        self._resumption: Resumption | None = None
        self._cautions: tuple[str, ...] = ()
        self._halt_noted = False

    def run(self) -> None:
        job, link = self._job, self._link
        if "source" in job:
            driver = self._open_replay()
        elif "watch" in job:
            driver = self._open_watch()
        else:
            driver = self._open_instrument()
        self._stack.push(self._take_leave)
        self._stack.callback(driver.close)
        info = driver.open()
        if "watch" in job or job.get("resume"):
            self._report_resumption("sweep" if info.site else "frame")
        begun = self._resumption is not None and self._resumption.latest is not None
        if job["reference"] and "source" not in job and not begun:
            self._give_reference(driver, Path(job["reference"]))
        elif job["reference"] and begun and not self._predecessor:
            link.report("warning", "--reference is not read: a resumed recording keeps its own.")
        self._report_assumptions(info)
        if job.get("wait_for_viewer"):
            self._commands.hold_for_viewer(self._patience)
        recording = {"recording": job["out"]} if self._out else {}
        link.report("facts", {"streaming": True, **recording})
        link.report("summary", asdict(driver.run(link.should_stop, seconds=self._seconds)))

    @property
    def _patience(self) -> float:
        """A successor waits for no listener: each moment costs frames."""
        return 0.0 if self._handover else self._job.get("patience", 0.0)

    def _open(self, source: Source, amend: Callable[[StreamInfo], StreamInfo] = replace) -> Driver:
        driver = Driver(
            source,
            self._publisher,
            self._commands,
            out=self._out,
            rotation=Rotation(**self._job.get("rotation", {})),
            setup=self._setup,
            wait_for_listener=self._patience,
            amend=amend,
            resumption=self._resumption,
            pulse=self._pulse,
        )
        driver.open()
        return driver

    def _pulse(self, handover: Handover) -> None:
        self._link.pulse({"handover": asdict(handover)})
        if self._out and handover.bearings and handover.bearings.halted and not self._halt_noted:
            from ohmscope.processes.resuming import note_halt

            note_halt(self._out, handover.bearings.halted)
            self._halt_noted = True

    def _setup(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """All are stored, so that a later change of a default cannot alter a replay."""
        if own.get("model") == FIELD:
            return FieldSettings.from_mapping({**own, **self._choices.overrides()}).to_mapping()
        return with_its_mesh(self._choices.settings(own).to_mapping())

    def _open_replay(self) -> Driver:
        from daq.replay import ReplaySource

        job, given_flags = self._job, self._choices.flags
        archive = self._stack.enter_context(open_with_frames(Path(job["source"]), job["reading"]))
        given = Path(job["reference"]) if job["reference"] else None
        if archive.info.site is None:
            reference = chosen_reference(archive, given)
        else:
            from ohmscope.processes.field import baseline_from

            flags = job["reading"].get("survey") or {}
            reference = baseline_from(given, archive.info, flags) if given else None
        source = ReplaySource(
            archive,
            speed=job["speed"],
            reference=reference,
            paced_by_listener=True,
            hold_at_end=job["hold_at_end"],
        )
        return self._open(
            source, lambda info: replace(info, assumptions=unsettled(info.assumptions, given_flags))
        )

    def _open_watch(self) -> Driver:
        from ohmscope.processes.field import Watch

        watch = Watch(self._link, self._choices.overrides(), self._stack)
        self._seconds = watch.await_first(self._publisher, self._seconds)
        self._resumption = watch.resumption
        return self._open(watch.source)

    def _open_instrument(self) -> Driver:
        self._link.need("port")
        if self._out is not None:
            try:
                self._resumption = self._take_up(self._out)
            except InputError:
                self._switch_off()
                raise
        if self._predecessor and self._job.get("capture"):
            self._link.report("warning", "The capture ends where the driver was restarted.")
        seconds, began = self._seconds, time.monotonic()
        while True:
            try:
                return self._open_port()
            except InputError as error:
                if self._handover is None:
                    raise
                # The flags were good for the last driver, so this is the cable or the device.
                self._wait_for_instrument(error)
                if seconds is not None:
                    self._seconds = seconds - (time.monotonic() - began)

    def _switch_off(self) -> None:
        """Nothing can be recorded, and the last driver's current may be on. A set-up stops it."""
        if self._handover is not None:
            with suppress(InputError), closing(self._new_source()) as source:
                source.open()

    def _new_source(self) -> InstrumentSource:
        job, choices, earlier = self._job, self._choices, self._resumption
        line = job | {"capture": None} if self._predecessor else job
        on_field = is_field(choices)
        source = source_for(
            line, replace(choices, imaging=[]) if on_field else choices, job["port"]
        )
        if job.get("simulated"):
            source.moved_to = lambda: str(job["port"])
        source.resume(
            earlier.latest if earlier else None,
            self._handover.bearings if self._handover else None,
            f"the driver {self._predecessor.fate if self._predecessor else 'was not running'}",
            earlier.frame_rate if earlier else 0.0,
        )
        return source

    def _open_port(self) -> Driver:
        source, choices = self._new_source(), self._choices
        if is_field(choices):
            from ohmscope.processes.field import on_site

            driver = self._open(source, lambda info: on_site(info, choices.overrides()))
        else:
            driver = self._open(source)
        self._cautions = source.cautions
        return driver

    def _take_up(self, out: Path) -> Resumption | None:
        from daq.recording import RecordingArchive
        from daq.recording.resume import Resumption
        from ohmscope.processes.resuming import check_not_halted, check_resumable, claim

        check_not_halted(out)
        if not claim(out, self._stack):
            if self._handover is not None:
                self._link.report(
                    "warning",
                    f"The newest file of {out} is gone, so a new recording begins there with "
                    "frames-000.h5. Do not move its files in with the earlier ones.",
                )
            return None
        if not (self._predecessor or self._job.get("resume")):
            return None
        if self._handover is not None:
            return Resumption.at_end_of(out, self._handover)
        with RecordingArchive(out) as archive:
            chosen = self._choices.overrides()
            if not (archive.info.site or is_field(self._choices)):
                merged = self._setup(archive.info.setup)
                chosen = {key: merged[key] for key in chosen if key in merged}
            check_resumable(archive, chosen, watch=False)
            return Resumption.of(archive)

    def _wait_for_instrument(self, error: InputError) -> None:
        earlier, handover = self._resumption, self._handover or Handover()
        status = DriverStatus(
            "disconnected",
            earlier.next_index if earlier else 0,
            handover.missing_frames,
            handover.gaps,
            damaged_packets=handover.damaged_packets,
            recording=self._job.get("out"),
            recorded_frames=earlier.frames if earlier else 0,
            problem=f"{error} Trying again.",
        )
        self._publisher.send(status)
        if self._link.should_stop() or (self._seconds is not None and self._seconds <= 0):
            raise StoppedError
        time.sleep(_RETRY_SECONDS)

    def _give_reference(self, driver: Driver, path: Path) -> None:
        info = driver.open()
        if info.site is None:
            driver.reference = read_reference(path, info)
        else:
            from ohmscope.processes.field import baseline_from

            driver.reference = baseline_from(
                path, info, self._choices.overrides().get("survey", {})
            )

    def _report_resumption(self, noun: str) -> None:
        earlier = self._resumption
        frames, index = (earlier.frames, earlier.next_index) if earlier else (0, 0)
        self._link.report("summary", {"resumed": {"frames": frames, "next_index": index}})
        if earlier and not self._predecessor:
            self._link.report("problem", f"Resuming {self._out} after {counted(frames, noun)}.")

    def _report_assumptions(self, info: StreamInfo) -> None:
        for assumption in info.assumptions:
            kind = "warning" if assumption in self._cautions else "assumption"
            self._link.report(kind, assumption)
        if "source" not in self._job and "model" not in self._choices.overrides():
            body = f"The body is taken to be a {info.setup['model']}; --model sets another."
            self._link.report("assumption", body)

    def _take_leave(self, error: type[BaseException] | None, *_: object) -> None:
        """After an unforeseen error the count may be wrong, so nothing is declared empty."""
        foreseen = error is None or issubclass(error, InputError | StoppedError)
        empty = foreseen and self._publisher.frames == 0 and self._resumption is None
        self._link.report("summary", {"closed": True, "closed_empty": empty})


def load_ahead(job: Mapping[str, Any]) -> None:
    """Import all that taking over an instrument needs, which is most of the time it would take."""
    for module in ("daq.instruments.source", "daq.recording.resume", "ohmscope.processes.resuming"):
        import_module(module)
    choices = Choices(**job["choices"])
    if is_field(choices):
        import_module("ohmscope.processes.field")
        choices = replace(choices, imaging=[])
    resolve_name(device_kind(job["device"]).session)
    with suppress(InputError):  # Taking over meets it again, and reports it.
        source_for({**job, "capture": None}, choices, job["port"])


def _predecessor(job: Mapping[str, Any]) -> _Predecessor | None:
    if "predecessor" not in job:
        return None
    return from_json(_Predecessor, job["predecessor"], load=lambda place: place)
