"""Accepts the endpoint's connections, with or without TLS."""

import asyncio
import socket
import ssl
from collections.abc import Callable

from ...runtime.errors import Fatal

_RETRY_SECONDS = 0.1

OnConnection = Callable[[asyncio.StreamReader, asyncio.StreamWriter], None]


def tls_context(certificate: str | None, key: str | None) -> ssl.SSLContext:
    if not certificate:
        raise Fatal("the setting fix_sessions.tls needs web.tls_cert")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password, OpenSSL would ask the terminal for an encrypted key's.
        context.load_cert_chain(certificate, key, password="none")
    except OSError as error:
        files = " and ".join(filter(None, (certificate, key)))
        raise Fatal(f"cannot load the FIX endpoint's TLS certificate and key from {files}: {error}") from None
    return context


async def keep_accepting(
    listener: socket.socket, tls: ssl.SSLContext | None, on_connection: OnConnection, most: int, seconds: float
) -> None:
    """At most `most` handshakes are under way, each for at most `seconds`. One more ends the oldest."""
    loop = asyncio.get_running_loop()
    opening: dict[asyncio.Task[None], None] = {}

    async def open_stream(client: socket.socket) -> None:
        protocol = asyncio.StreamReaderProtocol(asyncio.StreamReader(), on_connection)
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.connect_accepted_socket(
                lambda: protocol, client, ssl=tls, ssl_handshake_timeout=None if tls is None else seconds
            )
        except OSError:
            client.close()

    listener.setblocking(False)
    try:
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
            except OSError:  # Such as too many open files.
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            task = asyncio.create_task(open_stream(client))
            opening[task] = None
            task.add_done_callback(lambda done: opening.pop(done, None))
            if len(opening) > most:
                oldest = next(iter(opening))
                del opening[oldest]
                oldest.cancel()
    finally:
        for task in opening:
            task.cancel()
        listener.close()
