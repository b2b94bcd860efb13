from types import SimpleNamespace

import pytest

from daq.instruments import replug
from firmware_protocol.errors import InputError


def usb(name, serial_number, socket, product=0x6001):
    return SimpleNamespace(
        device=name, vid=0x0403, pid=product, serial_number=serial_number, location=socket
    )


@pytest.fixture
def ports(monkeypatch):
    ports = []
    monkeypatch.setattr(replug, "comports", lambda: ports)
    return ports


def test_a_device_is_followed_by_its_serial_number_and_not_by_its_name(ports):
    ports[:] = [usb("COM3", "A", "1-1")]
    finder = replug.PortFinder.of_present("com3")
    ports[:] = [usb("COM3", "B", "1-1")]
    with pytest.raises(InputError, match="is gone"):
        finder.find()
    ports.append(usb("COM4", "A", "1-2"))
    assert finder.find() == "COM4"


@pytest.mark.parametrize("serial_number", [None, "0001"])
def test_devices_that_look_alike_are_told_apart_by_their_socket(ports, serial_number):
    ports[:] = [usb("COM3", serial_number, "1-1"), usb("COM4", serial_number, "1-2")]
    finder = replug.PortFinder.of_present("COM3")
    ports[0] = usb("COM3", serial_number, "1-1", product=0x6015)
    with pytest.raises(InputError, match="same USB socket"):
        finder.find()
    ports[0] = usb("COM5", serial_number, "1-1")
    assert finder.find() == "COM5"


def test_a_port_that_is_not_usb_keeps_its_name(ports):
    ports[:] = [usb("COM3", "A", "1-1")]
    assert replug.PortFinder.of_present("COM1").find() == "COM1"
