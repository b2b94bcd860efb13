"""`ohmscope info`: what a source holds."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ohmscope import flags
from ohmscope.console import Notices, counted, data_warnings_to, print_json, printable
from ohmscope.options import given_flags
from ohmscope.survey_flags import add_survey_flags

if TYPE_CHECKING:
    from daq.formats import Archive

_FIRST_REAL_TIME = 1e8
"""Unix seconds. A file without a clock counts from 0, and has no date to show."""


def configure(parser: ArgumentParser) -> None:
    flags.add_source(parser)
    add_survey_flags(parser)
    flags.add_json(parser)


def run(arguments: Namespace) -> int:
    from daq.formats import ReadOptions, open_source

    notices = Notices(given_flags(arguments))
    with (
        data_warnings_to(notices.warn),
        open_source(arguments.source, ReadOptions(**flags.reading_from(arguments))) as archive,
    ):
        facts = _facts(archive)
        if archive.survey is not None:
            from ohmscope.field.facts import survey_facts

            facts |= survey_facts(archive.survey)
        notices.assume(*archive.info.assumptions)
    if arguments.json:
        print_json(facts | notices.as_json())
    else:
        for title, text in _lines(facts):
            print(printable(f"{title:<13}{text}"))
    return 0


def _facts(archive: Archive) -> dict[str, Any]:
    from daq.stream import Gap, Mark, Reference

    info, frames = archive.info, len(archive)
    ends = [float(archive.read(at, at + 1).time[0]) for at in (0, frames - 1) if frames]
    if info.from_files and frames:
        # Sweeps may come out of order, and one without a date has only the time of its file.
        dates = [time for block in archive.blocks() for time in block.device_time.tolist()]
        times = [time for time in dates if time == time]
        times = times or [time for block in archive.blocks() for time in block.time.tolist()]
        ends = [min(times), max(times)]

    def events(kind: type, *keys: str) -> list[dict[str, Any]]:
        return [
            {"frame": event.index, **{key: getattr(event, key) for key in ("time", *keys)}}
            for event in archive.events
            if isinstance(event, kind)
        ]

    return {
        "format": archive.format,
        "source": info.source,
        "frames": frames,
        "electrodes": info.scheme.electrodes,
        "readings": info.scheme.readings,
        "frame_rate": info.frame_rate,
        "missing_frames": archive.missing_frames,
        "start_time": ends[0] if ends and ends[0] > _FIRST_REAL_TIME else None,
        "duration": ends[1] - ends[0] if ends else None,
        "frequencies": info.frequencies,
        "current": None if info.currents is None else float(abs(info.currents).max()),
        "unit": info.unit,
        "signed": info.signed,
        "complex": info.complex_values,
        "auxiliary": [{"name": channel.name, "unit": channel.unit} for channel in info.auxiliary],
        "setup": {key: value for key, value in info.setup.items() if key != "mesh_data"},
        "marks": events(Mark, "text"),
        "gaps": events(Gap, "missing", "cause"),
        "references": events(Reference, "description"),
    }


def _lines(facts: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Format", facts["format"]
    yield "Source", facts["source"]
    yield "Frames", f"{facts['frames']:,} ({facts['missing_frames']:,} missing)"
    yield "Frame rate", f"{facts['frame_rate']:g} a second" if facts["frame_rate"] else "unknown"
    if facts["start_time"]:
        with suppress(OverflowError, OSError, ValueError):  # A clock that was set to nonsense.
            start = datetime.fromtimestamp(facts["start_time"]).astimezone()
            yield "Start", start.isoformat(sep=" ", timespec="seconds")
    if facts["duration"]:
        yield "Duration", f"{facts['duration']:,.1f} s"
    yield "Scheme", f"{facts['electrodes']} electrodes, {counted(facts['readings'], 'reading')}"
    known = [f"{frequency:g} Hz" for frequency in facts["frequencies"] if frequency is not None]
    yield "Frequencies", ", ".join(known) or "unknown"
    yield "Current", f"up to {1000 * facts['current']:.3g} mA" if facts["current"] else "unknown"
    kind = "complex" if facts["complex"] else "magnitudes" if facts["signed"] is False else "real"
    yield "Values", f"{kind}, unit: {facts['unit']}"
    if "survey" in facts:
        from ohmscope.field.facts import survey_lines

        yield from survey_lines(facts["survey"])
    for channel in facts["auxiliary"]:
        yield "Auxiliary", "{name} ({unit})".format(**channel)
    for key, value in facts["setup"].items():
        text = json.dumps(value)
        yield "Setup", f"{key} = {text if len(text) <= 60 else text[:57] + '...'}"
    for reference in facts["references"]:
        yield "Reference", "from frame {frame:,}: {description}".format(**reference)
    for mark in facts["marks"]:
        yield "Mark", "at frame {frame:,}: {text}".format(**mark)
    for gap in facts["gaps"][:10]:
        yield "Gap", "before frame {frame:,}: {missing:,} missing, {cause}".format(**gap)
    if len(facts["gaps"]) > 10:
        yield "", f"and {len(facts['gaps']) - 10:,} more, which --json lists"
