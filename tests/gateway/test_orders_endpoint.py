"""The order socket of a real engine, through plain pyzmq."""

import json
import struct

import pytest
import zmq
from flows import SYMBOLS, in_frames, mixed_commands, order, timeless, undisturbed
from harness import Engine

from shardbook.protocol import codes
from shardbook.protocol.limits import MAX_FRAME_BYTES
from shardbook.protocol.packed.builder import FrameBuilder, weave
from shardbook.protocol.packed.frame import pack_frame, unpack_sections
from shardbook.protocol.results.reader import ResultReader


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("endpoint"), "--shards", 2, "--injectors", 3) as engine:
        yield engine
        status = engine.ask({"op": "status"})
        assert all(each["restarts"] == 0 for each in (*status["shards"], *status["injectors"], status["scheduler"]))


def packed(commands):
    frame_builder = FrameBuilder()
    assert all(frame_builder.add_fields(command) for command in commands)
    sections = [frame_builder.run(index, index + 1) for index in range(len(frame_builder.drafts))]
    return pack_frame(sections, None), frame_builder.order()


def unpacked(reply, places):
    lines = ResultReader(b"".join(unpack_sections(reply, codes.RESULT_SIZE))).json_lines()
    return json.loads(weave(b"[", places, lines, ord(","), b"]") if places else b"[%b]" % lines.replace(b"\n", b","))


def test_a_req_socket_trades(engine):
    wire = engine.wire(zmq.REQ)
    wire.ask(order("req", "sell", 1, "49999.5"))
    result = wire.ask(order("REQ", "buy", "1.5", 50000, client_order_id="a1"))
    assert timeless(result) == {
        "ok": True,
        "order": {
            "order_id": "REQ:2",
            "client_order_id": "a1",
            "symbol": "REQ",
            "side": "buy",
            "order_type": "limit",
            "status": "partially_filled",
            "price": "50000",
            "quantity": "1.5",
            "filled_quantity": "1",
            "remaining_quantity": "0.5",
            "average_price": "49999.5",
            "fees": "0",
        },
        "trades": [
            {
                "trade_id": "REQ-1",
                "trade_seq": 1,
                "symbol": "REQ",
                "price": "49999.5",
                "quantity": "1",
                "aggressor_side": "buy",
                "maker_order_id": "REQ:1",
                "taker_order_id": "REQ:2",
                "maker_fee": "0",
                "taker_fee": "0",
            }
        ],
    }


def test_unread_frames_keep_their_order_across_injectors(engine):
    commands = list(mixed_commands(1, 50_000))
    wire = engine.wire()
    frames = in_frames(commands, 50)
    for frame in frames:
        wire.send(frame)
    assert [timeless(result) for _ in frames for result in wire.receive()] == undisturbed(commands)
    shards = engine.ask({"op": "status"})["shards"]
    assert all(set(shard["symbols"]) & set(SYMBOLS) for shard in shards)


def test_pipelined_single_commands_each_get_their_own_reply(engine):
    wires = engine.wire(), engine.wire()
    flows = [list(mixed_commands(seed, 900, (f"ONE{seed}", f"TWO{seed}", "no symbol"))) for seed in (2, 3)]
    # Joined with commas, these would be two commands, and then the halves of one.
    cancel = b'{"op":"cancel","order_id":"ONE2:1"}'
    odd = [cancel + b"," + cancel, b'{"op":"cancel"', b'"order_id":"ONE2:1"}']
    for number, commands in enumerate(zip(*flows, strict=True)):
        for wire, command in zip(wires, commands, strict=True):
            wire.send(command)
        for frame in odd if number == 450 else ():
            wires[0].send(frame)
    first = [timeless(wires[0].receive()) for _ in range(903)]
    assert [result["code"] for result in first[451:454]] == ["invalid"] * 3
    assert first[:451] + first[454:] == undisturbed(flows[0])
    assert [timeless(wires[1].receive()) for _ in range(900)] == undisturbed(flows[1])


def test_a_small_frame_does_not_overtake_a_large_one(engine):
    wire = engine.wire()
    for turn in range(5):
        slow = [order("RACE", "BUY", 1, 1)] * 2000 + [order("RACE", "buy", 1, 2, client_order_id=turn)]
        wire.send(slow)
        wire.send({"op": "cancel", "symbol": "RACE", "client_order_id": turn})
        assert len(wire.receive()) == 2001
        assert wire.receive()["order"]["status"] == "cancelled"


def test_packed_batches_give_the_same_results(engine):
    commands = list(mixed_commands(2, 5000, ("P1", "P2", "P3")))
    wire = engine.wire()
    results = []
    for frame, places in map(packed, in_frames(commands, 500)):
        wire.send(frame)
        results += unpacked(wire.socket.recv(), places)
    expected = undisturbed(commands)
    for each in (result["order"] for result in expected if "order" in result):
        del each["average_price"], each["fees"]  # Layout 1 has no room for them.
    assert timeless(results) == expected


@pytest.mark.parametrize(
    ("bad", "named"),
    [
        (b'{"op":"new","symbol":"BAD","side":"buy","quantity":1,"price":NaN}', "price"),
        (b'{"op":"new","symbol":"BAD","side":"buy","quantity":1e999999,"price":1}', "quantity"),
        (b'{"op":"new","symbol":"BAD","side":"buy","quantity":1,"price":1,"postonly":true}', "postonly"),
        (b'{"op":"new","symbol":"BAD","side":"up","quantity":1,"price":1}', "side"),
        (b'{"op":"book","symbol":"BAD","depth":' + b"[" * 100_000 + b"]" * 100_000 + b"}", "depth"),
        (b'{"op":"book","symbol":"BAD","depth":tru}', "depth"),
        (b'{"op":"clock","timestamp":5}', "clock"),
        (b"17", "object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_command_fails_alone(engine, bad, named):
    good = json.dumps(order("GOOD", "buy", 1, 1)).encode()
    before, refused, after = engine.ask(b"[%b,%b,%b]" % (good, bad, good))
    assert before["ok"] and after["ok"] and not refused["ok"]
    assert named in refused["message"]
    assert engine.ask(bad) == refused


def test_a_bad_frame_gets_one_reply_in_its_turn(engine):
    whole, _ = packed([order("CUT", "buy", 1, 1)] * 3)
    frames = [b"", b'{"op":', b"\xff\xfe", whole[:-5], whole + b"x", b" " * (MAX_FRAME_BYTES + 1), b"[]"]
    wire = engine.wire()
    for frame in frames:
        wire.send(frame)
    replies = [wire.receive() for _ in frames]
    assert [reply["code"] for reply in replies[:-1]] == ["invalid"] * 5 + ["too_large"]
    assert "truncated in the records of section 1" in replies[3]["message"]
    assert replies[-1] == []
    assert engine.ask({"op": "book", "symbol": "CUT"})["bids"] == []


def test_a_bad_packed_record_fails_alone(engine):
    frame, places = packed([order("REC", "buy", 1, 1)] * 3)
    damaged = bytearray(frame)
    struct.pack_into("<q", damaged, len(frame) - 2 * codes.COMMAND_SIZE + codes.COMMAND_QUANTITY, -4)
    wire = engine.wire()
    wire.send(bytes(damaged))
    results = unpacked(wire.socket.recv(), places)
    assert [result["ok"] for result in results] == [True, False, True]
    assert "quantity" in results[1]["message"]


def test_queries_and_refusals_create_no_book(engine):
    assert engine.ask({"op": "book", "symbol": "GHOST"})["bids"] == []
    assert engine.ask(order("GHOST", "buy", 1, 0))["code"] == "price_limit"
    assert all("GHOST" not in shard["symbols"] for shard in engine.ask({"op": "status"})["shards"])


def test_a_command_for_every_book_sees_the_commands_before_it(engine):
    symbols = [f"ALL{number}" for number in range(8)]
    mine = {"account": "everywhere"}
    *_, listed = engine.ask([*(order(symbol, "buy", 1, 1, **mine) for symbol in symbols), {"op": "orders", **mine}])
    assert [each["symbol"] for each in listed["orders"]] == symbols


def test_a_users_validators_see_json_and_packed_commands(tmp_path):
    (tmp_path / "checks.py").write_text(
        "from shardbook import Refusal\n"
        "def small(command):\n"
        "    if command.op == 'new' and command.quantity > 10:\n"
        "        raise Refusal('too_big', f'{command.account} may trade 10')\n"
        "def broken(command):\n"
        "    assert command.symbol != 'OOPS'\n"
    )
    commands = [order("V", "buy", 11, 1), order("V", "buy", 10, 1), order("OOPS", "buy", 1, 1)]
    with Engine(tmp_path, settings='validators = ["checks.py:small", "checks.py:broken"]') as engine:
        wire = engine.wire()
        frame, places = packed(commands)
        wire.send(frame)
        for results in (unpacked(wire.socket.recv(), places), wire.ask(commands)):
            assert [result.get("code") for result in results] == ["too_big", None, "invalid"]
            assert results[0]["message"] == "default may trade 10"
            assert "broken" in results[2]["message"]
