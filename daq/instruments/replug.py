"""Finding a device again after it was unplugged, without taking another for it."""

from __future__ import annotations

import os
from typing import Any

from serial.tools.list_ports import comports

from daq.handover import UsbDevice
from daq.instruments.ports import refuse_reused_terminal
from firmware_protocol.errors import InputError


class PortFinder:
    """Remembers which USB device is behind the port `name`. Other ports have only their name.

    A USB port may come back under another name, and its old name may go to another device.
    """

    def __init__(self, name: str, usb: UsbDevice | None) -> None:
        self.name, self.usb = name, usb

    @classmethod
    def of_present(cls, name: str) -> PortFinder:
        """For the device that has this name now."""
        ports = [] if "://" in name else [port for port in comports() if port.vid is not None]
        names = {name.casefold(), os.path.realpath(name).casefold()}
        ours = next((port for port in ports if port.device.casefold() in names), None)
        if ours is None:
            return cls(name, None)
        # Cheap adapters have no serial number or share one, and some devices have several ports.
        twins = sum(_identity(port) == _identity(ours) for port in ports) > 1
        unique = bool(ours.serial_number) and not twins
        return cls(name, UsbDevice(*_identity(ours), ours.location or "", unique))

    def find(self) -> str:
        """The name to open now. Raises `InputError` if the device is not there."""
        usb = self.usb
        if usb is None:
            refuse_reused_terminal(os.path.realpath(self.name))
            return self.name
        identity = usb.vendor, usb.product, usb.serial_number
        alike = [port for port in comports() if _identity(port) == identity]
        if not (usb.unique and len(alike) == 1):
            alike = [port for port in alike if self._is_at(usb.socket, port)]
        if len(alike) != 1:
            where = "" if usb.unique else " in the same USB socket"
            raise InputError(f"The device that was on {self.name} is gone. Plug it in{where}.")
        return str(alike[0].device)

    def _is_at(self, socket: str, port: Any) -> bool:
        if socket:
            return bool(port.location == socket)
        return port.device in (self.name, os.path.realpath(self.name))


def _identity(port: Any) -> tuple[int, int, str]:
    return port.vid, port.pid, port.serial_number or ""
