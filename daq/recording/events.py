"""Marks, regions, gaps, jumps and references as rows of fixed width."""

from __future__ import annotations

from typing import Any

import numpy as np

from daq.recording.tables import pack_row, row_type
from daq.regions import region_from_text, region_text
from daq.stream import (
    TEXT_BYTES,
    Event,
    Gap,
    Jump,
    Mark,
    Reference,
    RegionDrawn,
    StreamInfo,
    storable_text,
)

EVENTS_A_FILE = 2**32
"""A recording that is resumed numbers its events on from a multiple of this."""


def value_type(info: StreamInfo) -> str:
    """Double precision, which holds any instrument's values exactly."""
    return "<c16" if info.complex_values else "<f8"


def error_field(info: StreamInfo) -> tuple[Any, ...]:
    return "relative_error", "<f8", (info.scheme.readings * info.from_files,)


def event_tables(info: StreamInfo) -> dict[str, np.dtype[Any]]:
    common = (("number", "<i8"), ("index", "<i8"), ("time", "<f8"), ("text", f"S{TEXT_BYTES}"))
    shape = (len(info.frequencies), info.scheme.readings)
    return {
        "events": row_type(*common, ("kind", "S16"), ("missing", "<i8")),
        "references": row_type(*common, ("voltages", value_type(info), shape), error_field(info)),
    }


def pack_event(event: Event, number: int, tables: dict[str, np.dtype[Any]]) -> tuple[str, bytes]:
    """The table and the row. `number` counts the events of both tables, to keep their order."""
    table, text = "events", ""
    values: dict[str, Any] = {"number": number, "index": event.index, "time": event.time}
    match event:
        case Reference():
            table, text = "references", event.description
            errors = np.nan if event.relative_error is None else event.relative_error
            values.update(voltages=event.voltages, relative_error=errors)
        case Gap():
            text = event.cause
            values.update(kind=b"gap", missing=event.missing)
        case Mark():
            text = event.text
            values.update(kind=b"mark", missing=0)
        case RegionDrawn():
            text = region_text(event)
            values.update(kind=b"region", missing=0)
        case Jump():
            values.update(kind=b"jump", missing=0)
        case _:
            raise TypeError(f"A recording has no row for {type(event).__name__}.")
    values["text"] = storable_text(text).encode()
    return table, pack_row(table, tables[table], values)


def unpack_event(table: str, row: np.void, position: int) -> Event | None:
    """None for a kind from a later release."""
    time, text = float(row["time"]), row["text"].decode(errors="replace")
    if table == "references":
        has_errors = "relative_error" in (row.dtype.names or ())
        errors = row["relative_error"].copy() if has_errors else None
        return Reference(position, time, row["voltages"].copy(), text, errors)
    if row["kind"] == b"region":
        return region_from_text(position, time, text)
    known: dict[bytes, Event] = {
        b"mark": Mark(position, time, text),
        b"gap": Gap(position, time, int(row["missing"]), text),
        b"jump": Jump(position, time),
    }
    return known.get(row["kind"])
