"""The global waveform, with marks, changes of reference and gaps on it."""

from __future__ import annotations

from operator import attrgetter

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from viewer import theme
from viewer.console import Console
from viewer.drawing import NOTE_STYLES
from viewer.panels.base import Panel
from viewer.plot import Plot
from viewer.state import Note
from viewer.widgets import Chooser, Text, font, one_line, row

SPANS = {"10 s": 10.0, "30 s": 30.0, "2 min": 120.0, "10 min": 600.0}

_LEAST_FRAMES = 10
"""A slow stream stretches the span to hold this many."""
_MOST_DOTS = 130
_ROW_HEIGHT = 15


class NotedPlot(Plot):
    """A plot against the seconds before `end`. It paints notes itself, to keep them plain text."""

    def __init__(self) -> None:
        super().__init__()
        self.plotItem.layout.setContentsMargins(0, 2 * _ROW_HEIGHT, 10, 0)
        self.end = 0.0
        self.notes: list[Note] = []
        self.dots: list[QPointF] = []
        self.dot_colour = theme.SIGNAL

    @property
    def area(self) -> QRectF:
        """The plot and the labels above it, without the axes."""
        return self.box.sceneBoundingRect().adjusted(0, -2 * _ROW_HEIGHT, 0, 0)

    def drawForeground(self, painter: QPainter, exposed: QRectF) -> None:  # noqa: N802
        area = self.area
        to_screen = self.box.childGroup.sceneTransform()
        painter.save()
        painter.setClipRect(area)
        painter.setFont(font(theme.SMALL_FONT_PIXELS))
        metrics = painter.fontMetrics()
        free_until = [area.right()] * 2
        last_line = None
        for note in reversed(self.notes):
            colour, style = NOTE_STYLES[note.kind]
            level = int(note.kind != "mark")  # Marks have the upper row of labels to themselves.
            # A note can be ahead of the last image, as when a replay is paused.
            x = round(to_screen.map(QPointF(min(note.time - self.end, 0), 0)).x())
            if (note.kind, x) == last_line:
                continue
            last_line = (note.kind, x)
            y = area.top() + level * _ROW_HEIGHT
            painter.setPen(QPen(QColor(colour), 1, style))
            painter.drawLine(QPointF(x, y), QPointF(x, area.bottom()))
            # Labels stand left of their line, so that a new one can be read at once.
            if x <= free_until[level]:
                text = metrics.elidedText(one_line(note.text), Qt.TextElideMode.ElideRight, 240)
                width = metrics.horizontalAdvance(text) + 8
                label = QRectF(x - width, y, width, _ROW_HEIGHT)
                painter.drawText(label, Qt.AlignmentFlag.AlignCenter, text)
                free_until[level] = label.left()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(self.dot_colour))
        for dot in self.dots:
            painter.drawEllipse(to_screen.map(dot), 2.5, 2.5)
        painter.restore()


class WaveformPanel(Panel):
    # At the usual span the trace moves by about a pixel in this time.
    interval = 0.06

    def __init__(self, console: Console) -> None:
        super().__init__(console)
        self.plot = NotedPlot()
        self.curve = self.plot.add_curve()
        self.span = Chooser("The time shown", SPANS, lambda _: self.refresh())
        self.span.setCurrentText("30 s")
        title = Text()
        title.show_text("Global impedance change, %")
        title.setToolTip("−100 × the mean of ln(σ / σ reference), by seconds before the image")
        self.column.addLayout(row(title, self.span))
        self.column.addWidget(self.plot)
        self._span = 0.0

    def refresh(self) -> None:
        state, plot = self.console.state, self.plot
        scene, greyed = state.shown, self.console.condition.greyed
        span = SPANS[self.span.currentText()]
        while span < _LEAST_FRAMES * (state.frame_interval or 0):
            span *= 2
        if not self.changed(scene.revision, greyed, span):
            return
        if span != self._span:
            self._span = span
            plot.box.setXRange(-1.04 * span, 0.015 * span, padding=0)
            plot.getAxis("bottom").setTicks([_ticks(span)])
        plot.end = scene.image.time if scene.image is not None else 0.0
        start = plot.end - 1.04 * span
        curve = scene.waveform.curve(start, max(plot.width() // 2, 200), span)
        seconds, percent = curve.time - plot.end, 100 * curve.value
        plot.dot_colour = theme.FADED if greyed else theme.SIGNAL
        self.curve.setData(seconds, percent, connect=curve.joined, pen=pg.mkPen(plot.dot_colour))
        if len(percent):
            plot.fit_values(percent.min(), percent.max(), at_least=0.2)
        # A dot for each of a slow stream's frames; else for the newest and those without a line.
        dotted = curve.alone
        if span / (state.frame_interval or span) <= _MOST_DOTS:
            dotted = np.arange(len(percent))
        elif len(percent):
            dotted = np.append(dotted, len(percent) - 1)
        plot.dots = [QPointF(seconds[i], percent[i]) for i in dotted[-_MOST_DOTS:]]
        notes = (*scene.gaps, *scene.marks) if scene.image is not None else ()
        plot.notes = sorted((note for note in notes if note.time >= start), key=attrgetter("time"))
        plot.scene().update(plot.area)


def _ticks(span: float) -> list[tuple[float, str]]:
    parts = 6 if span % 30 == 0 and span < 600 else 5
    seconds, unit = (60, "min") if span >= 600 else (1, "s")
    before = [span * part / parts for part in range(1, parts + 1)]
    return [(0.0, "0"), *((-time, f"−{time / seconds:.4g} {unit}") for time in before)]
