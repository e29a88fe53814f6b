"""The `http` process: binds the web endpoints, and runs uvicorn on them."""

import asyncio
import gc
import logging

import uvicorn
from starlette.types import ASGIApp

from ...runtime.errors import Fatal
from ..adapters.process import Adapter
from ..adapters.tcp_listener import address_of, listen
from .app import http_app, websocket_app
from .callers import Callers
from .health import Health
from .http_protocol import HttpProtocol
from .limits import MAX_BODY_BYTES, PING_SECONDS
from .market_data import WebMarketData
from .port import Port
from .settings import WebSettings
from .websocket_protocol import WebSocketProtocol, is_our_fault
from .websockets import WebSockets

_USUAL_PORTS = {"http": 8080, "ws": 9002}
_KEEP_ALIVE_SECONDS = 75
_DRAIN_SECONDS = 5


async def serve(adapter: Adapter, http: str, ws: str, settings: WebSettings) -> None:
    addresses = {"http": http, "ws": ws}
    listeners = {
        endpoint: listen(endpoint, at, _USUAL_PORTS[endpoint]) for endpoint, at in addresses.items() if at != "off"
    }
    callers, market, health = Callers(adapter, settings), WebMarketData(adapter), Health(adapter)
    sockets = WebSockets(callers, market)
    apps = {"http": http_app(callers, sockets, health, settings), "ws": websocket_app(callers, sockets, settings)}
    ports = [Port(endpoint, listener, _config(apps[endpoint], settings)) for endpoint, listener in listeners.items()]
    running = [asyncio.create_task(port.serve()) for port in ports]
    logging.getLogger("uvicorn.error").addFilter(is_our_fault)
    gc.freeze()
    adapter.ready({endpoint: address_of(listener) for endpoint, listener in listeners.items()})
    try:
        while not (await asyncio.wait(running, timeout=1))[0]:
            sockets.sweep()
            callers.sweep()
            for port in ports:
                port.sweep()
    finally:
        for port in ports:
            port.should_exit = True
        await asyncio.gather(*running)
        for part in (callers, market, health.client):
            part.close()


def _config(app: ASGIApp, settings: WebSettings) -> uvicorn.Config:
    if settings.tls_key and not settings.tls_cert:
        raise Fatal("the setting web.tls_key needs web.tls_cert")
    config = uvicorn.Config(
        app,
        interface="asgi3",
        http=HttpProtocol,
        ws=WebSocketProtocol,
        ws_ping_interval=PING_SECONDS,
        ws_ping_timeout=PING_SECONDS,
        ws_max_size=MAX_BODY_BYTES,
        # Compression would be done anew for each socket.
        ws_per_message_deflate=False,
        lifespan="off",
        log_config=None,
        # Its warnings are of clients' mistakes, which must not be able to fill the log.
        log_level=logging.ERROR,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        # With none, OpenSSL would ask the terminal for an encrypted key's, and the process would seem to hang.
        ssl_keyfile_password="none",
    )
    try:
        config.load()
    except OSError as error:
        files = " and ".join(filter(None, (settings.tls_cert, settings.tls_key)))
        wanted = "a TLS certificate and its key, in PEM form and with no passphrase,"
        raise Fatal(f"cannot load {wanted} from {files}: {error}") from None
    return config
