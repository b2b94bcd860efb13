"""`ohmscope keys`: make this machine's key, and choose the machines that it links with."""

from __future__ import annotations

import re
import socket
from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ohmscope import flags
from ohmscope.console import print_json, printable, say

if TYPE_CHECKING:
    from daq.keys import KeyFolder, Peer

_ACTIONS = {
    "show": "print the line that allows this machine elsewhere; make its key if it has none",
    "allow": "let another machine link with this one",
    "list": "list the allowed machines",
    "revoke": "shut a machine out, also if it is connected",
}


def configure(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Run `ohmscope keys` on each machine, and the line that it prints on the others. "
        "No change needs a restart."
    )
    flags.add_keys(parser)
    flags.add_json(parser)
    choice = parser.add_subparsers(dest="action", metavar="ACTION", help="(default: show)")
    actions = {
        name: choice.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for name, purpose in _ACTIONS.items()
    }
    for action in actions.values():  # SUPPRESS keeps a flag that came before the action.
        flags.add_keys(action, SUPPRESS)
        flags.add_json(action, SUPPRESS)
    allow = actions["allow"]
    allow.add_argument("name", metavar="NAME", help="best the host, as addresses here will give it")
    allow.add_argument("key", metavar="KEY", help="what `ohmscope keys` prints there")
    allow.add_argument("--view-only", action="store_true", help="take no commands from it")
    actions["revoke"].add_argument("name", metavar="NAME", help="its name or its key")


def run(arguments: Namespace) -> int:
    from daq.keys import KeyFolder

    folder = KeyFolder.at(arguments.keys)
    if arguments.action == "allow":
        peer = folder.allow(arguments.name, arguments.key, view_only=arguments.view_only)
        lines = [f"Allowed {peer.name} to {_permission(peer)}."]
    elif arguments.action == "revoke":
        lines = [f"Revoked {folder.revoke(arguments.name).name}."]
    elif arguments.action == "list":
        lines = [f"{peer.key} {peer.name}: may {_permission(peer)}" for peer in folder.peers()]
        lines = lines or [f"No other machine is allowed in {folder.path}."]
    else:
        if folder.make_key():
            say(f"Made this machine's key in {folder.path}.")
        lines = [f"ohmscope keys allow {_own_name()} {folder.public_key()}"]
        if not arguments.json:
            say("Run this line on each machine that is to link with this one. It is no secret.")
    if arguments.json:
        print_json(_as_json(folder))
    else:
        print(printable("\n".join(lines)))
    return 0


def _permission(peer: Peer) -> str:
    return "view only" if peer.view_only else "view and send commands"


def _own_name() -> str:
    """Safe to paste into a shell."""
    return re.sub(r"[^A-Za-z0-9._-]", "", socket.gethostname()).lstrip("._-") or "NAME"


def _as_json(folder: KeyFolder) -> dict[str, Any]:
    return {
        "folder": str(folder.path),
        "public_key": folder.public_key() if folder.has_key() else None,
        "allowed": [asdict(peer) for peer in folder.peers()],
    }
