"""The viewer's process: connect, open the window, and draw until told to stop."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from daq.bus import CommandSender, Subscriber
from daq.security import AUTOMATIC, Security
from firmware_protocol.errors import InputError
from viewer.console import Console
from viewer.display import check_qt

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

    from viewer.window import Window

TICK_MILLISECONDS = 6
_SHORTEST_REFRESH, _LONGEST_REFRESH = 0.011, 0.03
"""Seconds between two refreshes. A new image is drawn as soon as these allow. On a fixed beat
near the frame rate, a little jitter would put two images into one beat, and one would be lost."""
_MOST_PAINTED = 62
"""Images a second, of a faster stream: about what a screen shows."""
_BACKLOG = 200
"""Messages held in this process. Images are large, and the publisher queues too."""
_LONGEST_DRAIN = 0.25
"""Seconds. Under a flood that cannot be drained, the window must still answer."""


def run_viewer(
    images_address: str,
    commands_address: str,
    *,
    should_stop: Callable[[], bool],
    screenshot: Path | None = None,
    offscreen: bool = False,
    on_ready: Callable[[], None] | None = None,
    security: Security = AUTOMATIC,
) -> None:
    """Show the stream until the window is closed or `should_stop()` is true.

    `on_ready` is called once the window is up and listening. A screenshot shows the last state.
    """
    application = start_qt(offscreen=offscreen)
    from viewer.window import Window  # Qt can be imported only after the check.

    with (
        Subscriber(images_address, backlog=_BACKLOG, security=security) as subscriber,
        CommandSender(commands_address, security=security) as sender,
    ):
        console = Console(sender.send)
        window = Window(console)
        if not offscreen and application.platformName() != "offscreen":
            # Leave room for the title bar on a small screen.
            room = window.screen().availableGeometry()
            window.resize(min(window.width(), room.width()), min(720, room.height() - 32))

        drawn: object = None

        def tick() -> None:
            nonlocal drawn
            drain(subscriber, console)
            sender.attend()
            console.unreachable = sender.problem
            image, waited = console.state.scene.image, console.clock() - console.now
            flooded = (console.state.image_rate or 0) > _MOST_PAINTED
            shortest = 1 / _MOST_PAINTED if flooded else _SHORTEST_REFRESH
            if waited >= (_LONGEST_REFRESH if image is drawn else shortest):
                drawn = image
                window.refresh()

        try:
            window.refresh()
            window.show()
            if on_ready is not None:
                on_ready()
            tick_until(tick, lambda: should_stop() or not window.isVisible())
            drain(subscriber, console)
            if screenshot is not None:
                save_screenshot(window, screenshot)
        finally:
            window.close()
            window.deleteLater()


def start_qt(*, offscreen: bool) -> QApplication:
    """The process's one application. Raises InputError where Qt would abort."""
    check_qt(offscreen)
    # pyqtgraph would take another Qt binding, if one is installed.
    os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
    from PySide6.QtCore import qInstallMessageHandler
    from PySide6.QtWidgets import QApplication

    from viewer import theme, widgets

    if isinstance(application := QApplication.instance(), QApplication):
        return application
    qInstallMessageHandler(_report_from_qt)
    application = QApplication(["ohmscope", *(["-platform", "offscreen"] if offscreen else [])])
    application.setStyle("Fusion")
    application.setFont(widgets.font(theme.FONT_PIXELS))
    return application


def drain(subscriber: Subscriber, console: Console) -> None:
    """Digest all that is waiting. Only the last image will be drawn, so no backlog forms."""
    deadline = time.monotonic() + _LONGEST_DRAIN
    while time.monotonic() < deadline and (message := subscriber.receive(0)) is not None:
        console.digest(message)
    console.state.unreadable = subscriber.problem


def save_screenshot(window: Window, path: Path) -> None:
    from PySide6.QtCore import QBuffer, QCoreApplication

    window.refresh(everything=True)
    QCoreApplication.processEvents()  # Lay out the panels that have just appeared.
    # Through a buffer, because Qt does not say why a file could not be written.
    buffer = QBuffer()
    window.grab().save(buffer, "PNG")
    try:
        path.write_bytes(buffer.data().data())
    except OSError as error:
        raise InputError(
            f"Cannot save the screenshot as {path}: {error.strerror}. Choose another place."
        ) from None


def _report_from_qt(kind: object, context: object, message: str) -> None:
    # Offscreen, Qt remarks on each thing that only a real window can do.
    if not message.startswith("This plugin does not support"):
        print(message, file=sys.stderr)


def tick_until(tick: Callable[[], None], done: Callable[[], bool], every: float = 0.0) -> None:
    """Run Qt until `done()`, with at least `every` seconds between two calls of `tick`."""
    from PySide6.QtCore import QEventLoop, Qt, QTimer

    loop, timer = QEventLoop(), QTimer()
    failures: list[BaseException] = []
    due = 0.0

    def guarded_tick() -> None:
        nonlocal due
        # Qt would print an exception and go on, leaving a dead picture that looks alive.
        try:
            if not done():
                if (now := time.monotonic()) >= due:
                    due = now + every
                    tick()
                return
        except BaseException as failure:
            failures.append(failure)
        timer.stop()
        loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(guarded_tick)
    timer.start(TICK_MILLISECONDS)
    loop.exec()
    timer.stop()
    if failures:
        raise failures[0]
