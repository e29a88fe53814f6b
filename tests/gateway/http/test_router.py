"""What a client and the log get when a handler is missing or fails, on a real server with stand-in handlers."""

import asyncio
import contextlib
import socket

import httpx
import pytest
from harness import PATIENCE_SECONDS
from starlette.websockets import WebSocket
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from shardbook.gateway.http.limits import MAX_BODY_BYTES
from shardbook.gateway.http.port import Port
from shardbook.gateway.http.router import PathRouter
from shardbook.gateway.http.server import _config
from shardbook.gateway.http.settings import WebSettings


async def fail(*_):
    raise ZeroDivisionError


async def accept_and_fail(scope, receive, send):
    await WebSocket(scope, receive, send).accept()
    await fail()


def run(client, serve_socket=accept_and_fail):
    async def serve():
        router = PathRouter({"/fixed": {"GET": fail}, "/book/{symbol}": {"GET": fail}}, ["/ws"], serve_socket)
        listener = socket.create_server(("127.0.0.1", 0))
        port = Port("http", listener, _config(router, WebSettings()))
        serving = asyncio.create_task(port.serve())
        try:
            return await asyncio.wait_for(client(f"127.0.0.1:{listener.getsockname()[1]}"), PATIENCE_SECONDS)
        finally:
            port.should_exit = True
            await serving

    return asyncio.run(serve())


def faults(caplog):
    return [(record.getMessage(), record.exc_info[0]) for record in caplog.records if record.exc_info]


def test_a_fault_in_a_request_is_a_500_and_is_logged_once(caplog):
    async def get(address):
        async with httpx.AsyncClient(trust_env=False) as http:
            return await http.get(f"http://{address}/book/A%0AB")

    response = run(get)
    assert (response.status_code, response.json()) == (500, {"status_code": 500, "detail": "Internal Server Error"})
    assert faults(caplog) == [(r"could not serve '/book/A\nB'", ZeroDivisionError)]


def test_a_fault_in_a_websocket_closes_it_with_4500_and_is_logged_once(caplog):
    async def read(address):
        async with connect(f"ws://{address}/ws/", proxy=None) as ws:
            await ws.recv()

    with pytest.raises(ConnectionClosed, match="4500"):
        run(read)
    assert faults(caplog) == [("could not serve '/ws'", ZeroDivisionError)]


@pytest.mark.parametrize(("path", "status"), [("/fixed", 405), ("/book/A", 403), ("/nothing", 403)])
def test_a_handshake_at_another_path_is_refused(caplog, path, status):
    with pytest.raises(InvalidStatus, match=str(status)):
        run(lambda address: connect(f"ws://{address}{path}", proxy=None))
    assert faults(caplog) == []


def test_a_send_just_after_a_bad_frame_is_not_a_fault(caplog):
    async def send_late(scope, receive, send):
        await WebSocket(scope, receive, send).accept()
        await receive()
        with contextlib.suppress(OSError):
            await send({"type": "websocket.send", "text": "late"})

    async def send_too_much(address):
        async with connect(f"ws://{address}/ws", proxy=None) as ws:
            await ws.send("x" * (MAX_BODY_BYTES + 1))
            await ws.recv()

    with pytest.raises(ConnectionClosed, match="1009"):
        run(send_too_much, send_late)
    assert faults(caplog) == []
