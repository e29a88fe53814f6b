"""Callers with no token reach their two limits, and those with a key are still served."""

import json
from pathlib import Path

import psutil
import pytest
import zmq
from capped import UPGRADE, many_connections
from endpoints import WebEngine, ok, refusal
from harness import PATIENCE_SECONDS, wait_for
from websockets.exceptions import InvalidStatus

from shardbook.gateway.auth import key_store
from shardbook.gateway.auth.curve import ANONYMOUS_RATE_LIMIT
from shardbook.gateway.connection_limit import raise_file_limit
from shardbook.gateway.http.limits import MAX_ANONYMOUS_WEBSOCKETS
from shardbook.gateway.zeromq.adapter_endpoints import ANONYMOUS, ORDERS, OnBehalfOf
from shardbook.protocol.limits import MAX_COMMANDS

BOOK = {"op": "book", "symbol": "X"}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    raise_file_limit()
    engine = WebEngine(tmp_path_factory.mktemp("public"), settings="[web]\npublic_market_data = true\n")
    engine.token = key_store.add(engine.data, "ann", "trader").token
    with engine:
        yield engine


def is_let_in(engine):
    try:
        with engine.socket():
            return True
    except InvalidStatus as refused:
        assert (refused.response.status_code, json.loads(refused.response.body)["code"]) == (503, "overloaded")
        return False


def test_websockets_with_no_token(engine):
    def upgrade(connection):
        connection.sendall(UPGRADE)
        assert connection.recv(4096).startswith(b"HTTP/1.1 101")

    with many_connections(engine.endpoints["http"], MAX_ANONYMOUS_WEBSOCKETS, upgrade) as connections:
        assert not is_let_in(engine)
        with engine.socket(engine.token) as keyed:
            assert keyed.ask(BOOK)["ok"]
            connections[0].close()
            wait_for(lambda: is_let_in(engine))


def test_queries_with_no_token_share_one_rate_limit(engine):
    with engine.http() as stranger, engine.http(engine.token) as ann, engine.socket() as ws:
        ok(stranger.get("/bbo/X"))
        assert ws.ask(BOOK)["ok"]
        # No web client is sure to outrun the limit. One large frame in their name leaves a debt that outlasts the test.
        folder = Path(json.loads(psutil.Process(engine.pids()["gateway"]).cmdline()[-1])["sockets"])
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            OnBehalfOf(ANONYMOUS).present(socket)
            socket.rcvtimeo, socket.linger = PATIENCE_SECONDS * 1000, 0
            socket.connect(f"ipc://{folder / ORDERS}")

            def is_spent():
                socket.send_json([{}] * MAX_COMMANDS)
                return b"rate_limited" not in socket.recv()

            wait_for(is_spent)
        assert refusal(response := stranger.get("/bbo/X")) == (429, "rate_limited")
        assert f" {ANONYMOUS_RATE_LIMIT} commands a second" in response.json()["message"]
        assert ws.ask(BOOK)["code"] == "rate_limited"
        ok(ann.get("/bbo/X")), ok(stranger.get("/time"))
