"""The listening sockets of the endpoints that speak plain TCP."""

import re
import socket

from ...runtime.errors import Fatal

_ADDRESS = re.compile(r"(?:\[([^\[\]/\s]+)\]|([^\[\]/\s]+)):([0-9]{1,5})")
BACKLOG = 2048


def listen(endpoint: str, address: str, usual_port: int) -> socket.socket:
    form = _ADDRESS.fullmatch(address)
    if form is None or int(form[3]) > 65535:
        raise Fatal(
            f"the {endpoint} endpoint must be HOST:PORT, such as 127.0.0.1:{usual_port}, or off, not {address!r}"
        )
    family = socket.AF_INET6 if form[1] else socket.AF_INET
    try:
        return socket.create_server((form[1] or form[2], int(form[3])), family=family, backlog=BACKLOG)
    except (OSError, UnicodeError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise Fatal(
            f"cannot open the {endpoint} endpoint at {address}: {cause}; choose another with --{endpoint}"
        ) from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if listener.family == socket.AF_INET6 else f"{host}:{port}"
