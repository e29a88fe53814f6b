"""Each limit of the ZeroMQ and web endpoints is reached, and then passed."""

import contextlib
import json
import re
import select
import sys
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import zmq
from capped import ANY_PORT, UPGRADE, capped_engine, connect, full_size, many_connections, until_closed
from flows import order
from harness import PATIENCE_SECONDS, wait_for
from websockets.sync.client import connect as open_websocket

from shardbook.gateway.connection_limit import ENDPOINT_SHARE
from shardbook.gateway.http import callers
from shardbook.gateway.http import limits as web
from shardbook.gateway.subscriptions import MAX_TOPICS, MAX_WATCHES
from shardbook.protocol import limits
from shardbook.protocol.refusal import Refusal

FILES = 2800
MOST = int(FILES * ENDPOINT_SHARE)
BUY = order("A", "buy", 1, 1)
LEG = {name: value for name, value in BUY.items() if name != "op"}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with capped_engine(tmp_path_factory.mktemp("limits"), "--http", ANY_PORT, files=FILES) as engine:
        yield engine


def request(engine, data):
    with connect(engine.endpoints["http"]) as connection:
        with contextlib.suppress(ConnectionError):
            connection.sendall(data)
        return until_closed(connection)


def health(engine):
    return request(engine, b"GET /health HTTP/1.0\r\n\r\n")


@pytest.mark.parametrize(
    ("command", "field", "most", "too_much", "code"),
    [
        (BUY, "symbol", "S" * 32, "S" * 33, "invalid"),
        (BUY, "account", "é" * 64, "é" * 65, "invalid"),
        (BUY, "client_order_id", "c" * 64, "c" * 65, "invalid"),
        (BUY, "price", "1".zfill(100), "1".zfill(101), "invalid"),
        (BUY, "price", "9999999999.99999999", "10000000000", "out_of_range"),
        (BUY, "expire_at", limits.MAX_TIMESTAMP, limits.MAX_TIMESTAMP + 1, "invalid"),
        (BUY | {"display_quantity": 1}, "quantity", 1000, 1001, "quantity_limit"),
        ({"op": "configure", "symbol": "C"}, "max_position", "9" * 40, "1" + "0" * 40, "out_of_range"),
        ({"op": "configure", "symbol": "C"}, "band_percent", "1e-40", "1e-41", "out_of_range"),
        ({"op": "configure", "symbol": "T1"}, "tick_size", "1e-18", "1e-19", "out_of_range"),
        ({"op": "configure", "symbol": "T2"}, "lot_size", "9" * 18, "1e18", "out_of_range"),
        ({"op": "configure", "symbol": "H"}, "history", 10**7, 10**7 + 1, "invalid"),
        ({"op": "trades", "symbol": "H"}, "limit", 10**7, 10**7 + 1, "invalid"),
        ({"op": "stats"}, "limit", 10_000, 10_001, "invalid"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_field(engine, command, field, most, too_much, code):
    taken, refused = engine.ask([command | {field: most}, command | {field: too_much}])
    assert taken["ok"], taken
    assert refused["code"] == code and field in refused["message"]


def test_legs_at_the_deepest_nesting(engine):
    symbols = [f"LEG{number}" for number in range(limits.MAX_LEGS + 1)]
    engine.ask([{"op": "configure", "symbol": symbol, "group": "LEGS"} for symbol in symbols])
    engine.ask([order(symbol, "sell", 2, 1) for symbol in symbols])
    legs = [LEG | {"symbol": symbol} for symbol in symbols]
    commands = [{"op": "multi", "legs": each} for each in (legs[1:], legs, [legs[0], legs[1] | {"price": [1]}])]
    results = engine.ask({"session": "legs", "seq": 1, "commands": commands})["results"]
    assert [result.get("code") for result in results] == [None, "invalid", "invalid"]


@pytest.mark.parametrize("field", ["op", "price", "legs", "id", "after_seq"])
def test_deep_nesting_at_every_endpoint(engine, field):
    """Each decoder, encoder and JSON writer on the way runs out of stack at a depth of its own."""
    depths = [6, *range(sys.getrecursionlimit() - 60, sys.getrecursionlimit() + 10, 6), 1500, 9000, 30_000]
    bodies = [f'{{"op":"new","{field}":{"[" * depth}{"]" * depth}}}' for depth in depths]
    wire, address = engine.wire(), engine.endpoints["http"]
    http = httpx.Client(base_url=f"http://{address}", timeout=PATIENCE_SECONDS, trust_env=False)
    with http, open_websocket(f"ws://{address}/ws", proxy=None) as socket:
        for body in bodies:
            socket.send(body)
            while (answer := json.loads(socket.recv(PATIENCE_SECONDS)))["type"] != "result":
                pass
            posted = http.post("/commands", content=body, headers={"Idempotency-Key": "deep"}).json()
            assert [each["code"] for each in (wire.ask(body.encode()), answer, posted)] == ["invalid"] * 3
    wire.socket.close()


@pytest.mark.parametrize(
    ("start", "unit", "end", "code"),
    [
        (b"", b"[", b"", "invalid"),
        pytest.param(b"[", b"[],", b"0]", "too_large", marks=full_size),
        (b'{"op":"new","price":', b"9", b"}", "invalid"),
        pytest.param(b'{"op":"new","price":[', b"0.0,", b"0]}", "invalid", marks=full_size),
        (b'{"op":"new","account":"', b"\\\\", b'"}', "invalid"),
        (b"{", b'"a":0,', b"", "invalid"),
    ],
)
def test_a_full_frame_of_nonsense(engine, start, unit, end, code):
    frame = start + unit * ((limits.MAX_FRAME_BYTES - len(start + end)) // len(unit)) + end
    assert engine.ask(frame)["code"] == code


def test_a_frame_and_its_commands(engine):
    frame = json.dumps([{"op": "cancel", "order_id": "A:999"}] * limits.MAX_COMMANDS).encode()
    assert len(engine.ask(frame.ljust(limits.MAX_FRAME_BYTES))) == limits.MAX_COMMANDS
    for too_much in (frame.ljust(limits.MAX_FRAME_BYTES + 1), frame[:-1] + b",{}]"):
        assert engine.ask(too_much)["code"] == "too_large"


def test_slices_in_reserve(engine):
    count = limits.MAX_RESERVE_SLICES // 500
    results = engine.ask([order("ICE", "buy", 501, 1, display_quantity=1)] * (count + 1))
    assert [result.get("code") for result in results] == [None] * count + ["too_large"]


def test_topics(engine):
    greedy = engine.subscriber(*(f"bbo|S{number}|" for number in range(MAX_TOPICS)), "trades|LAST|", sndhwm=0)
    wait_for(lambda: engine.ask([order("LAST", side, 1, 1) for side in ("buy", "sell")]) and greedy.socket.poll(100))
    assert greedy.event()[0] == "trades|LAST|"
    with greedy.socket, greedy.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
        greedy.socket.subscribe("x" * (limits.MAX_TOPIC_BYTES + 1))
        assert events.poll(PATIENCE_SECONDS * 1000)
        greedy.socket.disable_monitor()


@pytest.mark.parametrize("endpoint", ["orders", "feed"])
def test_too_many_connections_at_a_zeromq_endpoint(engine, endpoint):
    early = engine.wire()
    assert early.ask(BUY)["ok"]
    with many_connections(engine.endpoints[endpoint], MOST + 20, lambda connection: connection.recv(1)) as connections:
        until_closed(connections[-1])
        hung_up = select.poll()
        for connection in connections:
            hung_up.register(connection, select.POLLRDHUP)
        assert len(hung_up.poll(0)) == 20 + (endpoint == "orders")
        assert early.ask(BUY)["ok"] and b"200 OK" in health(engine)
    assert f"the {endpoint} endpoint already has {MOST} connections" in engine.log.read_text()
    wait_for(lambda: is_let_in(engine.endpoints[endpoint]), "room")
    early.socket.close()


def is_let_in(address):
    with connect(address) as connection:
        return connection.recv(10) and not select.select([connection], [], [], 0.2)[0]


def test_too_many_connections_at_the_web_port(engine):
    with many_connections(engine.endpoints["http"], MOST + 20) as connections:
        head, _, body = health(engine).partition(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 503") and json.loads(body)["code"] == "overloaded"
        connections[0].sendall(b"GET /health HTTP/1.0\r\n\r\n")
        assert b"200 OK" in until_closed(connections[0])
    wait_for(lambda: b"200 OK" in health(engine))


def test_websockets(engine):
    def upgrade(connection):
        connection.sendall(UPGRADE)
        statuses.append(connection.recv(4096)[9:12])

    statuses = []
    with many_connections(engine.endpoints["http"], web.MAX_WEBSOCKETS + 1, upgrade):
        assert statuses == [b"101"] * web.MAX_WEBSOCKETS + [b"503"]


def test_a_head_a_body_and_trailers(engine):
    head = b"GET /health HTTP/1.0\r\nX: %b\r\n\r\n"
    padding = b"a" * (web.MAX_HEAD_BYTES - len(head % b""))
    assert b"200 OK" in request(engine, head % padding)
    assert b"too_large" in request(engine, head % (padding + b"a"))
    post = b"POST /orders HTTP/1.0\r\nContent-Length: %d\r\n\r\n%b"
    for size, word in ((web.MAX_BODY_BYTES, b"200 OK"), (web.MAX_BODY_BYTES + 1, b"too_large")):
        assert word in request(engine, post % (size, json.dumps(LEG).encode().ljust(size)))
    assert b"too_large" in request(engine, post % (10**15, b""))
    chunked = b"POST /orders HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nX: "
    assert b"too_large" in request(engine, chunked.ljust(2 * web.MAX_HEAD_BYTES + 1, b"a"))


def flood(connection, unit):
    """Send without reading, until the endpoint stops taking it. Returns how many bytes it took."""
    connection.settimeout(1)
    data, taken = unit * (50_000 // len(unit)), 0
    with contextlib.suppress(TimeoutError, ConnectionError):
        while taken < 64 << 20:
            connection.sendall(data)
            taken += len(data)
    return taken


def test_requests_sent_ahead_and_never_read(engine):
    with connect(engine.endpoints["http"]) as connection:
        assert flood(connection, b"GET /openapi.json HTTP/1.1\r\n\r\n") < 16 << 20


def test_requests_sent_ahead_are_all_answered_in_order(engine):
    bodies = [json.dumps(LEG | {"symbol": "AHEAD"}).encode().ljust(number % 9 * 700) for number in range(120)]
    posts = b"".join(b"POST /orders HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (len(each), each) for each in bodies)
    answers = request(engine, posts + b"GET /health HTTP/1.0\r\n\r\n")
    assert re.findall(rb'"AHEAD:(\d+)"', answers) == [b"%d" % number for number in range(1, 121)]


@contextlib.contextmanager
def plain_websocket(engine):
    with connect(engine.endpoints["http"]) as connection:
        connection.sendall(UPGRADE)
        assert b" 101 " in connection.recv(4096)
        yield connection


@pytest.mark.parametrize("kind", [b"\x89", pytest.param(b"\x81", marks=full_size)], ids=["pings", "messages"])
def test_a_websocket_that_never_reads(engine, kind):
    with plain_websocket(engine) as connection:
        assert flood(connection, kind + b"\xfd" + bytes(129)) < 48 << 20


def test_empty_pieces_of_a_message_and_text_that_is_not_utf_8(engine):
    mask = bytes(4)
    with plain_websocket(engine) as connection:
        connection.sendall(b"\x01\x81" + mask + b"{" + (b"\x00\x80" + mask) * 1000 + b"\x80\x81" + mask + b"}")
        wait_for(lambda: b"op is required" in connection.recv(1 << 16))
        connection.sendall(b"\x81\x81" + mask + b"\xff")
        assert (1007).to_bytes(2) in until_closed(connection)
    assert "UTF-8" not in engine.log.read_text()


def test_watches(engine):
    wire = engine.wire()
    for first in range(0, MAX_WATCHES, 1000):
        assert len(wire.ask([{"op": "watch", "account": number} for number in range(first, first + 1000)])) == 1000
    frames = [wire.ask({"op": "watch", "account": "one more"}), wire.receive()]
    assert [frame["code"] for frame in frames if "reports" in frame] == ["overloaded"]
    wire.socket.close()


def test_keys_in_use():
    adapter = SimpleNamespace(keys=None, multiplexer=lambda *_: SimpleNamespace(close=lambda: None))
    table = callers.Callers(adapter, SimpleNamespace(public_market_data=False))
    clients = [table.shared_client(key) for key in range(web.MAX_KEYS_IN_USE)]
    with pytest.raises(Refusal, match="overloaded"):
        table.shared_client("one more")
    for _ in range(callers._IDLE_SWEEPS + 1):
        assert table.shared_client(0) is clients[0]
        table.sweep()
    assert table.shared_client("one more") and table.shared_client(0) is clients[0]


@pytest.mark.parametrize("endpoint", ["orders", "feed"])
def test_an_idle_connection_is_probed_so_that_a_vanished_host_gives_up_its_place(engine, endpoint):
    def has_keepalive_timer():
        ours, theirs = (f":{port:04X}" for _, port in (connection.getsockname(), connection.getpeername()))
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        return any(row[1].endswith(theirs) and row[2].endswith(ours) and row[5].startswith("02") for row in rows)

    with connect(engine.endpoints[endpoint].removeprefix("tcp://")) as connection:
        wait_for(has_keepalive_timer, "the endpoint's end to have a keepalive timer")
