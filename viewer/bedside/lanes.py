"""Curves against time, one above the other, with the operator's marks across them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pyqtgraph import arrayToQPath
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QSizePolicy, QWidget

from viewer import theme
from viewer.drawing import CENTRE, NOTE_STYLES, RIGHT, label
from viewer.state import Note
from viewer.trace import Curve
from viewer.widgets import font, one_line

_NAMES, _VALUES, _LIMITS = 150, 54, 52
_HEAD, _FOOT = 15, 16
_MOST_DOTS = 200


@dataclass(frozen=True)
class Lane:
    name: str
    colour: str
    low: float
    high: float
    value: str = ""
    """Stands large beside the name."""
    limits: tuple[str, str] = ("", "")
    """What `low` and `high` read as."""


@dataclass(frozen=True)
class Axis:
    start: float
    end: float
    ticks: Sequence[tuple[float, str]] = ()


class LaneChart(QWidget):
    """Painted directly: a plotting library takes several times as long for so many curves."""

    def __init__(self, *, values: bool) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(360, 120)
        self.lanes: Sequence[Lane] = ()
        self.curves: Sequence[Curve] = ()
        self.axis = Axis(0, 1)
        self.notes: Sequence[Note] = ()
        self.cursors: Sequence[tuple[float, str]] = ()
        self.on_point: Callable[[float, bool], None] | None = None
        """Given the time under a pressed mouse, and whether the press has just begun."""
        self._left = _NAMES + (_VALUES if values else 0) + _LIMITS

    @property
    def area(self) -> QRectF:
        return QRectF(self.rect()).adjusted(self._left, _HEAD, -8, -_FOOT)

    def show_lanes(
        self, lanes: Sequence[Lane], curves: Sequence[Curve], axis: Axis, notes: Sequence[Note]
    ) -> None:
        # The names and the time axis are painted only when they change.
        still = lanes == self.lanes and self._ticks(axis) == self._ticks(self.axis)
        self.lanes, self.curves, self.axis, self.notes = lanes, curves, axis, notes
        self.update(self.rect().adjusted(self._left, 0, 0, -_FOOT) if still else self.rect())

    def x_of(self, time: float) -> float:
        area, axis = self.area, self.axis
        return area.left() + area.width() * (time - axis.start) / (axis.end - axis.start)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._point(event, begins=True)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._point(event, begins=False)

    def _point(self, event: QMouseEvent, *, begins: bool) -> None:
        if self.on_point is not None:
            share = (event.position().x() - self.area.left()) / self.area.width()
            self.on_point(self.axis.start + share * (self.axis.end - self.axis.start), begins)

    def _ticks(self, axis: Axis) -> list[tuple[int, str]]:
        zoom = self.area.width() / (axis.end - axis.start)
        return [(self._left + round(zoom * (time - axis.start)), text) for time, text in axis.ticks]

    def paintEvent(self, event: QPaintEvent) -> None:
        area, whole = self.area, event.rect().left() < self._left
        height = area.height() / max(len(self.lanes), 1)
        with QPainter(self) as painter:
            painter.fillRect(event.rect(), QColor(theme.PANEL))
            for x, text in self._ticks(self.axis):
                painter.fillRect(QRectF(x, area.top(), 1, area.height()), QColor(theme.CONTROL))
                if event.rect().bottom() > area.bottom():
                    box = QRectF(x - 30, area.bottom() + 1, 60, _FOOT - 1)
                    label(painter, box, text, align=CENTRE)
            for place, (lane, curve) in enumerate(zip(self.lanes, self.curves, strict=True)):
                box = QRectF(area.left(), area.top() + place * height, area.width(), height)
                line = QRectF(0, int(box.bottom()) - 1, area.right(), 1)
                painter.fillRect(line, QColor(theme.CONTROL))
                if whole:
                    self._draw_name(painter, lane, box)
                self._draw_curve(painter, lane, curve, box.adjusted(0, 3, 0, -4))
            painter.setClipRect(self.rect().adjusted(self._left, 0, 0, 0))
            self._draw_notes(painter)
            for time, text in self.cursors:
                x = round(min(max(self.x_of(time), area.left()), area.right()))
                painter.fillRect(QRectF(x - 1, 0, 2, area.bottom()), QColor(theme.SECOND_SIGNAL))
                flag = QRectF(max(x - 8, area.left()), 0, 16, _HEAD)
                painter.fillRect(flag, QColor(theme.SECOND_SIGNAL))
                label(painter, flag, text, theme.WINDOW, align=CENTRE, bold=True)

    def _draw_name(self, painter: QPainter, lane: Lane, box: QRectF) -> None:
        top, height, edge = box.top(), box.height(), self._left - _LIMITS
        room = _NAMES if lane.value else edge
        label(painter, QRectF(0, top, room, height), lane.name, lane.colour, 12)
        value = QRectF(_NAMES - 10, top, edge - _NAMES + 10, height)
        label(painter, value, lane.value, theme.TEXT, int(min(20, height - 2)), RIGHT)
        if height >= 26:
            for text, y in zip(lane.limits, (box.bottom() - 14, top + 1), strict=True):
                label(painter, QRectF(edge, y, _LIMITS - 4, 12), text, pixels=10, align=RIGHT)

    def _draw_curve(self, painter: QPainter, lane: Lane, curve: Curve, box: QRectF) -> None:
        if not len(curve.time) or not lane.high > lane.low:
            return
        axis = self.axis
        x = box.left() + (curve.time - axis.start) * (box.width() / (axis.end - axis.start))
        shares = np.clip((curve.value - lane.low) / (lane.high - lane.low), 0, 1)
        y = box.bottom() - shares * box.height()
        path = arrayToQPath(x, y, connect=curve.joined, finiteCheck=False)
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        # Only a line one pixel wide takes Qt's fast path. Two side by side look like a bolder one.
        painter.setPen(QPen(QColor(lane.colour), 0))
        painter.drawPath(path)
        painter.translate(0, 0.8)
        painter.drawPath(path)
        painter.setBrush(QColor(lane.colour))
        for alone in curve.alone[-_MOST_DOTS:]:
            painter.drawEllipse(QPointF(x[alone], y[alone]), 1.2, 1.2)
        painter.restore()

    def _draw_notes(self, painter: QPainter) -> None:
        area = self.area
        free_until, last_line = math.inf, None
        painter.setFont(font(theme.SMALL_FONT_PIXELS))
        for note in sorted(self.notes, key=lambda note: -note.time):
            x = round(min(self.x_of(note.time), area.right()))
            if x < area.left() or (note.kind, x) == last_line:
                continue
            last_line = (note.kind, x)
            colour, style = NOTE_STYLES[note.kind]
            painter.setPen(QPen(QColor(colour), 1, style))
            named = note.kind != "gap" and x <= free_until
            painter.drawLine(x, 0 if named else _HEAD, x, int(area.bottom()) - 1)
            # Labels stand left of their line, so that a new one can be read at once.
            if named:
                wanted = painter.fontMetrics().horizontalAdvance(one_line(note.text)) + 2
                width = min(wanted, 200, x - area.left() - 3)
                label(painter, QRectF(x - width - 3, 0, width, _HEAD), note.text, colour)
                free_until = x - width - 6


def bounds(curve: Curve) -> tuple[float, float]:
    return (float(curve.value.min()), float(curve.value.max())) if len(curve.value) else (0, 0)


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least this."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least * (1 - 1e-9))


def ranged_lane(name: str, colour: str, curve: Curve, least: float, scale: float = 1) -> Lane:
    """With round limits that hold the curve. They lie at least `least` apart, after scaling."""
    if not len(curve.value):
        return Lane(name, colour, 0, 0)
    low, high = (scale * bound for bound in bounds(curve))
    spare = max(least - (high - low), 0) / 2
    step = round_step(max(high - low, least, 1e-6 * abs(high)) / 8)
    bottom = step * math.floor((low - spare) / step)
    bottom = max(bottom, 0) if low >= 0 else bottom
    top = step * math.ceil((high + spare) / step)
    limits = f"{bottom:.4g}".replace("-", "−"), f"{top:.4g}".replace("-", "−")
    return Lane(name, colour, bottom / scale, top / scale, limits=limits)
