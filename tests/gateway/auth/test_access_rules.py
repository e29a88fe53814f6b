"""The checks themselves: packed records, the fast paths, rate limits and the client's backing off."""

import json
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shardbook.client import Batch
from shardbook.client.session import ClientRequest, ClientSession
from shardbook.protocol import codes
from shardbook.protocol.commands import parsed_frame
from shardbook.protocol.commands.command import OPS, Command, decode_command
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.commands.record import CommandRecord
from shardbook.protocol.packed.frame import pack_frame
from shardbook.protocol.packed.section import HEADER, SectionReader
from shardbook.protocol.refusal import Refusal
from shardbook.protocol.roles import Grant
from shardbook.scheduler.admission.rate_limit import RateLimits

TRADER, READER = Grant("k", b"me", "trader"), Grant("k", b"me", "read-only")
BUY = {"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 1}
LEGS = [{"symbol": symbol, "side": "buy", "quantity": 1, "price": 1} for symbol in "XY"]
QUERIES = {"order", "orders", "position", "watch", "book", "trades", "symbols", "status"}
QUERIES |= {"balances", "fills", "order_history", "candles", "ticker"}
TRADING = {"new", "oco", "cancel", "reduce", "modify", "cancel_all", "multi"}


def let_through(frame, grant):
    """The op and account of each command that would reach the engine."""
    found, record = [], CommandRecord()
    for part in FrameParser().read_frame(frame, grant.account, grant).parts:
        texts = [part.data] if part.kind in (parsed_frame.FOR_ENGINE, parsed_frame.FOR_EVERY_BOOK) else []
        reader = SectionReader(part.data, codes.COMMAND_SIZE)
        while part.kind == parsed_frame.FOR_BOOKS and reader.step():
            index = 0
            while index < reader.count:
                index = record.read(reader, index, True)
                if record.op == codes.JSON_COMMAND:
                    texts.append(reader.text(record.identity))
                elif record.op != codes.REFUSED_COMMAND:
                    account = reader.text(record.account_text) if record.account_text else grant.account
                    found.append((codes.OPS[record.op], account.decode()))
        for command in map(decode_command, texts):
            found += [(command.op, each.account or grant.account.decode()) for each in command.legs or [command]]
    return found


def packed(records, texts, symbol=b"X"):
    body = b"".join(text + b"\xff" for text in texts)
    return pack_frame([HEADER.pack(symbol, len(records), len(body)) + b"".join(records) + body], None)


def record(op=codes.NEW, account=0, identity=0):
    return struct.pack("<6BH3q", op, 0, 0, 0, 0, 0, account, identity, 1, 1)


@pytest.mark.parametrize("position", [1, 2, 256, 257, 300])
def test_the_account_text_of_packed_records_is_checked(position):
    texts = [b"me"] * 300
    texts[position - 1] = b"other"
    records = [record(account=number) for number in range(301)]
    assert let_through(packed(records, texts), TRADER) == [("new", "me")] * 300
    assert let_through(packed(records, texts), READER) == []
    assert ("new", "other") in let_through(packed(records, texts), Grant("k", b"me", "operator"))


def test_a_traders_own_packed_section_goes_on_untouched():
    frame = packed([record(), record(account=2)], [b"other", b"me"])
    assert frame.endswith(FrameParser().read_frame(frame, b"me", TRADER).parts[0].data)


COMMANDS = st.builds(
    lambda command, account: command | account,
    st.sampled_from(
        [
            BUY,
            BUY | {"display_quantity": 1},
            BUY | {"op": "NEW", "display_quantity": 1},
            {"op": "cancel", "order_id": "X:1"},
            {"op": "cancel_all"},
            {"op": "cancel_owned", "owner": "x"},
            {"op": "orders"},
            {"op": "watch"},
            {"op": "Configure", "symbol": "X"},
            {"op": "multi", "legs": LEGS},
            {"op": "multi", "legs": [leg | {"account": "other"} for leg in LEGS]},
        ]
    ),
    st.sampled_from([{}, *({"account": name} for name in ("me", "other", "ME", "me ", "mé", 7, None, "", ["me"]))]),
)


@settings(max_examples=150, deadline=None)
@given(st.lists(COMMANDS, min_size=1, max_size=6), st.sampled_from([TRADER, READER]))
def test_no_form_of_a_frame_gets_past_its_grant(commands, grant):
    texts = [json.dumps(command).encode() for command in commands]
    wrapped = [record(codes.JSON_COMMAND, 1, number) for number in range(2, len(texts) + 2)]
    frames = [
        json.dumps(commands).encode(),
        Batch(commands)._frame(None),
        packed(wrapped, [b"me", *texts]),
        packed(wrapped[:1], [b"me", *texts], symbol=b""),
    ]
    allowed = {(op, "me") for op in QUERIES | (TRADING if grant is TRADER else set())}
    for frame in frames:
        assert set(let_through(frame, grant)) <= allowed
    own = [command for command in commands if command.get("account") in (None, "me")]
    if grant is TRADER and BUY in own:
        assert all(("new", "me") in let_through(frame, grant) for frame in frames[:3])


@pytest.mark.parametrize("op", sorted({*OPS, "an_op_of_tomorrow"} - QUERIES - TRADING))
def test_every_other_op_is_for_operators(op):
    Grant("k", b"me", "operator").check(Command(op))
    for grant in (TRADER, READER):
        with pytest.raises(Refusal, match=r"forbidden.*needs an operator"):
            grant.check(Command(op))


def test_a_rate_limit_refills_at_its_rate_and_saves_up_one_second():
    limits = RateLimits()

    def takes(count, now, key="a"):
        batch = parsed_frame.ParsedFrame(
            parsed_frame.ARRAY, [parsed_frame.Part(parsed_frame.FOR_BOOKS, "", b"", count)]
        )
        return limits.spend(key, 10, batch, now) is None

    assert [takes(6, 0), takes(6, 0), takes(4, 0), takes(1, 0), takes(10, 0, "b")] == [True, False, True, False, True]
    assert [takes(6, 0.5), takes(5, 0.5)] == [False, True]
    assert [takes(10, 100), takes(1, 100)] == [True, False]
    assert [takes(30, 100.5), takes(30, 101), takes(1, 103), takes(1, 103.25)] == [False, True, False, True]


@pytest.mark.parametrize(("cancel_after_ms", "longest_pause"), [(None, 0.5), (400, 0.1)])
def test_a_limited_client_sends_less_and_less_but_stays_alive(cancel_after_ms, longest_pause):
    session, now, pauses, sent = ClientSession(cancel_after_ms=cancel_after_ms), 0.0, [], []
    for _ in range(20):
        session.submit(ClientRequest(Batch([BUY])))
    for _ in range(12):
        sent.append(len(list(session.outgoing(now))))
        for _ in range(sent[-1]):
            session.receive(Refusal("rate_limited", "wait")._as_json(next_seq=1), now)
        pauses.append(round(session.wake_at(now) - now, 6))
        now = session.wake_at(now)
    assert sent == [20] + [1] * 11
    assert pauses == sorted(pauses) and (pauses[0], pauses[-1]) == (0.002, longest_pause)
