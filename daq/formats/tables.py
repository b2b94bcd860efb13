"""CSV and other text tables: a row for each frame, or a row for each reading.

The titles that `export` writes are understood, so its files come back with their scheme.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.archive import Archive, FrameBlock, MemoryArchive, gaps_in
from daq.formats import bare
from daq.formats.options import ReadOptions
from daq.formats.schemes import could_be_a_frame
from daq.stream import Channel
from daq.text import head_text
from daq.text_numbers import is_missing, is_number
from daq.text_table import Row, Table, looks_like_table
from firmware_protocol.errors import InputError
from firmware_protocol.scheme import Scheme

DESCRIPTION = "CSV and text tables"

_READING = re.compile(r"[uv]_(\d{1,9})_(\d{1,9})_(\d{1,9})_(\d{1,9})(?:_f(\d{1,4}))?")
_PART = re.compile(r"(?:(re|real|im|imag)_?(.*\d)|(.*?\d)_?(re|real|im|imag)|(.*)_(real|imag))")
_TIME = re.compile(r"(?:time|t|timestamp|time_stamp|seconds|date_?time)(?:_(s|ms|us))?")
_COUNTERS = ("counter", "frame", "frame_number", "index", "sample", "unnamed_0")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0}
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6}

Columns = dict[str, NDArray[Any]]


def recognises(path: Path, head: bytes) -> bool:
    text = head_text(head)
    return looks_like_table(text) or len(_READING.findall(text.lower())) > 100


def open_archive(path: Path, options: ReadOptions) -> Archive:
    table = Table(path, may_be_cut=True)
    origin = bare.Origin(path, "table", "text table")
    numeric = _numeric_columns(table)
    stamps = _date_column(table, numeric)
    values, dates = [], []
    for row in table.rows():
        values.append(table.numbers(row, numeric if len(numeric) < table.width else None))
        dates += [_date(table, row, stamps)] if stamps is not None else []
    if not values or not numeric:
        raise InputError(f"{path} holds no whole row of numbers. Check that it is the right file.")
    data = np.array(values)
    if table.titles:
        scales = [_VOLTS.get(table.units[column].lower(), 1.0) for column in numeric]
        columns = _named(table, numeric, data * scales)
        if {"a", "b", "m", "n"} <= columns.keys():
            return _by_reading(origin, columns, options)
    else:
        columns, origin = _untitled(origin, data, options)
    if dates:
        columns = {"time": np.array(dates)} | columns
    return _by_frame(origin, table, columns, options)


def _numeric_columns(table: Table) -> list[int]:
    """All but those of labels, dates and remarks, which hold text and never a number."""
    rows = [row.cells for row in islice(table.rows(), 20)]

    def is_text(column: int) -> bool:
        stated = (cells[column] for cells in rows if not is_missing(cells[column]))
        title = table.titles[column] if table.titles else ""
        if title in ("comment", "comments", "note", "notes", "label", "remark", "event"):
            return True
        first = next(stated, "0")
        return not (is_number(first) or any(map(is_number, stated)) or _READING.match(title))

    return [column for column in range(table.width) if not is_text(column)]


def _date_column(table: Table, numeric: Sequence[int]) -> int | None:
    first = next(table.rows(), None)
    texts = sorted(set(range(table.width)) - set(numeric)) if first else []
    dated = (at for at in texts if first and re.match(r"\d{4}-\d\d-\d\d.\d\d:", first.cells[at]))
    return next(dated, None)


def _date(table: Table, row: Row, column: int) -> float:
    try:
        return datetime.fromisoformat(row.cells[column]).timestamp()
    except (ValueError, OverflowError, OSError):
        raise table.error(
            row, column, "is not a time like 2025-01-31 12:00:00. Correct it"
        ) from None


def _named(table: Table, numeric: Sequence[int], data: NDArray[Any]) -> Columns:
    """By title, with the two halves of a complex value joined and times in seconds."""
    columns: Columns = {}
    halves: dict[str, dict[str, NDArray[Any]]] = {}
    for column, values in zip(numeric, data.T, strict=True):
        title = table.titles[column] or ("index" if column == 0 else f"column_{column + 1}")
        if clock := _TIME.fullmatch(title):
            unit = clock[1] or table.units[column].lower()
            if unit not in _SECONDS:
                raise InputError(f"{table.path}: the time is in {unit!r}. Give it in s or ms.")
            title, values = "time", values * _SECONDS[unit]
        elif part := _PART.fullmatch(title):
            title, half = part[2] or part[3] or part[5], (part[1] or part[4] or part[6])[:2]
            if halves.setdefault(title, {}).setdefault(half, values) is values:
                both = halves[title]
                columns[title] = both["re"] + 1j * both["im"] if len(both) == 2 else values
                continue
        if title in columns and title in ("time", "a", "b", "m", "n", *_COUNTERS):
            raise InputError(f"{table.path} has two columns for {title!r}. Delete one.")
        # A scheme may repeat a reading, and a table may give all its columns one title.
        columns[f"{title} {column}" if title in columns else title] = values
    return columns


def _untitled(
    origin: bare.Origin, data: NDArray[Any], options: ReadOptions
) -> tuple[Columns, bare.Origin]:
    """Tell a leading counter or clock from the readings, by the count and by its steady rise."""
    notes: list[str] = []
    for skipped in (0, 1):
        steps = data[0, skipped:]
        counts = len(steps) > 3 and steps[0] in (0, 1) and (np.diff(steps) == 1).all()
        if counts and len(data) > 1:
            data = data[1:]  # The titles are the columns' numbers, as pandas writes them.
            break
    columns: Columns = {}
    rising = np.asarray((np.diff(data[:, :2].real, axis=0) > 0).all(axis=0))
    fitting = (
        n for n in (0, 1, 2) if rising[:n].all() and could_be_a_frame(data.shape[1] - n, options)
    )
    leading = next(fitting, 0)
    for values in data[:, :leading].real.T:
        name = "counter" if (np.diff(values) == 1).all() and "counter" not in columns else "clock"
        columns[name] = values
    if leading:
        notes.append(
            f"The first {leading} of the {data.shape[1]} columns only rise, and are not taken as "
            "readings. Put the title time above a column of seconds to use it as the clock."
        )
    columns |= {f"column_{at + 1}": values for at, values in enumerate(data[:, leading:].T)}
    columns.pop("clock", None)
    return columns, replace(origin, notes=tuple(notes))


def _by_reading(origin: bare.Origin, columns: Columns, options: ReadOptions) -> Archive:
    """A row is a, b, m, n and that reading's value in each frame."""
    scheme = _scheme(
        origin.path, np.column_stack([columns.pop(key).real for key in "abmn"]), options
    )
    frames = [values for title, values in columns.items() if title not in _COUNTERS]
    if not frames:
        raise InputError(
            f"{origin.path} lists electrodes, and no voltages. If it is the scheme of a "
            "measurement, give it with --scheme."
        )
    return bare.from_frames(replace(origin, scheme=scheme), np.array(frames), options)


def _by_frame(origin: bare.Origin, table: Table, columns: Columns, options: ReadOptions) -> Archive:
    def take(pattern: str) -> Columns:
        return {key: columns.pop(key) for key in list(columns) if re.fullmatch(pattern, key)}

    counters, times, flags = take("|".join(_COUNTERS)), take("time"), take("flags")
    contacts, auxiliary = take(r"contact_\d+"), take("aux_.*")
    rows = len(next(iter(columns.values()), ()))
    if readings := {key: found for key in columns if (found := _READING.fullmatch(key.split()[0]))}:
        bands = sorted({int(found[5] or 1) for found in readings.values()})
        keys = [[key for key in readings if int(readings[key][5] or 1) == band] for band in bands]
        listed = [[readings[key].groups()[:4] for key in band] for band in keys]
        if any(band != listed[0] for band in listed):
            raise InputError(
                f"{origin.path}: its frequencies differ in their readings. Export it again."
            )
        origin = replace(origin, scheme=_scheme(origin.path, listed[0], options))
        voltages = np.array([[columns[key] for key in band] for band in keys]).transpose(2, 0, 1)
    else:
        array = np.array(list(columns.values())).T
        voltages = (array if times and rows else bare.as_frames(origin, array, options))[:, None]
    archive = bare.from_frames(origin, voltages[:, 0], options)
    if len(voltages) != rows:
        return archive  # The rows were readings.

    block = replace(archive.read(), voltages=bare.measured(voltages))
    counter = next((counters[key].real for key in _COUNTERS if key in counters), None)
    if counter is not None and _is_whole(counter) and (np.diff(counter) > 0).all():
        elapsed = (counter - counter[0]) / (options.frame_rate or 1.0)
        block = replace(block, counter=counter.astype(np.int64), time=elapsed)
    if flags and _is_whole(flags["flags"].real):
        block = replace(block, flags=flags["flags"].real.astype(np.int64).astype(np.uint32))
    if len(contacts) == archive.info.scheme.electrodes:
        block = replace(block, contact_impedances=np.column_stack(list(contacts.values())))
    if auxiliary:
        block = replace(block, auxiliary=np.column_stack(list(auxiliary.values())).real)
    info = replace(
        archive.info,
        frequencies=(None,) * voltages.shape[1],
        contact_impedances=bool(block.contact_impedances.size),
        auxiliary=tuple(Channel(key[4:].replace("_", " "), "arbitrary") for key in auxiliary),
    )
    if times and not options.frame_rate:
        block, rate = _clocked(table, block, times["time"].real)
        notes = tuple(note for note in info.assumptions if "--frame-rate" not in note)
        column = table.find("time", "t", "timestamp")
        if column is not None and not table.units[column]:
            notes += ("The column of times is taken to be in seconds; --frame-rate replaces it.",)
        info = replace(info, frame_rate=rate, assumptions=notes)
    return MemoryArchive(
        origin.path, origin.format, info, block, gaps_in(block.counter, block.time, "no row")
    )


def _clocked(
    table: Table, block: FrameBlock, time: NDArray[Any]
) -> tuple[FrameBlock, float | None]:
    if not np.isfinite(time).all():
        line = next(islice(table.rows(), int(np.argmin(np.isfinite(time))), None)).line
        raise InputError(
            f"{table.path}, line {line}: the time is missing. Fill it in, or give --frame-rate."
        )
    period = float(np.median(np.diff(time) / np.diff(block.counter))) if len(time) > 1 else 0.0
    return replace(block, time=time), float(f"{1 / period:.6g}") if period > 1e-9 else None


def _is_whole(values: NDArray[Any]) -> bool:
    return bool(((values == np.round(values)) & (np.abs(values) < 2**53)).all())


def _scheme(path: Path, rows: Any, options: ReadOptions) -> Scheme:
    try:
        return Scheme.from_table(rows, options.electrodes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
