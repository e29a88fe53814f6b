"""A client written from docs/packed.md alone: the layouts below are read from its tables."""

import json
import re
import struct
from pathlib import Path

from scenario import answer

from shardbook.protocol import codes
from shardbook.shard.book_set import BookSet

PAGE = (Path(__file__).parents[2] / "docs/packed.md").read_text()


class Layout:
    def __init__(self, heading):
        self.text = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
        self.format, self.names = "<", []
        for offset, code, name in re.findall(r"^\| (\d+) \| `(\w+)` \| (\w+) \|", self.text, re.MULTILINE):
            assert int(offset) == struct.calcsize(self.format)
            self.format += code
            self.names.append(name)

    def pack(self, **fields):
        return struct.pack(self.format, *(fields.pop(name, 0) for name in self.names))

    def take(self, data):
        values = struct.unpack_from(self.format, data)
        del data[: struct.calcsize(self.format)]
        return dict(zip(self.names, values, strict=True))

    def numbers(self, field):
        [row] = [line for line in self.text.splitlines() if f"` | {field} |" in line]
        return {name: int(number) for number, name in re.findall(r"(\d+) `(\w+)`", row)}


FRAME, SECTION = Layout("Frame"), Layout("Section")
COMMAND, TERMS, LINKS, RESULT = (Layout(f"{kind} record") for kind in ("Command", "Terms", "Links", "Result"))


def frame_of(records, texts, layout=1):
    tail = b"".join(text + b"\xff" for text in texts)
    header = SECTION.pack(symbol=b"BTC-USDT", record_count=len(records), text_size=len(tail))
    envelope = FRAME.pack(magic=bytes.fromhex(f"b0 53 42 0{layout}"), section_count=1, seq=3, session_size=4)
    body = b"".join({7: TERMS, 8: LINKS}.get(record["op"], COMMAND).pack(**record) for record in records)
    return envelope + b"desk" + header + body + tail


def read(reply):
    """The frame's header, and its records without their zeros, each with the text that `id` may refer to."""
    data = bytearray(reply)
    frame = FRAME.take(data)
    del data[: frame["session_size"]]
    section = SECTION.take(data)
    records = [RESULT.take(data) for _ in range(section["record_count"])]
    assert len(data) == section["text_size"] and section["symbol"].rstrip(b"\0") == b"BTC-USDT"
    for record in records:
        if record["kind"] in (3, 4, 6) or record["flags"] & 3 == 2:
            record["id"] = data.split(b"\xff")[record["id"] - 1].decode()
    return frame, [{name: value for name, value in record.items() if value} for record in records]


def test_the_example_and_a_frame_built_from_the_tables_trade():
    book_set = BookSet()
    answer(b'{"op":"configure","symbol":"BTC-USDT","tick_size":0.5,"lot_size":0.1,"taker_fee_rate":0.001}', book_set)
    example = {}
    exec(PAGE.split("```python\n")[1].split("```")[0], example)
    units = {"kind": 6, "id": "0.5 0.1 0 0.001", "price": 7}
    resting = {"kind": 1, "side": 1, "flags": 2, "status": 1, "id": "a1", "price": 100_000, "quantity": 15, "number": 1}
    assert read(answer(example["frame"], book_set))[1] == [units, resting]

    stop = b'{"op":"new","side":"sell","quantity":1,"order_type":"stop","trigger_price":95}'
    commands = [
        {"op": 1, "flags": 1 + 16 + 96, "id": 42, "account": 1, "price": 5000050, "price_scale": 2, "quantity": 2},
        {"op": 4, "flags": 3 + 4, "id": 2, "account": 1, "price_scale": 255, "quantity": 18, "quantity_scale": 1},
        {"op": 2, "flags": 2, "id": 2, "price_scale": 255, "quantity_scale": 255},
        {"op": 5, "id": 3},
        {"op": 1, "price": 1, "price_scale": 1, "quantity": 1},
    ]
    header, (*records, refusal) = read(answer(frame_of(commands, [b"fund", b"a1", stop]), book_set))
    taker = {"kind": 1, "flags": 113, "status": 2, "id": 42, "price": 100_001, "number": 2, "filled": 15}
    assert (header["seq"], header["session_size"]) == (3, 4)
    assert records == [
        units,
        taker | {"quantity": 20},
        {"kind": 5, "id": 1, "price": 100_000, "quantity": 15, "number": 1, "filled": 2},
        taker | {"quantity": 18},
        {"kind": 2, "flags": 2, "id": "a1"},
        {"kind": 1, "side": 1, "order_type": 4, "quantity": 10, "number": 3},
        {"kind": 4, "id": '{"trigger_price":"95"}'},
    ]
    assert (refusal["kind"], json.loads(refusal["id"])["code"]) == (3, "tick_size")


def test_terms_built_from_the_tables_give_what_their_json_does():
    no_terms = {"op": 7, "amount_scale": 255, "display_scale": 255}
    market = {"op": 1, "side": 1, "price_scale": 255, "quantity": 1}
    records = [
        no_terms | {"has_expiry": 1, "expire_at": 99, "display_quantity": 15, "display_scale": 1},
        {"op": 1, "price": 100, "quantity": 9},
        no_terms | {"amount_field": 3, "amount": 2505, "amount_scale": 1},
        market | {"order_type": 1, "quantity_scale": 255},
        no_terms | {"amount_field": 2, "amount": 2, "amount_scale": 0},
        market | {"order_type": 6},
        no_terms | {"amount_field": 1, "amount": 95, "amount_scale": 0},
        market | {"order_type": 4},
        no_terms | {"amount_field": 1, "amount": 94, "amount_scale": 0},
        {"op": 4, "flags": 3, "id": 4, "price_scale": 255, "quantity_scale": 255},
    ]
    texts = [
        b'{"op":"new","side":"buy","price":100,"quantity":9,"display_quantity":1.5,"expire_at":99}',
        b'{"op":"new","side":"sell","order_type":"market","quote_quantity":250.5}',
        b'{"op":"new","side":"sell","order_type":"trailing_stop","quantity":1,"trail_amount":2}',
        b'{"op":"new","side":"sell","order_type":"stop","quantity":1,"trigger_price":95}',
        b'{"op":"modify","order_id":"BTC-USDT:4","trigger_price":94}',
    ]
    reply = answer(frame_of(records, [], layout=2))
    assert reply == answer(frame_of([{"op": 5, "id": number} for number in range(1, 6)], texts, layout=2))
    results = read(reply)[1]
    assert [each["number"] for each in results if each["kind"] == 1] == [1, 2, 3, 4, 4]
    assert reply.startswith(bytes.fromhex("b0 53 42 02")) and results[-1]["id"] == '{"trigger_price":"94"}'


def test_links_built_from_the_tables_give_what_their_json_does():
    no_links = {"op": 8, "first_scale": 255, "second_scale": 255, "min_fill_scale": 255}
    records = [
        no_links | {"time_in_force": 5, "first": 1105, "first_scale": 1, "second": 95, "second_scale": 0},
        {"op": 1, "price": 100, "quantity": 9},
        no_links | {"flags": 2, "stop_id_kind": 2, "first": 1, "second": 89, "second_scale": 0},
        {"op": 7, "amount_field": 1, "amount": 90, "display_scale": 255},
        {"op": 1, "side": 1, "price": 120, "quantity": 2},
        no_links | {"min_fill_quantity": 2, "min_fill_scale": 0},
        {"op": 1, "side": 1, "price": 99, "quantity": 3},
    ]
    texts = [
        b'{"op":"new","side":"buy","price":100,"quantity":9,"time_in_force":"day","take_profit_price":110.5,'
        b'"stop_loss_price":95}',
        b'{"op":"oco","side":"sell","price":120,"quantity":2,"trigger_price":90,"stop_limit_price":89,'
        b'"stop_client_order_id":"out"}',
        b'{"op":"new","side":"sell","price":99,"quantity":3,"min_fill_quantity":2}',
    ]
    reply = answer(frame_of(records, [b"out"], layout=2))
    assert reply == answer(frame_of([{"op": 5, "id": number} for number in (1, 2, 3)], texts, layout=2))
    _, resting, _, pair, taker, totals, *_ = read(reply)[1]
    assert (resting["is_unfilled"], resting["filled"], taker["filled"]) == (1, 7, 3 * 10**8)
    assert json.loads(pair["id"])["legs"][1]["order"]["client_order_id"] == "out"
    assert totals == {"kind": 7, "id": 7, "price": 3 * 10**8, "quantity": 3 * 10**16}


def test_layout_1_gets_json_for_an_order_type_that_it_has_no_number_for():
    text = b'{"op":"new","side":"sell","quantity":1,"order_type":"take_profit","trigger_price":95}'
    _, result = read(answer(frame_of([{"op": 5, "id": 1}], [text])))[1]
    assert result["kind"] == 3 and json.loads(result["id"])["order"]["order_type"] == "take_profit"


def test_the_page_numbers_every_name_as_the_code_does():
    def numbered(names):
        return {name: number for number, name in enumerate(names) if name}

    assert COMMAND.numbers("op") == numbered(codes.OPS[: codes.OCO])
    assert LINKS.numbers("time_in_force") == numbered(codes.TIMES_IN_FORCE)
    assert COMMAND.numbers("side") == numbered(codes.SIDES)
    assert COMMAND.numbers("order_type") == numbered(codes.ORDER_TYPES)
    assert TERMS.numbers("amount_field") == numbered(codes.AMOUNTS)
    assert RESULT.numbers("status") == numbered(codes.STATUSES)
    assert RESULT.numbers("reason") == numbered(codes.REASONS[: codes.BREAKER]) | {"insufficient_funds": codes.NO_FUNDS}
