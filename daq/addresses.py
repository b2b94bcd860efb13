"""Where the processes meet unless told otherwise: on this computer only."""

import ipaddress

FRAMES = "tcp://127.0.0.1:5750"
COMMANDS = "tcp://127.0.0.1:5751"
IMAGES = "tcp://127.0.0.1:5752"

ANY_PORT = "tcp://127.0.0.1:*"
"""Bind to this to get a free port, then ask the socket for its `address`."""


def host_of(address: str) -> str:
    """Of a TCP address, without the brackets of IPv6."""
    return address.partition("://")[2].rpartition(":")[0].removeprefix("[").removesuffix("]")


def with_host(address: str, host: str) -> str:
    return f"tcp://{f'[{host}]' if ':' in host else host}:{address.rpartition(':')[2]}"


def is_local(address: str) -> bool:
    """Whether it is certain that no other computer is at the other end, or can be.

    Names are not looked up: what one stands for can change between two connections.
    """
    if not address.startswith("tcp://"):
        return address.startswith(("ipc://", "inproc://"))
    host = host_of(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
