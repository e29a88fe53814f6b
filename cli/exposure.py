"""Refuses to open a keyless engine to other machines."""

import ipaddress

from ..protocol.link import Fatal
from .settings import Settings

# The settings that open a public door, in the order of the `ready` line.
DOORS = ("orders", "feed", "http", "ws", "fix")


def check_doors(settings: Settings, *, has_keys: bool) -> None:
    if has_keys or settings.allow_keyless:
        return
    for door in DOORS:
        address = getattr(settings, door, None)
        if address not in (None, "off") and not is_local(str(address)):
            raise Fatal(
                f"cannot open the {door} door at {address}: it is not a loopback address, and {settings.data} has no "
                "keys, so anyone could trade. Add one with `shardbook keys add`, or pass --allow-keyless"
            )


def is_local(address: str) -> bool:
    """Names are not looked up, since they may resolve otherwise when the door is bound."""
    if address.startswith("ipc://"):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0]
    if host == "localhost":
        return True
    try:
        return ipaddress.ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        return False
