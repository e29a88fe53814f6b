"""Whatever a frame holds, it gets an answer that names the fault, and the rest of its batch runs."""

import json
import struct
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenario import answer

from shardbook.client import Batch
from shardbook.embedded.runner import Runner
from shardbook.protocol import codes
from shardbook.protocol.commands.command import OPS, parse
from shardbook.protocol.commands.frame_parser import FrameParser, FrameRefusal
from shardbook.protocol.commands.parsed_frame import section_of
from shardbook.protocol.commands.record import CommandRecord
from shardbook.protocol.decimals import Number
from shardbook.protocol.limits import MAX_COMMANDS, MAX_FRAME_BYTES, MAX_TIMESTAMP
from shardbook.protocol.packed.builder import FrameBuilder
from shardbook.protocol.packed.frame import MAGIC_WITH_TERMS, pack_frame, unpack_sections
from shardbook.protocol.packed.section import first_section
from shardbook.protocol.refusal import Refusal
from shardbook.protocol.results.reader import ResultReader
from shardbook.runtime.messages import Job

GOOD = {"op": "new", "symbol": "X", "side": "buy", "quantity": "1", "price": "5"}
LEG = {"symbol": "X", "side": "buy", "quantity": 1, "price": 1}
seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def text_of(**raw):
    """The good order as JSON, with some members replaced by raw text, or left out."""
    members = {name: json.dumps(value) for name, value in GOOD.items()} | raw
    return ("{" + ",".join(f'"{name}":{value}' for name, value in members.items() if value) + "}").encode("latin-1")


def packed(*commands):
    return Batch(commands)._frame(None)


def section(records, texts=(), symbol=b"X"):
    tail = b"".join(text + b"\xff" for text in texts)
    body = b"".join(struct.pack("<6BH3q", *record) for record in records)
    return struct.pack("<32sII", symbol, len(records), len(tail)) + body + tail


def unpacked(reply):
    lines = b"\n".join(ResultReader(each).json_lines() for each in unpack_sections(reply, codes.RESULT_SIZE))
    return [json.loads(line) for line in lines.split(b"\n") if line]


def multi(*legs):
    return json.dumps({"op": "multi", "legs": legs}).encode()


BAD_COMMANDS = [
    *(
        (text_of(price=raw), "invalid", "price")
        for raw in ("NaN", '"NaN"', "-Infinity", '"1_000"', "true", "[1]", '""', "")
    ),
    *(
        (text_of(price=raw), "invalid", "price")
        for raw in ('"\\u0661"', '" 1"', "1.2.3", "9" * 5000, "[" * 9000 + "]" * 9000)
    ),
    *(
        (text_of(price=raw), "out_of_range", "price")
        for raw in ("1e999999", '"1e300000"', "1e-999999", "1e30", "9" * 90)
    ),
    *((text_of(quantity=raw), "invalid", "quantity") for raw in ("0", "-1", '"-0"', "null", "{}")),
    *(
        (text_of(symbol=raw), "invalid", "symbol")
        for raw in ('""', '"A..B"', '"-A"', '"A|B"', "7", "[]", f'"{"A" * 33}"')
    ),
    *(
        (text_of(client_order_id=raw), "invalid", "client_order_id")
        for raw in ('""', "1.5", '"\\ud800"', '"\xff"', "true")
    ),
    *((text_of(op=raw), "invalid", "op") for raw in ("", '"buy"', "[]", '"cancel_owned"')),
    (text_of(account=f'"{"a" * 65}"'), "invalid", "account"),
    (text_of(side='"long"'), "invalid", "side"),
    (text_of(postonly="true"), "invalid", "did you mean post_only"),
    (text_of(post_only="1"), "invalid", "post_only"),
    (text_of(stp='"yes"'), "invalid", "stp"),
    (text_of(timestamp="5"), "invalid", "timestamp"),
    (text_of(expire_at='"2030-01-01T00:00:00"'), "invalid", "expire_at"),
    (text_of(expire_at='"2030-13-01T00:00:00Z"'), "invalid", "expire_at"),
    (text_of(hidden="true", display_quantity="1"), "invalid", "hidden"),
    (text_of(display_quantity="0"), "invalid", "display_quantity"),
    (text_of(order_type='"market"'), "invalid", "price"),
    (text_of(order_type='"market"', price="", post_only="true"), "invalid", "post_only"),
    (text_of(order_type='"market"', price="", quote_quantity="5"), "invalid", "quote_quantity"),
    (text_of(quantity="", quote_quantity="5"), "invalid", "quote_quantity"),
    (text_of(order_type='"ioc"', expire_at="99"), "invalid", "expire_at"),
    (text_of(order_type='"fok"', hidden="true"), "invalid", "hidden"),
    (text_of(order_type='"stop_limit"'), "invalid", "trigger_price"),
    (text_of(trigger_price="0"), "invalid", "trigger_price"),
    (text_of(order_type='"trailing_stop"', price=""), "invalid", "trail_amount"),
    (b'{"op":"cancel","symbol":"X"}', "invalid", "order_id"),
    (b'{"op":"cancel","order_id":"nonsense"}', "unknown_order", "order_id"),
    (b'{"op":"modify","order_id":"X:1"}', "invalid", "quantity"),
    (b'{"op":"configure","symbol":"X","tick_size":1e-19}', "out_of_range", "tick_size"),
    (b'{"op":"configure","symbol":"X","taker_fee_rate":5}', "invalid", "taker_fee_rate"),
    (b'{"op":"phase","symbol":"X"}', "invalid", "phase"),
    (multi(LEG), "invalid", "legs"),
    (multi(LEG, LEG | {"symbol": "x"}), "invalid", "different"),
    (multi(*(LEG | {"symbol": symbol} for symbol in "ABCDEFGHI")), "invalid", "legs"),
    (multi(LEG, LEG | {"symbol": "Y", "hidden": True}), "invalid", "legs[1]: unknown field 'hidden'"),
    (multi(LEG, 7), "invalid", "legs[1]"),
    (b"7", "invalid", "object"),
    (b'{"op":}', "invalid", "JSON"),
]


@pytest.mark.parametrize(("command", "code", "named"), BAD_COMMANDS, ids=range(len(BAD_COMMANDS)))
def test_a_bad_command_is_named_and_fails_alone(command, code, named):
    before, refusal, after = json.loads(answer(b"[%b]" % b",".join([text_of(), command, text_of()])))
    assert (before["order"]["order_id"], after["order"]["order_id"]) == ("X:1", "X:2")
    for each in (refusal, json.loads(answer(command))):
        assert each["code"] == code and named in each["message"] and len(each["message"]) < 400, each


@pytest.mark.parametrize(
    "frame",
    [b"", b"[", b"\0", b"\xef\xbb\xbf{}", b"[" * 100_000, b'{"session":"s"}', b"\xb0SB\x03" + bytes(20)],
    ids=range(7),
)
def test_a_frame_that_cannot_be_read_gets_one_refusal(frame):
    assert json.loads(answer(frame))["code"] == "invalid"


def test_frames_have_bounds():
    for frame in (
        b" " * (MAX_FRAME_BYTES + 1),
        b"[%b0]" % (b"0," * MAX_COMMANDS),
        pack_frame([section([])] * (MAX_COMMANDS + 1), None),
        pack_frame([section([(1, 0, 0, 0, 0, 0, 0, 0, 5, 1)] * (MAX_COMMANDS + 1))], None, magic=MAGIC_WITH_TERMS),
    ):
        assert json.loads(answer(frame))["code"] == "too_large"


def test_a_packed_batch_cut_anywhere_is_refused_whole():
    frame = packed(GOOD | {"client_order_id": "a"}, GOOD | {"symbol": "Y"})
    assert [result["ok"] for result in unpacked(answer(frame))] == [True, True]
    for size in range(1, len(frame)):
        assert "truncated" in json.loads(answer(frame[:size]))["message"]
    assert "follow the last section" in json.loads(answer(frame + b"\0"))["message"]


@pytest.mark.parametrize(
    ("record", "named"),
    [
        ((0, 0, 0, 0, 0, 0, 0, 0, 5, 1), "op"),
        ((codes.REFUSED_COMMAND, 0, 0, 0, 0, 0, 0, 1, 5, 1), "op"),
        ((codes.TERMS_COMMAND, 0, 1, 0, 255, 255, 0, 99, 0, 0), "op 7 is not a packed op"),
        ((1, 2, 0, 0, 0, 0, 0, 0, 5, 1), "side"),
        ((1, 0, 4, 0, 0, 0, 0, 0, 5, 1), "order_type"),
        ((1, 0, 0, 160, 0, 0, 0, 0, 5, 1), "stp"),
        ((1, 0, 2, 8, 0, 0, 0, 0, 5, 1), "post_only"),
        ((1, 0, 0, 4, 0, 0, 0, 0, 5, 1), "total_quantity"),
        ((1, 0, 0, 2, 0, 0, 0, 9, 5, 1), "client_order_id"),
        ((1, 0, 0, 2, 0, 0, 0, 1, 5, 1), "client_order_id is not valid UTF-8"),
        ((1, 0, 0, 0, 0, 0, 9, 0, 5, 1), "account"),
        ((1, 0, 0, 0, 200, 0, 0, 0, 5, 1), "price"),
        ((1, 0, 0, 0, 0, 0, 0, 0, -(2**63), 1), "price"),
        ((1, 0, 0, 0, 0, 0, 0, 0, 5, -1), "quantity"),
        ((5, 0, 0, 0, 0, 0, 0, 2, 0, 0), "symbol Y"),
        ((5, 0, 0, 0, 0, 0, 0, 3, 0, 0), "alone"),
    ],
)
def test_a_bad_record_is_named_and_fails_alone(record, named):
    good = (1, 0, 0, 0, 0, 0, 0, 0, 5, 1)
    texts = [b"\xc3", b'{"op":"book","symbol":"Y"}', multi(LEG, LEG | {"symbol": "Y"})]
    before, refusal, after = unpacked(answer(pack_frame([section([good, record, good], texts)], None)))
    assert before["ok"] and after["ok"] and named in refusal["message"]


@seeded
@given(st.booleans(), st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_frame_is_parsed_or_refused_and_breaks_no_book(is_packed, damage):
    commands = [GOOD | {"account": "a"}, GOOD | {"side": "sell", "expire_at": 99}, {"op": "cancel", "order_id": "X:1"}]
    frame = bytearray(packed(*commands) if is_packed else json.dumps(commands).encode())
    for place, byte in damage:
        frame[place % len(frame)] = byte
    try:
        count = sum(each.count for each in FrameParser().read_frame(bytes(frame)).parts)
    except FrameRefusal as refusal:
        assert refusal.code in ("invalid", "too_large")
        return
    reply = answer(bytes(frame))
    results = unpacked(reply) if reply.startswith(b"\xb0") else json.loads(reply)
    assert count == (len(results) if isinstance(results, list) else 1)


# The fast path against the parser

AMOUNTS = [0, 1, 7, -1, 10**18 - 1, 10**18, True, 0.1, 1e-9, Decimal("2.50"), Number("1.5"), Number("1e2"), None]
AMOUNTS += [
    "5",
    "05.50",
    ".5",
    "5.",
    ".",
    "",
    "1.2.3",
    "-1",
    "+1",
    "0.0",
    "9" * 18,
    "9" * 19,
    "." + "0" * 17 + "1",
    "\u0663",
]
TEXTS = [
    0,
    7,
    -7,
    10**18,
    "7",
    "07",
    "a",
    "é",
    "a" * 64,
    "a" * 65,
    "",
    "9" * 18,
    "9" * 19,
    "\ud800",
    "\n",
    True,
    1.0,
    None,
]
VALUES = {
    "op": ["new", "cancel", "reduce", "modify", "order", "NEW", "", None, 1],
    "symbol": ["X", "x", "Y", "", "X|", 1, None],
    "side": ["buy", "sell", "BUY", 0, None],
    "order_type": [*codes.ORDER_TYPES, "Limit", 0, None],
    "order_id": [
        "X:1",
        "x:1",
        "Y:1",
        "X:0",
        "X:01",
        "X:",
        ":1",
        "1",
        "X:X:1",
        "X:" + "9" * 18,
        "X:" + "9" * 19,
        1,
        None,
    ],
    "stp": [*codes.STP_MODES, "NONE", 1, None],
    "colour": ["red", None],
    **dict.fromkeys(("price", "quantity", "total_quantity"), AMOUNTS),
    **dict.fromkeys((*codes.AMOUNTS[1:], "display_quantity"), (0, 2, -1, "0.0", "1.5", "9" * 18, "9" * 19, None)),
    "expire_at": [0, 99, -1, MAX_TIMESTAMP, MAX_TIMESTAMP + 1, 10**18, "99", True, 1.0, None],
    **dict.fromkeys(("client_order_id", "account"), TEXTS),
    **dict.fromkeys(("post_only", "hidden"), (True, False, "true", 1, 0, None)),
}
STARTS = [
    GOOD,
    {"op": "new", "symbol": "X", "side": "sell", "quantity": 2, "order_type": "market"},
    {"op": "cancel", "order_id": "X:1"},
    {"op": "reduce", "symbol": "X", "client_order_id": "a", "quantity": 1},
    {"op": "modify", "symbol": "X", "client_order_id": 7, "price": 3},
    GOOD | {"order_type": "stop_limit", "trigger_price": 9, "expire_at": 99},
    {"op": "new", "symbol": "X", "side": "sell", "quantity": 2, "order_type": "trailing_stop", "trail_amount": 1},
    {"op": "new", "symbol": "X", "side": "sell", "quote_quantity": 20, "order_type": "market"},
]
CHANGES = [(name, value) for name, values in VALUES.items() for value in values]


def takes_the_fast_path(fields):
    """If it does, the parser must accept the command too, and read the same from it as from its record."""
    frame_builder = FrameBuilder()
    if not frame_builder.add_fields(fields):
        return False
    reader, record = first_section(frame_builder.run(0, 1), codes.COMMAND_SIZE), CommandRecord()
    assert record.read(reader, 0, True) == reader.count and record.is_valid()
    assert parse(record.fields(reader, reader.symbol())) == parse(fields)
    return True


def test_the_fast_path_agrees_with_the_parser_on_every_pair_of_changes():
    fast = sum(
        takes_the_fast_path(start | dict([one, two])) for start in STARTS for one in CHANGES for two in CHANGES[::3]
    )
    assert fast > 1000


@seeded
@given(st.sampled_from(STARTS), st.lists(st.sampled_from(CHANGES), max_size=4), st.text("0123456789.", max_size=21))
def test_commands_give_the_same_results_by_either_path(start, changes, price):
    fields = start | ({"price": price} if price else {}) | dict(changes)
    takes_the_fast_path(fields)
    commands = [GOOD | {"client_order_id": "a", "quantity": 9}, GOOD | {"client_order_id": 7}, fields]
    try:
        command = parse(fields)
    except Refusal as refusal:
        assert Runner().run(commands)[2] == refusal._as_json()
        return
    by_json = Runner()
    by_json.run(commands[:2])
    job = Job(section_of(command, command.symbol), 0, b"default", as_json=True)
    assert Runner().run(commands)[2] == by_json.book_set.run(job).results


small = st.sampled_from
words = small([0, 1, 2, 3, 4, 50, -1, 10**18 - 1, 10**18, 2**63 - 1, -(2**63)])
scales = small([0, 0, 2, 18, 19, 255, 255])
flags = st.one_of(st.integers(0, 7), st.integers(0, 255))


@settings(seeded, max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.integers(1, 4),
            small([0, 0, 1, 2]),
            small([0, 0, 0, 1, 3, 4]),
            flags,
            scales,
            scales,
            small([0, 0, 1, 2, 3, 5]),
            words,
            words,
            words,
        ),
        min_size=20,
        max_size=40,
    )
)
def test_records_give_the_same_results_with_and_without_the_parser(records):
    frame = pack_frame([section(records, [b"a", b"7", b"", "é".encode()])], None)
    assert unpacked(answer(frame)) == unpacked(answer(frame, frame_parser=FrameParser([lambda command: None])))


@pytest.mark.parametrize("op", sorted(OPS))
def test_no_value_in_any_field_escapes_as_an_exception(op):
    start = {"new": GOOD, "modify": STARTS[4], "reduce": STARTS[3]}.get(op, {"op": op, "symbol": "X"})
    strange = [*AMOUNTS, *TEXTS, [], {}, [[], {}], {"X": -1}, 10**5000, "9" * 40, "1e-40", b"bytes", float("nan")]
    for name in OPS[op]:
        commands = [each for value in strange for each in (start | {name: value}, GOOD, GOOD | {"side": "sell"})]
        results = [json.loads(result) for result in Runner().run(commands)]
        assert len(results) == len(commands) and all(result["ok"] or result["message"] for result in results)
