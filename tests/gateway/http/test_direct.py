"""A request that is served straight from its connection is answered as the application would answer it."""

import asyncio
import json
import re
import socket
from types import SimpleNamespace

import pytest
from endpoints import WebEngine, order
from harness import PATIENCE_SECONDS

from shardbook.gateway.http.origins import OriginCheck
from shardbook.gateway.http.port import Port
from shardbook.gateway.http.rest import RouteHandler
from shardbook.gateway.http.router import PathRouter
from shardbook.gateway.http.routes import Route
from shardbook.gateway.http.server import _config
from shardbook.gateway.http.settings import WebSettings

ANY = "127.0.0.1", 0
# With this, a request goes through the application.
ORIGIN = "Origin: http://localhost\r\n"


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with WebEngine(tmp_path_factory.mktemp("direct")) as engine:
        yield engine


def request(line, body="", more=""):
    body = body if isinstance(body, str) else json.dumps(body)
    return f"{line} HTTP/1.1\r\nHost: localhost\r\n{more}Content-Length: {len(body)}\r\n\r\n{body}".encode()


def exchange(engine, pieces, count):
    host, port = engine.endpoints["http"].split(":")
    with socket.create_connection((host, int(port)), PATIENCE_SECONDS) as peer, peer.makefile("rb") as stream:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            peer.sendall(piece)
        responses = []
        for _ in range(count):
            status, *lines = iter(lambda: stream.readline().decode().strip(), "")
            headers = dict(line.split(": ", 1) for line in lines)
            assert headers.pop("date")
            responses.append((status, headers, stream.read(int(headers["content-length"]))))
        return responses


@pytest.mark.parametrize(
    ("line", "body", "more"),
    [
        ("POST /orders", order("SAME", "buy", 1, 1), "Idempotency-Key: same\r\n"),
        ("POST /orders", order("SAME", "buy", -1, 1), ""),
        ("POST /orders", "[", ""),
        ("POST /orders?side=sell", order("SAME", "buy", 1, 1), ""),
        ("DELETE /orders/SAME:999", "", ""),
        ("GET /trades/NONE?limit=1&account=me", "unread", "Idempotency-Key: unread\r\n"),
    ],
)
def test_both_ways_give_the_same_response(engine, line, body, more):
    assert exchange(engine, [request(line, body, more)], 1) == exchange(engine, [request(line, body, more + ORIGIN)], 1)


@pytest.mark.parametrize("piece_bytes", [7, 1 << 20])
def test_requests_that_are_sent_ahead_keep_their_order_whichever_way_each_goes(engine, piece_bytes):
    symbol = f"AHEAD{piece_bytes}"
    turn = [request("POST /orders", order(symbol, "buy", 1, 1), more) for more in ("", ORIGIN)]
    data = b"".join([request("POST /orders", "["), *turn] * 30)
    responses = exchange(engine, [data[at : at + piece_bytes] for at in range(0, len(data), piece_bytes)], 90)
    assert [status.split()[1] for status, _, _ in responses] == ["400", "200", "200"] * 30
    numbers = re.findall(rb'"order_id":"\w+:(\d+)"', b"".join(body for _, _, body in responses))
    assert list(map(int, numbers)) == list(range(1, 61))


def test_a_fault_is_a_logged_500_and_an_idle_connection_is_closed(caplog):
    async def serve():
        callers = SimpleNamespace(identify=lambda *_: 1 / 0)
        router = PathRouter({"/x": {"GET": RouteHandler(Route("GET", "/x", "status", "", ""), callers)}}, [], None)
        config, listener = _config(OriginCheck(router, None, WebSettings()), WebSettings()), socket.create_server(ANY)
        port = Port("http", listener, config)
        serving = asyncio.create_task(port.serve())
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        writer.write(request("GET /x"))
        response = await reader.readuntil(b"}")
        port.sweep()
        (connection,) = port.server_state.connections
        assert not connection.transport.is_closing()
        config.timeout_keep_alive = 0
        port.sweep()
        assert await reader.read() == b""
        writer.close()
        port.should_exit = True
        await serving
        return response

    assert asyncio.run(asyncio.wait_for(serve(), PATIENCE_SECONDS)).startswith(b"HTTP/1.1 500 ")
    assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [ZeroDivisionError]
