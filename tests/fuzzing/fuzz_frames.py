"""Frames, from their bytes to the matcher and back."""

import json
import re
import struct
from fractions import Fraction
from functools import cache

from flows import order, venue_commands

from shardbook.client import Batch
from shardbook.protocol import codes
from shardbook.protocol.commands.command import OPS, Command
from shardbook.protocol.commands.frame_parser import FrameParser, FrameRefusal
from shardbook.protocol.commands.parsed_frame import ANSWERED, BETWEEN_SECTIONS, FOR_BOOKS, PACKED
from shardbook.protocol.decimals import plain, read_decimal
from shardbook.protocol.envelope import Envelope
from shardbook.protocol.packed.frame import MAGIC_WITH_TERMS, is_packed, pack_frame
from shardbook.protocol.packed.section import HEADER, first_section, sections_in
from shardbook.protocol.refusal import Refusal
from shardbook.protocol.results.reader import ResultReader
from shardbook.protocol.roles import Grant
from shardbook.runtime.messages import Job
from shardbook.shard.book import state
from shardbook.shard.book_set import BookSet
from shardbook.shard.market_data.publisher import Subscribers
from shardbook.storage.jobs import book_sections

NOW = 10**15
EDGES = [struct.pack("<q", value) for value in (0, 1, -1, 10**18 - 1, 10**18, 2**31, 2**63 - 1, -(2**63))]
_NAMES = (*OPS, *Command.__struct_fields__, *codes.ORDER_TYPES, *codes.STP_MODES, *codes.PHASES, "tick_size")
WORDS = [f'"{name}"'.encode() for name in _NAMES] + [b"null", b"true", b"1e17", b"9" * 18, b"\\u0031", b"\\ud800"]
STOCK = [
    {"op": "configure", "symbol": "A", "tick_size": "0.5", "lot_size": "1", "taker_fee_rate": "0.001", "history": 8},
    order("A", "sell", 30, 101, display_quantity="10", account="maker"),
    order("A", "buy", 12, 101, client_order_id="filled"),
    order("A", "sell", 5, 102, client_order_id=7),
    order("A", "buy", 5, 99, expire_at=2 * NOW, client_order_id="a"),
    order("A", "buy", 5, 99, hidden=True, account="maker"),
    order("A", "buy", 2, 103, order_type="stop_limit", trigger_price="102"),
    {"op": "new", "symbol": "A", "side": "sell", "quantity": "2", "order_type": "trailing_stop", "trail_amount": "1"},
]
MORE = [
    order("A", "buy", 40, 102, stp="decrement"),
    {"op": "new", "symbol": "A", "side": "sell", "quantity": 9, "order_type": "market"},
    {"op": "modify", "symbol": "A", "client_order_id": "a", "price": "100.5", "total_quantity": 9},
    {"op": "modify", "order_id": "A:6", "trigger_price": "103"},
    {"op": "new", "symbol": "A", "side": "buy", "order_type": "market", "quote_quantity": "250.5"},
    {"op": "reduce", "order_id": "A:3", "quantity": 1},
    {"op": "cancel", "symbol": "A", "client_order_id": 7},
    {"op": "phase", "symbol": "A", "phase": "auction"},
    {"op": "phase", "symbol": "A", "phase": "open"},
    order("A", "sell", 6, 104, op="oco", trigger_price="98", stop_limit_price="97.5", stop_client_order_id="s"),
    order("A", "buy", 9, 102, take_profit_price="105", stop_loss_price="96", min_fill_quantity=2, time_in_force="day"),
    order("A", "sell", 20, 99, reduce_only=True, time_in_force="at_close"),
    {"op": "phase", "symbol": "A", "phase": "closed"},
    {"op": "configure", "symbol": "A", "schedule": {"time_zone": "UTC", "open": "01:00", "close": "02:00"}},
    {"op": "delist", "symbol": "A", "settlement_price": "100"},
    {"op": "watch", "after_seq": {"*": 0}},
    *({"op": op, "symbol": "A"} for op in ("orders", "book", "trades", "position", "cancel_all")),
]
# A validator keeps every command out of the fast paths.
_FAST, _CAREFUL = FrameParser(), FrameParser([lambda command: None])
EVERYONE = Subscribers(everything=True)
_TRADER = Grant("k", b"maker", "trader", None)
_BETWEEN = b"\xfe\xfe"


def run(book_set, batch, now=NOW):
    """Every result, in the order of the sections. What only a scheduler answers is left out."""
    lines = []
    for part in batch.parts:
        if part.kind == ANSWERED:
            output = ResultReader(part.data).json_lines() if batch.shape == PACKED else part.data
        else:
            sections = book_sections(part, sorted(book_set.books))
            output = book_set.run(Job(sections, now, batch.account, as_json=True, is_query=part.is_query)).results
        results = [json.loads(line) for line in output.replace(BETWEEN_SECTIONS, b"\n").split(b"\n") if line]
        assert len(results) == part.count or part.kind not in (FOR_BOOKS, ANSWERED)
        assert all(result["ok"] or (result["code"] and result["message"]) for result in results)
        lines += results
    return lines


def run_commands(book_set, commands, now=NOW):
    return run(book_set, _FAST.read_commands(commands), now)


@cache
def stocked_state():
    book_set = BookSet()
    assert all(result["ok"] for result in run_commands(book_set, STOCK))
    return state.dump(book_set.books.get("A"))


def stocked():
    book_set = BookSet()
    book_set.adopt(stocked_state())
    book_set.subscribers = EVERYONE
    return book_set


def outcome(frame_parser, frame, grant=None):
    try:
        batch = frame_parser.read_frame(frame, b"default" if grant is None else grant.account, grant=grant)
    except FrameRefusal as refusal:
        assert refusal.code in ("invalid", "too_large") and json.loads(refusal._as_json())
        return refusal.code
    book_set = BookSet() if all(part.kind == ANSWERED for part in batch.parts) else stocked()
    results = sorted(json.dumps(result) for result in run(book_set, batch))
    states = {book.symbol: state.dump(book) for book in book_set.books.values()}
    for symbol, dumped in states.items():
        assert state.dump(BookSet().adopt(dumped)) == dumped
        (book,) = run_commands(book_set, [{"op": "book", "symbol": symbol}])
        assert book["phase"] != "open" or book["spread"] is None or Fraction(book["spread"]) > 0
    return batch.envelope, results, states


def check_frame(frame):
    """It is refused whole or each command gets a result, the books stay sound, and the fast paths change nothing."""
    assert outcome(_FAST, frame) == outcome(_CAREFUL, frame)


def json_frame(frame):
    """The scanner also holds a key to its account."""
    check_frame(frame)
    assert outcome(_FAST, frame, _TRADER) == outcome(_CAREFUL, frame, _TRADER)


def packed(data):
    """A whole frame, or else one section's records and texts, whose lengths are then made right."""
    if not is_packed(data):
        records, _, texts = data.partition(_BETWEEN)
        count = len(records) // codes.COMMAND_SIZE
        section = HEADER.pack(b"A", count, len(texts)) + records[: count * codes.COMMAND_SIZE] + texts
        check_frame(pack_frame([section], None, magic=MAGIC_WITH_TERMS))
        data = pack_frame([section], None)
    check_frame(data)


def _command_lists():
    flow = list(venue_commands(1, 40, ("A", "B", "C"), "default"))
    return [*([each] for each in STOCK + MORE), MORE[:5], *(flow[start : start + 8] for start in range(0, 40, 8))]


def packed_seeds():
    for number, commands in enumerate(_command_lists()):
        batch = Batch(commands)
        yield batch._frame(Envelope("s", 1) if number % 2 else None)
        for each in sections_in(batch._seal(), codes.COMMAND_SIZE):
            end = HEADER.size + first_section(each, codes.COMMAND_SIZE).count * codes.COMMAND_SIZE
            yield each[HEADER.size : end] + _BETWEEN + each[end:]


def json_seeds():
    for commands in _command_lists():
        yield json.dumps(commands, separators=(",", ":")).encode()
        yield json.dumps(commands[0]).encode()
    yield json.dumps({"session": "s", "seq": 1, "cancel_after_ms": 100, "commands": MORE[:3]}).encode()


def decimal(data):
    """What is taken is read exactly, by the parser and by the fast path, as text and as a JSON number."""
    text = data.decode(errors="replace")
    try:
        number = read_decimal("price", text)
    except Refusal as refusal:
        assert refusal.code in ("invalid", "out_of_range")
        number = None
    else:
        assert Fraction(number) == Fraction(text) and re.fullmatch(r"0|-?(?!0$)\d+(\.\d*[1-9])?", plain(number))
    is_number = re.fullmatch(rb"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", data)
    for value in (json.dumps(text).encode(), *([data] if is_number else ())):
        frame = b'{"op":"new","symbol":"D","side":"buy","quantity":1,"price":%b}' % value
        (result,) = run(BookSet(), _FAST.read_frame(frame))
        if number is not None and 0 < number < 10**10 and (Fraction(number) * 10**8).denominator == 1:
            assert result["order"]["price"] == plain(number)
        elif value != data or number is not None:
            assert not result["ok"]


def decimal_seeds():
    return [b"1", b"0.00000001", b"-12.50", b"+.5E+3", b"9999999999.99999999", b"1e-40", b"0e999"]
