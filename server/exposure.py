"""Refuses to open a keyless engine to other machines."""

import ipaddress
import re

from ..runtime.errors import Fatal
from .settings import ENDPOINTS, ZEROMQ_ENDPOINTS, Settings

_HOST_AND_PORT = re.compile(r"(?:tcp://)?[^/]+:[^/]+")


def check_endpoints(settings: Settings, *, has_keys: bool) -> None:
    if has_keys or settings.allow_keyless:
        return
    for endpoint in ENDPOINTS:
        address = getattr(settings, endpoint)
        if address != "off" and not is_local(address):
            if not _HOST_AND_PORT.fullmatch(address):
                example = "tcp://127.0.0.1:5555" if endpoint in ZEROMQ_ENDPOINTS else "127.0.0.1:8080"
                raise Fatal(f"the {endpoint} endpoint must be HOST:PORT, such as {example}, not {address!r}")
            raise Fatal(
                f"cannot open the {endpoint} endpoint at {address}: it is not a loopback address, and "
                f"{settings.data} has no keys, so anyone could trade. Add one with `shardbook keys add`, or pass "
                "--allow-keyless"
            )


def is_local(address: str) -> bool:
    """Names are not looked up, since they may resolve otherwise when the endpoint is bound."""
    if address.startswith("ipc://"):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0]
    if host == "localhost":
        return True
    try:
        return ipaddress.ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        return False
