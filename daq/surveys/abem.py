"""ABEM Terrameter LS text export: settings, a table, a line of dashes and a log."""

from __future__ import annotations

import numpy as np

from daq.surveys.columns import find_header, titled_table
from daq.surveys.draft import draft, number_by_position
from daq.surveys.sheet import Sheet
from daq.surveys.survey import Survey, SurveyOptions
from daq.surveys.times import read_times
from daq.text import keyword
from firmware_protocol.errors import warn

DESCRIPTION = "ABEM Terrameter LS"


def _fits(titles: set[str]) -> bool:
    return {"a_x", "b_x", "m_x", "n_x"} <= titles


def _ends(text: str) -> bool:
    return text.strip(' \t"').startswith("-----")


def _has_settings(sheet: Sheet) -> bool:
    keys = {keyword(line.text.partition(":")[0]) for line in sheet.lines[:20]}
    return {"project_name", "task_name"} <= keys


def recognises(sheet: Sheet) -> bool:
    return _has_settings(sheet) or find_header(sheet.lines[:50], _fits) is not None


def read(sheet: Sheet, options: SurveyOptions) -> Survey:
    columns = titled_table(sheet, _fits, _ends)
    closed = any(_ends(line.text) for line in sheet.lines if line.number > columns.header.line)
    if not closed and _has_settings(sheet):
        raise sheet.cut_off("no line of dashes closes its table", "add the line -----")
    if sum(line.text == sheet.lines[0].text for line in sheet.lines) > 1 and closed:
        warn(f"{sheet.path} holds several exports, and only the first is read. Split the file.")
    points = np.array([[columns.required(f"{role}_{axis}") for axis in "xyz"] for role in "abmn"])
    scheme, positions = number_by_position(sheet, columns.rows, points.transpose(2, 0, 1))
    if any(
        title.startswith("ip_") and columns.values(title) is not None for title in columns.titles
    ):
        warn(f"{sheet.path}: its IP windows are not read. Export to Res2DInv to keep them.")
    return draft(
        sheet,
        scheme,
        format="abem",
        positions=positions,
        proven_whole=closed,
        resistance=columns.values("r", unit="ohm"),
        apparent_resistivity=columns.values("rho_a", unit="ohm m"),
        voltage=columns.values("u", unit="V"),
        current=columns.values("i", unit="A", usual="mA"),
        stacking_deviation=columns.values("var", unit="1", usual="%"),
        reading_time=read_times(sheet, columns.texts("time"), options.date_order),
    )
