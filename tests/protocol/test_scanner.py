"""The scanner only saves time: a frame gives the same batch with it as without, byte for byte."""

import json
import random
import zlib

import pytest

from shardbook.protocol.commands.frame_parser import FrameParser, FrameRefusal
from shardbook.protocol.commands.json_scanner import JsonScanner
from shardbook.protocol.commands.parsed_frame import ParsedFrame
from shardbook.protocol.packed.builder import FrameBuilder
from shardbook.protocol.roles import Grant
from shardbook.runtime.messages import Job
from shardbook.shard.book_set import BookSet

DECIMALS = ['"1.50"', "7", "0.25", '"100"', '".5"', '"5."', '"007"', "10.0", "9" * 18, '"0.00000000000000001"']
ODD_DECIMALS = ["0", "01", "1.", ".5", "-1", "1e2", '"1e2"', '"."', '""', '"1.2.3"', "1" * 19, f'"{"1" * 19}"', "0.0"]
# For each field: values that are plain, and values that are not or only just are.
VALUES = {
    "op": (['"new"'], ['"NEW"', '""', '"book"', '"ne"', '"neww"', "1"]),
    "symbol": (['"A"', '"BTC-USDT"', '"eth/usd"'], ['""', '"A..B"', '"A:1"', '"é"', '"\\u0041"', "5", '"A[]"']),
    "side": (['"buy"', '"sell"'], ['"Buy"', '"bux"', "0"]),
    "order_type": (['"limit"', '"ioc"', '"fok"'], ['"market"', '"stop"', '"stop_limit"']),
    "price": (DECIMALS, ODD_DECIMALS),
    "quantity": (DECIMALS, ODD_DECIMALS),
    "total_quantity": (DECIMALS, ODD_DECIMALS),
    "client_order_id": (
        ["12", '"12"', '"012"', '"a b"', "0", f'"{"x" * 64}"'],
        ['""', f'"{"x" * 65}"', "1.0", "1" * 19, '"a\\"b"', '"\t"', '"\x7f"', '"[{}]"', "-1"],
    ),
    "order_id": (['"A:1"', '"BTC-USDT:77"'], ['"A:0"', '"A:01"', '"A"', '"11"', '":1"', '""', '"a:1"', '"A:1:2"', "1"]),
    "account": (['"me"'], ['"other"', '""', "7", '"é"']),
    "post_only": (["true", "false"], ['"true"', "tru", "falsey", "1"]),
    "hidden": (["true", "false"], ["True"]),
    "stp": (['"none"', '"decrement"', '"cancel_both"'], ['"all"']),
    "expire_at": (["1", "99", "7" + "0" * 15], ["[]", "0", "-1", "1.5", '"99"', "9" * 18, '"2200-01-01T00:00:00Z"']),
    **dict.fromkeys(("display_quantity", "trigger_price", "trail_amount", "quote_quantity"), (DECIMALS, ODD_DECIMALS)),
}
FORMS = {
    "new": ("symbol side price quantity", "client_order_id account order_type post_only hidden stp"),
    "new ": ("symbol side price quantity", "client_order_id display_quantity expire_at"),
    "cancel": ("order_id", "symbol account"),
    "reduce": ("symbol client_order_id quantity", "account"),
    "modify": ("symbol client_order_id total_quantity", "price trigger_price"),
}
SESSIONS = [
    '{"session":"s","seq":1,"commands":%s}',
    ' { "commands" : %s , "seq":"2", "session":"é", "close":true, "cancel_after_ms":500 }\n',
    '{"session":"s","seq":0,"commands":%s}',
    '{"session":"s","seq":NaN,"commands":%s}',
    '{"session":"s","seq":1,"commands":%s,"extra":1}',
    '{"session":"s","seq":1,"commands":%s,"commands":[]}',
    '{"session":"s","seq":1,"commands":%s,"commands":3}',
    '{"session":"s","seq":1,"close":%s,"commands":[]}',
    '{"session":"[","seq":1,"commands":%s}',
    '{"op":"multi","legs":%s}',
    '{"op":"status","commands":%s}',
    "%s\f",
    "[%s]",
]


def command(dice):
    op = dice.choice(list(FORMS))
    needed, optional = (names.split() for names in FORMS[op])
    names = needed + [name for name in optional if dice.random() < 0.3]
    members = [("op", f'"{op.strip()}"'), *((name, dice.choice(VALUES[name][0])) for name in names)]
    if dice.random() < 0.3:
        name = dice.choice(list(VALUES))
        if dice.random() < 0.8:
            members = [member for member in members if member[0] != name]
        if dice.random() < 0.9:
            members.append((name, dice.choice([*dice.choice(VALUES[name]), "null"])))
    dice.shuffle(members)
    gap = dice.choice(("", "", " ", "\r\n\t"))
    return "{" + ",".join(f'{gap}"{name}"{gap}:{gap}{value}{gap}' for name, value in members) + "}"


def frame(dice):
    text = command(dice)
    if dice.random() < 0.5:
        text = "[" + " ,".join(command(dice) for _ in range(dice.randint(0, 3))) + "]"
        text = dice.choice(SESSIONS) % text if dice.random() < 0.6 else text
    data = bytearray(text.encode())
    if dice.random() < 0.15:
        at = dice.randrange(len(data))
        data[at : at + dice.choice((0, 1, 1000))] = dice.choice((b"", *(bytes([byte]) for byte in b'{}[]",:.0 \\\xff')))
    return bytes(data)


def is_scanned(data, grant):
    return JsonScanner(FrameBuilder()).scan(data, grant and grant.account)


def outcome(data, grant, validators=()):
    try:
        return FrameParser(validators).read_frame(data, b"me", grant)
    except FrameRefusal as refusal:
        return refusal.code, refusal.message, refusal.envelope


def escape(data):
    """The scanner takes no escapes, so one in a field's name sends the same frame to the decoder."""
    return data.replace(b'"op"', b'"\\u006fp"').replace(b'"commands"', b'"\\u0063ommands"')


def decoded(data, grant):
    escaped = escape(data)
    assert not is_scanned(escaped, grant) or json.loads(data) == []
    batch = outcome(escaped, grant)
    if batch.envelope is not None:
        batch.fingerprints = zlib.crc32(data) + (len(data) << 32), batch.fingerprints[1]
    return batch


@pytest.mark.parametrize("grant", [None, Grant("k", b"me", "trader")])
def test_scanned_frames_are_those_that_the_decoder_gives(grant):
    dice = random.Random(1)
    frames = [frame(dice) for _ in range(15_000)]
    assert 0.2 < sum(is_scanned(data, grant) for data in frames) / len(frames) < 0.8
    for data in frames:
        if is_scanned(data, grant) and isinstance(scanned := outcome(data, grant), ParsedFrame):
            assert scanned == decoded(data, grant), data
        elif is_scanned(data, grant):
            assert scanned == outcome(data, grant, [lambda command: None]), data


def results(book_set, batch):
    jobs = (Job(part.data, 1, batch.account, as_json=True) for part in batch.parts)
    return batch.envelope, batch.reply([book_set.run(job).results for job in jobs])


@pytest.mark.parametrize("grant", [None, Grant("k", b"me", "trader")])
def test_scanned_frames_come_out_as_they_do_through_the_parser(grant):
    """With a validator, each command of a decoded frame is parsed in full."""
    dice, parser, book_sets = random.Random(2), FrameParser([lambda command: None]), (BookSet(), BookSet())
    for data in (frame(dice) for _ in range(10_000)):
        if is_scanned(data, grant) and isinstance(scanned := outcome(data, grant), ParsedFrame):
            assert results(book_sets[0], scanned) == results(
                book_sets[1], parser.read_frame(escape(data), b"me", grant)
            ), data


def test_what_usual_libraries_write_is_scanned():
    commands = [{"op": "new", "symbol": "A", "side": "buy", "quantity": 1.5, "price": "2", "client_order_id": "a"}] * 2
    for value in (commands[0], commands, {"session": "s", "seq": 1, "commands": commands}):
        for indent in (None, 2):
            assert is_scanned(json.dumps(value, indent=indent).encode(), None)


def test_a_validator_is_shown_a_scanned_order_as_the_parser_would_make_it():
    dice, scanned, parsed, compared = random.Random(3), [], [], 0
    for data in (frame(dice) for _ in range(3000)):
        if is_scanned(data, None) and isinstance(outcome(data, None, [scanned.append]), ParsedFrame):
            outcome(escape(data), None, [parsed.append])
            assert sorted(map(repr, scanned)) == sorted(map(repr, parsed)), data
            compared += len(scanned)
        del scanned[:], parsed[:]
    assert compared > 500
