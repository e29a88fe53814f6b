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
        return {name: int(number) for number, name in re.findall(r"(\d) `(\w+)`", row)}


FRAME, SECTION, COMMAND, RESULT = map(Layout, ("Frame", "Section", "Command record", "Result record"))


def frame_of(records, texts):
    tail = b"".join(text + b"\xff" for text in texts)
    header = SECTION.pack(symbol=b"BTC-USDT", record_count=len(records), text_size=len(tail))
    envelope = FRAME.pack(magic=bytes.fromhex("b0 53 42 01"), section_count=1, seq=3, session_size=4)
    return envelope + b"desk" + header + b"".join(COMMAND.pack(**record) for record in records) + tail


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


def test_the_page_numbers_every_name_as_the_code_does():
    def numbered(names):
        return {name: number for number, name in enumerate(names) if name}

    assert COMMAND.numbers("op") == numbered(codes.OPS)
    assert COMMAND.numbers("side") == numbered(codes.SIDES)
    assert COMMAND.numbers("order_type") | RESULT.numbers("order_type") == numbered(codes.ORDER_TYPES)
    assert RESULT.numbers("status") == numbered(codes.STATUSES)
    assert RESULT.numbers("reason") == numbered(codes.REASONS[: codes.BREAKER])
