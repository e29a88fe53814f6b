"""Each role at the ZeroMQ endpoints of a real engine."""

import json
import time

import msgspec
import pytest
import zmq
from harness import Engine, Wire, shardbook, wait_for

from shardbook.client import Client, Refusal, Subscriber, Timeout
from shardbook.gateway.auth import key_store


def buy(symbol, **more):
    return {"op": "new", "symbol": symbol, "side": "buy", "quantity": 1, "price": 10, **more}


def curve(key):
    names = {"curve_serverkey": key.server_key, "curve_publickey": key.public_key, "curve_secretkey": key.secret_key}
    return {name: text.encode() for name, text in names.items()}


def saved(key, folder):
    path = folder / f"{key.id}.key"
    path.write_bytes(msgspec.json.encode(key))
    return path


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    engine = Engine(tmp_path_factory.mktemp("keyed"), "--shards", 1)
    key_store.add(engine.data, "first", "operator")
    with engine:
        yield engine


@pytest.fixture
def key(engine):
    return lambda account, role="trader", rate_limit=None: key_store.add(engine.data, account, role, rate_limit)


@pytest.fixture
def wire(engine, key):
    return lambda *terms, **options: engine.wire(**curve(key(*terms)), **options)


@pytest.mark.parametrize("role", ["trader", "read-only", "operator"])
@pytest.mark.parametrize("form", ["json", "packed"])
def test_what_each_role_may_do(engine, key, role, form):
    held = key("me", role)
    trading = [buy("R"), {"op": "cancel_all"}, {"op": "cancel", "order_id": "R:1"}]
    own = [{"op": "orders"}, {"op": "position", "symbol": "R"}, {"op": "order", "order_id": "R:1"}, {"op": "watch"}]
    public = [{"op": "book", "symbol": "R"}, {"op": "trades", "symbol": "R"}, {"op": "status"}]
    operating = [
        {"op": "configure", "symbol": "R", "history": 1000},
        {"op": "phase", "symbol": "R", "phase": "open"},
        {"op": "move", "symbol": "R", "shard": 0},
        {"op": "rebalance", "dry_run": True},
        {"op": "stats"},
        {"op": "shards", "action": "drain", "shard": 0},
    ]
    foreign = [command | {"account": "other"} for command in trading + own]
    commands = trading + own + public + operating + foreign
    if form == "packed":
        with Client(engine.orders, key=held) as client:
            results = [json.loads(client.execute_json(command)) for command in commands]
    else:
        socket, results = engine.wire(**curve(held)), []
        for command in commands:
            socket.send(command)
            results.append(next(reply for reply in iter(socket.receive, None) if "reports" not in reply))
    forbidden = [each for each, result in zip(commands, results, strict=True) if result.get("code") == "forbidden"]
    assert (
        forbidden == {"operator": [], "trader": operating + foreign, "read-only": trading + operating + foreign}[role]
    )
    status = results[commands.index({"op": "status"})]
    assert status["shards"][0]["state"] == "up"
    assert ("pid" in json.dumps(status)) == ("journal" in status) == (role == "operator")


def test_a_trader_reaches_only_its_own_orders(wire):
    alice, bob, operator = wire("alice"), wire("bob", kind=zmq.REQ), wire("ops", "operator")
    order = alice.ask(buy("OWN", client_order_id="a"))["order"]
    for op, more in (("order", {}), ("cancel", {}), ("reduce", {"quantity": 1}), ("modify", {"price": 9})):
        for name in ({"order_id": order["order_id"]}, {"client_order_id": "a"}):
            assert bob.ask({"op": op, "symbol": "OWN", **name, **more})["code"] == "unknown_order"
    assert bob.ask({"op": "orders"})["orders"] == []
    assert bob.ask({"op": "cancel_all"})["cancelled"] == 0
    assert operator.ask({"op": "orders", "symbol": "OWN", "account": "alice"})["orders"] == [order]
    assert operator.ask({"op": "cancel_all", "symbol": "OWN", "account": "alice"})["cancelled"] == 1


def test_sessions_belong_to_an_account_and_a_role_across_a_crash(tmp_path):
    engine = Engine(tmp_path, "--shards", 1)
    terms = [("a", "operator"), ("a", "trader"), ("a", "trader"), ("a", "read-only"), ("b", "trader")]
    keys = [key_store.add(engine.data, *each) for each in terms]
    peek = {"session": "s", "seq": 1, "commands": [buy("S", account="secret")]}
    own = {"session": "s", "seq": 2, "commands": [buy("S")]}
    with engine:
        replies = []
        for end in (engine.kill, engine.stop, None):
            operator, trader, twin, reader, stranger = (engine.wire(**curve(key)) for key in keys)
            first = operator.ask(peek)
            assert first["results"][0]["order"]["order_id"] == "S:1"
            assert [each.ask(peek)["results"][0]["code"] for each in (trader, reader, stranger)] == ["forbidden"] * 3
            placed = trader.ask(own)
            assert placed["results"][0]["order"]["order_id"] == "S:2"
            assert twin.ask(own) == placed
            assert reader.ask(own)["results"][0]["code"] == "forbidden"
            assert stranger.ask(own)["results"][0]["order"]["order_id"] == "S:3"
            replies.append((first, placed))
            if end is not None:
                end()
                engine.start()
        assert replies[0] == replies[1] == replies[2]


def test_only_its_own_session_cancels_a_traders_orders(wire):
    trader, reader = wire("guarded"), wire("guarded", "read-only")
    guarded = {"session": "g", "seq": 1, "cancel_after_ms": 3_600_000}
    assert trader.ask(guarded | {"commands": [buy("G")]})["results"][0]["ok"]
    assert reader.ask(guarded | {"seq": 2, "close": True, "commands": []})["next_seq"] == 1
    assert trader.ask(guarded | {"seq": 2, "close": True, "commands": []})["results"] == []
    wait_for(lambda: reader.ask({"op": "orders"})["orders"] == [])


@pytest.mark.parametrize("routing_id", [b"\0abcd", b"desk"], ids=["like_zeromqs_own", "a_name"])
def test_a_silent_socket_with_a_closed_ones_routing_id_gets_none_of_its_reports(wire, routing_id):
    first, trader = wire("owner", routing_id=routing_id), wire("owner")
    assert first.ask({"op": "watch"})["ok"]
    first.socket.close()
    # Each of these waits for a handshake, by when the engine has seen what came before.
    assert wire("bystander").ask({"op": "orders"})["ok"]
    heir = wire("heir", routing_id=routing_id)
    witness = wire("owner")
    assert witness.ask({"op": "watch"})["ok"]
    assert trader.ask(buy("HEIR"))["ok"]
    assert witness.receive()["reports"][0]["account"] == "owner"
    assert heir.ask({"op": "orders"}) == {"ok": True, "orders": []}


def test_sockets_that_choose_one_routing_id_at_once_each_get_their_own_replies(wire):
    sockets = {f"twin{number}": wire(f"twin{number}", routing_id=b"\0twin") for number in range(40)}
    for socket in sockets.values():
        socket.send({"op": "position", "symbol": "TWINS"})
    assert [socket.receive()["position"]["account"] for socket in sockets.values()] == list(sockets)


def test_a_watch_tells_only_of_its_account(engine, key, wire):
    with Client(engine.orders, key=key("maker", "read-only")) as watcher:
        watcher.watch()
        wire("taker").ask(buy("W", price=1))
        wire("maker").ask(buy("W"))
        wire("taker").ask(buy("W", side="sell"))
        wire("maker").ask(buy("W"))
        reports = watcher.reports(timeout=60)
        assert [next(reports).account for _ in range(3)] == ["maker"] * 3


def test_no_endpoint_opens_without_a_known_key(engine, key, tmp_path):
    foreign = key_store.add(tmp_path, "me", "operator")
    unknown = msgspec.structs.replace(foreign, server_key=key("me").server_key)
    for held, cause in ((None, "requires a key"), (unknown, "does not know this key")):
        with Client(engine.orders, key=held) as client, pytest.raises(Refusal, match=f"unauthorized.*{cause}"):
            client.book("X")
        with Subscriber(feed=engine.feed, orders=engine.orders, key=held) as feed, pytest.raises(Refusal, match=cause):
            next(feed.events(timeout=60))
    with Client(engine.orders, key=foreign, timeout=1) as client, pytest.raises(Timeout, match="another engine's key"):
        client.book("X")
    outsiders = [Wire(engine.feed, zmq.SUB, subscribe=b"", **options) for options in ({}, curve(unknown))]
    insider = engine.subscriber("status|", **curve(key("me", "read-only")))
    insider.socket.recv_multipart()
    for outsider in outsiders:
        with outsider.socket:
            assert not outsider.socket.poll(0)


def test_revoking_ends_open_connections_watches_and_feeds(engine, key):
    gone, kept = key("gone"), key("kept")
    socket, client = engine.wire(**curve(gone)), Client(engine.orders, key=gone)
    cut, other = (engine.subscriber("bbo|V|", "status|", **curve(each)) for each in (gone, kept))
    follower = Subscriber(feed=engine.feed, orders=engine.orders, key=gone, channels="status")
    with client, follower:
        assert socket.ask({"op": "orders"})["ok"] and client.watch() == [] and next(follower.events(timeout=60))
        key_store.revoke(engine.data, gone.id)
        with pytest.raises(Refusal, match="unauthorized"):
            next(client.reports(timeout=60))
        assert socket.ask(buy("V"))["code"] == "unauthorized"
        for _ in range(70):
            with pytest.raises(Refusal, match="revoked"):
                client.send([])
            client._core.session._resume_at = 0
        with pytest.raises(Refusal, match="revoked"):
            list(follower.events(timeout=60))
    trader, prices = engine.wire(**curve(kept)), iter(range(1, 10_000))
    wait_for(lambda: trader.ask(buy("V", price=next(prices))) and other.socket.recv_multipart()[0] == b"bbo|V|")
    while cut.socket.poll(0):
        assert cut.socket.recv_multipart()[0] != b"bbo|V|"


def test_a_rate_limit_refuses_whole_frames_on_all_of_a_keys_connections(engine, key, wire):
    slow = key("slow", "trader", 1)
    one, two = engine.wire(**curve(slow)), engine.wire(**curve(slow))
    first = {"session": "r", "seq": 1, "commands": [buy("L")] * 600}
    applied = one.ask(first)
    refused = two.ask({"session": "r", "seq": 2, "commands": [buy("L")]})
    assert (refused["code"], refused["next_seq"], "results" in refused) == ("rate_limited", 2, False)
    assert [result["code"] for result in two.ask([buy("L"), buy("M"), buy("L")])] == ["rate_limited"] * 3
    assert two.ask(buy("L"))["code"] == "rate_limited"
    assert two.ask(first) == applied
    assert len(wire("slow").ask({"op": "orders"})["orders"]) == 600


def test_a_client_waits_out_a_rate_limit_and_keeps_its_order(engine, key):
    with Client(engine.orders, key=key("paced", "trader", 200)) as client:
        began = time.monotonic()
        results = list(client.stream((buy("P", client_order_id=n) for n in range(400)), batch_size=10))
        assert time.monotonic() - began >= 1
    assert [result.order.order_id for result in results] == [f"P:{n}" for n in range(1, 401)]


def test_the_commands_take_a_key_file(engine, key, tmp_path, monkeypatch):
    connect, path = ("--connect", engine.orders), saved(key("shell"), tmp_path)
    (tmp_path / "orders.jsonl").write_text(json.dumps(buy("C", side="sell")))
    keyless = shardbook("status", *connect)
    assert (keyless.returncode, keyless.stderr.count("\n")) == (1, 1) and "requires a key" in keyless.stderr
    assert '"ok":true' in shardbook("send", "buy 1 C @ 10", *connect, "--key", path).stdout
    assert "C-1" in shardbook("replay", tmp_path / "orders.jsonl", "--results", *connect, "--key", path).stdout
    monkeypatch.setenv("SHARDBOOK_KEY_FILE", str(path))
    assert shardbook("status", *connect).stdout.split()[:5] == ["shard", "state", "symbols", "0", "up"]
    assert "needs an operator key" in shardbook("move", "C", "--to", 0, *connect).stderr
    assert shardbook("move", "C", "--to", 0, *connect, "--key", saved(key("ops", "operator"), tmp_path)).returncode == 0
    watched = shardbook("watch", "C", *connect, "--feed", engine.feed, "--seconds", 0.2)
    assert (watched.returncode, watched.stderr) == (0, "")


def test_the_first_key_locks_a_running_engine_and_revoking_it_opens_nothing(tmp_path):
    def is_turned_away():
        with Client(engine.orders) as client:
            try:
                client.status()
            except Refusal as refusal:
                return refusal.code == "unauthorized"

    with Engine(tmp_path, "--shards", 1) as engine, Client(engine.orders) as early:
        early.limit("F", "buy", 1, 10)
        early.watch()
        first = key_store.add(engine.data, "default", "trader")
        with (
            Subscriber(feed=engine.feed, orders=engine.orders, key=first, channels="status") as follower,
            Client(engine.orders, key=first) as client,
        ):
            assert next(follower.events(timeout=60)).channel == "status"
            assert len(client.orders().orders) == 1
        with pytest.raises(Refusal, match="unauthorized"):
            next(early.reports(timeout=60))
        assert is_turned_away()
        key_store.revoke(engine.data, first.id)
        assert engine.stop() == 0
        engine.start()
        assert is_turned_away()
