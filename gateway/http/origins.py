"""Keeps foreign web pages from using a visitor's browser to reach the engine."""

import ipaddress
import re
from functools import lru_cache

from starlette.types import ASGIApp, Receive, Scope, Send

from ...protocol.refusal import Refusal, excerpt, invalid
from ..auth.keys import Keys
from .replies import Headers, refused
from .settings import WebSettings

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:]+))(?::[0-9]+)?")
# Those of a URI's authority, in RFC 3986.
_HOST_CHARACTERS = re.compile(r"[0-9a-z!$&'()*+,;=\-._~:\[\]@%]*")


def header(scope: Scope, name: bytes) -> str | None:
    headers: Headers = scope["headers"]
    for each, value in headers:
        if each == name:
            return value.decode("latin-1")
    return None


def allowed_origins(settings: WebSettings) -> list[str]:
    return [origin.lower().rstrip("/") for origin in settings.origins]


class OriginCheck:
    def __init__(self, app: ASGIApp, keys: Keys, settings: WebSettings) -> None:
        self.app = app
        self._keys = keys
        self._hosts = frozenset({"localhost", *(host.lower() for host in settings.hosts)})
        self._origins = allowed_origins(settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            # uvicorn leaves the case of these to the client.
            scope["headers"] = [(name.lower(), value) for name, value in scope["headers"]]
        refusal = self.refusal_of(header(scope, b"host") or "", header(scope, b"origin"))
        await (self.app if refusal is None else refused(refusal))(scope, receive, send)

    def refusal_of(self, host: str, origin: str | None) -> Refusal | None:
        host = host.lower()
        # Whoever owns a name can point it at this machine, and their pages then count as the engine's own.
        if host and not _is_known(host, self._hosts) and not self._keys.is_required:
            return Refusal("forbidden", f"an engine without keys answers as {excerpt(host)} only if web.hosts lists it")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}", *self._origins):
            cause = f"a page from {excerpt(origin)} may use this engine only if web.origins lists it"
            return Refusal("forbidden", cause)
        return None if _HOST_CHARACTERS.fullmatch(host) else invalid("Invalid host header")


@lru_cache(64)
def _is_known(host: str, names: frozenset[str]) -> bool:
    form = _HOST.fullmatch(host)
    if form is None:
        return False
    try:
        ipaddress.ip_address(form[1] or form[2])
    except ValueError:
        return form[2] in names
    return True
