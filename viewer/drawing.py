"""Strokes that every picture of a body needs."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QImage, QPainter, QPen, QPixmap, QPolygonF
from PySide6.QtWidgets import QWidget

from daq.images import ImageLayout
from viewer import theme
from viewer.widgets import font, one_line

LEFT, CENTRE, RIGHT = (
    Qt.AlignmentFlag.AlignLeft,
    Qt.AlignmentFlag.AlignHCenter,
    Qt.AlignmentFlag.AlignRight,
)

ELECTRODE_COLOURS = {"poor": theme.WARNING, "failed": theme.FAILURE, "excluded": theme.MUTED}
NOTE_STYLES = {
    "mark": (theme.TEXT, Qt.PenStyle.SolidLine),
    "reference": (theme.MUTED, Qt.PenStyle.DashLine),
    "gap": (theme.WARNING, Qt.PenStyle.DotLine),
}


def as_image(picture: NDArray[np.uint32]) -> QImage:
    """A view, not a copy: valid while the array lives."""
    rows, columns = picture.shape
    return QImage(picture.data, columns, rows, QImage.Format.Format_ARGB32_Premultiplied)


def write(painter: QPainter, centre: QPointF, text: str, degrees: float = 0) -> None:
    painter.save()
    painter.translate(centre)
    painter.rotate(degrees)
    painter.drawText(QRectF(-200, -10, 400, 20), Qt.AlignmentFlag.AlignCenter, text)
    painter.restore()


def label(
    painter: QPainter,
    box: QRectF,
    text: str,
    colour: str = theme.MUTED,
    pixels: int = theme.SMALL_FONT_PIXELS,
    align: Qt.AlignmentFlag = LEFT,
    *,
    bold: bool = False,
) -> None:
    """One line of plain text, shortened to fit its box."""
    painter.setFont(font(pixels, bold=bold))
    painter.setPen(QColor(colour))
    text = painter.fontMetrics().elidedText(
        one_line(text), Qt.TextElideMode.ElideRight, int(box.width())
    )
    painter.drawText(box, align | Qt.AlignmentFlag.AlignVCenter, text)


def blank_mat(widget: QWidget) -> QPixmap:
    """The panel's colour in the widget's size, into which holes can be cut."""
    ratio = widget.devicePixelRatioF()
    mat = QPixmap(widget.size() * ratio)
    mat.setDevicePixelRatio(ratio)
    mat.fill(Qt.GlobalColor.transparent)  # Gives it an alpha channel.
    with QPainter(mat) as painter:
        painter.fillRect(widget.rect(), QColor(theme.PANEL))
    return mat


def on_screen(layout: ImageLayout, place: QRectF, point: NDArray[np.float64]) -> QPointF:
    """Where a point of the body lies, if its pixel grid is drawn at `place`."""
    left, right, _, top = layout.extent
    zoom = place.width() / (right - left)
    return place.topLeft() + QPointF(point[0] - left, top - point[1]) * zoom


def cut_out_body(painter: QPainter, layout: ImageLayout, place: QRectF) -> QPolygonF:
    """Cut the body's shape out of a mat, and draw and return its outline."""
    outline = QPolygonF([on_screen(layout, place, point) for point in layout.outline])
    painter.save()
    painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Clear)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(theme.PANEL))
    painter.setClipRect(place)
    painter.drawPolygon(outline)
    painter.restore()
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(QPen(QColor(theme.FADED), 1.5))
    painter.drawPolygon(outline)
    return outline


def hatch(painter: QPainter, place: QRectF) -> None:
    painter.fillRect(place, QBrush(QColor(theme.LINE), Qt.BrushStyle.BDiagPattern))


def draw_electrodes(
    painter: QPainter,
    layout: ImageLayout,
    place: QRectF,
    states: dict[int, str],
    ink: str = theme.TEXT,
) -> None:
    """The electrodes of `states`, counted from 0, each with its shape and number."""
    numbered: list[QPointF] = []
    # Those in trouble come first, so that theirs are never the numbers left out.
    for electrode in sorted(states, key=lambda each: states[each] not in ELECTRODE_COLOURS):
        state, centre = states[electrode], on_screen(layout, place, layout.electrodes[electrode])
        draw_electrode(painter, centre, state, ink, dot=2.5 if place.width() > 150 else 1.5)
        outward = centre - place.center()
        troubled = state in ELECTRODE_COLOURS
        reach = 19 if troubled else 15
        spot = centre + outward * (reach / (float(np.hypot(outward.x(), outward.y())) or 1))
        # Where electrodes crowd, leave out numbers rather than print them over each other.
        if all((spot - other).manhattanLength() > 20 for other in numbered):
            numbered.append(spot)
            painter.setFont(font(theme.SMALL_FONT_PIXELS + 2 * troubled, bold=troubled))
            painter.setPen(QColor(ELECTRODE_COLOURS.get(state, ink)))
            write(painter, spot, str(electrode + 1))


def draw_electrode(
    painter: QPainter, centre: QPointF, state: str, ink: str = theme.TEXT, dot: float = 2.5
) -> None:
    """Each state has a shape of its own, so that none is told by colour alone."""
    colour = QColor(ELECTRODE_COLOURS.get(state, ink))
    painter.save()
    painter.translate(centre)
    painter.setPen(colour)
    painter.setBrush(colour if state in ("good", "poor") else QColor(theme.PANEL))
    if state == "poor":
        painter.drawPolygon([QPointF(0, -7), QPointF(7, 5), QPointF(-7, 5)])
    elif state == "failed":
        for pen in (QPen(QColor(theme.PANEL), 6), QPen(colour, 3)):
            painter.setPen(pen)
            painter.drawLine(-5, -5, 5, 5)
            painter.drawLine(-5, 5, 5, -5)
    elif state == "excluded":
        painter.drawRect(-5, -5, 10, 10)
    else:
        painter.drawEllipse(QPointF(), dot, dot)
    painter.restore()
