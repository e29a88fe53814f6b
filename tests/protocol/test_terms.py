"""Records of terms, in layout 2 of packed frames."""

import itertools
import json
import struct

import pytest
from flows import order
from scenario import answer

from shardbook.client.batch import Batch, Results
from shardbook.protocol import codes
from shardbook.protocol.commands.command import parse
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.commands.record import CommandRecord
from shardbook.protocol.limits import MAX_COMMANDS, MAX_TIMESTAMP
from shardbook.protocol.packed.frame import MAGIC, MAGIC_WITH_TERMS, pack_frame, unpack_sections
from shardbook.protocol.packed.section import HEADER, TEXT_END, first_section
from shardbook.protocol.refusal import Refusal
from shardbook.protocol.results.reader import ResultReader
from shardbook.shard.book import state
from shardbook.shard.book_set import BookSet

NONE = codes.ABSENT
SELL = {"op": "new", "symbol": "X", "side": "sell"}
WITH_TERMS = [
    order("X", "buy", 9, 100, display_quantity="2", expire_at=99, client_order_id="a", account="ann"),
    SELL | {"order_type": "market", "quote_quantity": "250"},
    SELL | {"order_type": "trailing_stop", "quantity": 1, "trail_amount": "0.5"},
    SELL | {"order_type": "stop", "quantity": 1, "trigger_price": "95", "client_order_id": 7},
    {"op": "modify", "symbol": "X", "client_order_id": 7, "trigger_price": "94"},
    order("Y", "sell", 1, 90, order_type="stop_limit", trigger_price="91", expire_at=50),
    order("X", "buy", 1, 99, expire_at=7),
    order("X", "buy", 9, 99, display_quantity="0.000000001"),
]
PARSERS = pytest.mark.parametrize("validators", [(), (lambda command: None,)], ids=["plain", "validated"])


def terms(field=0, amount=0, scale=NONE, display=0, display_scale=NONE, has_expiry=0, expire_at=0):
    return struct.pack("<6BH3q", 7, field, has_expiry, 0, scale, display_scale, 0, expire_at, amount, display)


def record(op=codes.NEW, order_type=0, flags=0, price_scale=0, quantity_scale=0, identity=0):
    return struct.pack("<6BH3q", op, 0, order_type, flags, price_scale, quantity_scale, 0, identity, 5, 4)


def section(records):
    text = b'{"op":"book"}' + TEXT_END
    return HEADER.pack(b"X", len(records), len(text)) + b"".join(records) + text


def results(records, validators=(), magic=MAGIC_WITH_TERMS, book_set=None):
    reply = answer(pack_frame([section(records)], None, magic=magic), book_set, FrameParser(validators))
    (output,) = unpack_sections(reply, codes.RESULT_SIZE)
    return [json.loads(line) for line in ResultReader(output).json_lines().split(b"\n")]


@PARSERS
def test_packed_terms_give_the_results_of_their_json(validators):
    batch = Batch(WITH_TERMS)
    assert batch._frame(None).startswith(MAGIC_WITH_TERMS) and b'"op"' not in batch._frame(None)
    lines = Results(batch, answer(batch._frame(None), frame_parser=FrameParser(validators))).json_lines()
    assert b"[%b]" % b",".join(lines) == answer(json.dumps(WITH_TERMS).encode())
    assert [json.loads(line).get("code") for line in lines] == [None] * 6 + ["invalid", "lot_size"]


def test_a_validator_sees_every_order_and_leaves_it_in_packed_records():
    commands, seen = [order("X", "buy", 1, 1, stp="decrement"), {"op": "cancel", "order_id": "X:1"}, *WITH_TERMS], []
    for frame in (json.dumps(commands).encode(), Batch(commands)._frame(None)):
        seen.clear()
        (part,) = FrameParser([seen.append]).read_frame(frame).parts
        assert len(seen) == part.count == len(commands) and b'"op"' not in part.data
        assert [part] == FrameParser().read_frame(frame).parts


@PARSERS
@pytest.mark.parametrize(
    ("pair", "named"),
    [
        ([terms(4, 1, 0), record()], "amount_field 4"),
        ([terms(0, 1, 0), record()], "amount_field 0"),
        ([terms(1), record(order_type=codes.STOP_LIMIT)], "amount_field 1"),
        ([terms(1, 9, 0), record()], "trigger_price cannot be given"),
        ([terms(1, 9, 200), record(order_type=codes.STOP_LIMIT)], "trigger_price"),
        ([terms(1, -(2**63), 0), record(order_type=codes.STOP_LIMIT)], "trigger_price"),
        ([terms(2, 0, 0), record(order_type=codes.TRAILING_STOP, price_scale=NONE)], "trail_amount"),
        ([terms(3, 9, 0), record(order_type=codes.MARKET, price_scale=NONE)], "not both"),
        ([terms(), record(order_type=codes.STOP_LIMIT)], "trigger_price is required"),
        ([terms(display=0, display_scale=0), record()], "display_quantity"),
        ([terms(display=1, display_scale=codes.LONG), record()], "display_quantity"),
        ([terms(display=1, display_scale=0), record(flags=codes.HIDDEN)], "hidden"),
        ([terms(has_expiry=2, expire_at=99), record()], "has_expiry"),
        ([terms(has_expiry=1, expire_at=-1), record()], "expire_at"),
        ([terms(has_expiry=1, expire_at=MAX_TIMESTAMP + 1), record()], "expire_at"),
        ([terms(has_expiry=1, expire_at=99), record(codes.CANCEL, 0, 3, NONE, NONE, 1)], "expire_at"),
    ],
)
def test_bad_terms_are_named_and_refuse_only_their_order(pair, named, validators):
    before, refusal, after = results([record(), *pair, record()], validators)
    assert named in refusal["message"], refusal
    assert (before["order"]["order_id"], after["order"]) == ("X:1", before["order"] | {"order_id": "X:2"})


@PARSERS
@pytest.mark.parametrize(
    "rest", [[], [record(codes.JSON_COMMAND, identity=1)], [terms(display=1, display_scale=0), record()]]
)
def test_terms_that_no_order_follows_fail_alone(rest, validators):
    before, refusal, *after = results([record(), terms(has_expiry=1, expire_at=99), *rest], validators)
    assert "that order's record must come next" in refusal["message"]
    assert [before, *after] == results([record(), *rest])


def test_terms_never_reach_into_the_next_section():
    frame = pack_frame([HEADER.pack(b"X", 1, 0) + terms(1, 9, 0), section([record()])], None, magic=MAGIC_WITH_TERMS)
    outputs = unpack_sections(answer(frame), codes.RESULT_SIZE)
    assert [json.loads(ResultReader(each).json_lines())["ok"] for each in outputs] == [False, True]


@PARSERS
def test_layout_1_has_no_op_7(validators):
    refusal, after = results([terms(display=1, display_scale=0), record()], validators, MAGIC)
    assert refusal["message"] == "op 7 is not a packed op" and [after] == results([record()], (), MAGIC)


def test_terms_that_give_nothing_leave_the_book_as_none_would():
    book_sets = BookSet(), BookSet()
    assert results([terms(), record()], book_set=book_sets[0]) == results([record()], book_set=book_sets[1])
    assert state.dump(book_sets[0].books["X"]) == state.dump(book_sets[1].books["X"])


def test_an_order_with_its_terms_counts_once_towards_a_frames_bound():
    pair = terms(display=1, display_scale=0) + record()
    frame = pack_frame([HEADER.pack(b"X", 2 * MAX_COMMANDS, 0) + pair * MAX_COMMANDS], None, magic=MAGIC_WITH_TERMS)
    assert [part.count for part in FrameParser().read_frame(frame).parts] == [MAX_COMMANDS]


def test_a_record_is_valid_only_if_the_parser_accepts_it():
    """The first record of a shape settles it for all the others, so each sign is tried with several numbers."""
    decimals = [(0, NONE), (0, 0), (1, 18), (10**18 - 1, 0), (-1, 0), (1 - 10**18, 3), (10**18, 0), (1, 19)]
    amounts = [(0, 0, NONE), (0, 1, 0), (4, 1, 0), *((field, *each) for field in (1, 2, 3) for each in decimals)]
    expiries = [(0, 0), (1, 99), (1, 0), (1, MAX_TIMESTAMP), (1, MAX_TIMESTAMP + 1), (1, -1), (2, 99)]
    orders = [record(1, kind, 0, 0 if codes.PRICED_TYPES >> kind & 1 else NONE) for kind in range(7)]
    orders += [record(1, codes.MARKET, 0, NONE, NONE), record(1, 0, codes.HIDDEN), record(4, 0, 3, NONE, NONE, 1)]
    read, valid = CommandRecord(), 0
    for amount, display, expiry, last in itertools.product(amounts, decimals, expiries, orders):
        reader = first_section(section([terms(*amount, *display, *expiry), last]), codes.COMMAND_SIZE)
        assert read.read(reader, 0, True) == 2
        try:
            is_parsed = bool(parse(read.fields(reader, "X")))
        except Refusal:
            is_parsed = False
        # The parser also takes decimals that are too long for a record.
        fits = not {amount[1:], display} & set(decimals[-2:])
        assert read.is_valid() == (is_parsed and fits), (amount, display, expiry, last)
        valid += is_parsed and fits
    assert valid > 50
