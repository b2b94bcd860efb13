"""Any table with the columns a, b, m, n and a value: OhmPi's files, and ohmscope's own CSV."""

from __future__ import annotations

from typing import Any

import numpy as np

from daq.surveys.columns import Columns, find_header, titled_table, unit_scale
from daq.surveys.draft import divide, draft, ip_fields, scheme_of
from daq.surveys.sheet import Sheet, is_numeral
from daq.surveys.survey import Survey, SurveyOptions
from daq.surveys.times import read_times
from firmware_protocol.errors import warn

DESCRIPTION = "OhmPi and other tables of a, b, m, n and resistance"

ELECTRODES = (("a", "c1"), ("b", "c2"), ("m", "p1"), ("n", "p2"))
_RESISTANCE = ("resistance", "r")
_RESISTIVITY = ("apparent_resistivity", "rhoa", "rho_a", "ra", "rho")
_ERROR = ("relative_error", "err", "error")


def names_electrodes(titles: set[str]) -> bool:
    return all(titles.intersection(names) for names in ELECTRODES)


def _fits(titles: set[str]) -> bool:
    # A table of a, b, m, n and voltages alone is a frame of an imaging system.
    return names_electrodes(titles) and not titles.isdisjoint((*_RESISTANCE, *_RESISTIVITY, "vmn"))


def recognises(sheet: Sheet) -> bool:
    return find_header(sheet.lines[:50], _fits) is not None


def read(sheet: Sheet, options: SurveyOptions) -> Survey:
    columns = titled_table(sheet, _fits)
    above = [row for row in sheet.rows[:50] if row.line < columns.header.line and row.cells]
    if len(numeric := [row for row in above if all(map(is_numeral, row.cells))]) > 2:
        raise sheet.error(
            numeric[0],
            "numbers stand above the titles. If they are electrodes, put their count above them",
        )
    table = np.column_stack([columns.required(*names) for names in ELECTRODES])
    return draft(
        sheet,
        scheme_of(sheet, columns.rows, table),
        format="ohmpi" if "vmn" in columns.titles else "survey-table",
        proven_whole=False,
        reading_time=read_times(sheet, columns.texts("time", "date"), options.date_order),
        **measurements(columns, options),
    )


def measurements(columns: Columns, options: SurveyOptions) -> dict[str, Any]:
    """The fields of a `Survey`, under the titles of the unified format, OhmPi and ohmscope."""
    valid = columns.required("valid") != 0 if "valid" in columns.titles else None
    fields = {
        "resistance": columns.values(*_RESISTANCE, unit="ohm"),
        "apparent_resistivity": columns.values(*_RESISTIVITY, unit="ohm m"),
        "geometric_factor": columns.values("geometric_factor", "k", unit="m"),
        "voltage": columns.values("voltage", "u", "vmn", "v", unit="V"),
        "current": columns.values("current", "i", "iab", unit="A"),
        "stacking_deviation": columns.values("stacking_deviation", "r_std", unit="1"),
        "contact_resistance": columns.values("contact_resistance", "rab", unit="ohm"),
        "valid": valid,
    }
    return fields | _errors(columns, fields) | _ip(columns, options)


def _errors(columns: Columns, fields: dict[str, Any]) -> dict[str, Any]:
    unit = columns.unit(*_ERROR)
    for base, name in (("ohm", "resistance"), ("ohm m", "apparent_resistivity")):
        if unit_scale(unit, base) and fields[name] is not None:
            absolute = columns.values(*_ERROR, unit=base)
            return {} if absolute is None else {"relative_error": divide(absolute, fields[name])}
    errors = columns.values(*_ERROR, unit="1")
    if errors is not None and not unit:
        if (typical := np.nanmedian(errors)) >= 0.5:
            warn(
                f"{columns.sheet.path}: its errors are read as fractions, so a typical one is "
                f"{100 * typical:.0f} %. If they are percentages, title the column err/%."
            )
        elif columns.titles[columns.find(*_ERROR) or 0] == "error":
            columns.sheet.assumptions.append(
                "The column 'error' is read as a fraction of the reading; title it error/% or "
                "error/Ohm if it is not."
            )
    return {"relative_error": errors}


def _ip(columns: Columns, options: SurveyOptions) -> dict[str, Any]:
    titles = ("phase", "chargeability", "ip", "phi")
    if (at := columns.find(*titles)) is None:
        return {}
    title, unit = columns.titles[at], columns.unit(*titles)
    kind = {"ip": options.ip, "phi": "phase"}.get(title, title)
    if title == "ip" and unit:
        kind = "phase" if unit_scale(unit, "mrad") else "chargeability"
    target = "mV/V" if kind == "chargeability" else "mrad"
    in_time = unit.lower() in ("ms", "msec")
    values = columns.values(*titles, unit="" if in_time else target)
    if values is None:
        return {}
    if kind is None:
        columns.sheet.assumptions.append(
            "The column ip is read as a phase in mrad; --ip chargeability reads it as mV/V."
        )
    errors = columns.values("ip_error", "iperr", unit="" if in_time else target, usual=unit)
    return ip_fields(values, kind or "phase", "ms" if in_time else "") | {"ip_error": errors}
