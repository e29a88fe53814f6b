"""A journal that a release wrote under the first rules replays as it ran, and what follows it gets the present ones.

Never rewrite the folder. It was made by running this file with the Python of a release that wrote format 2.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent.parent / "support"))
from flows import order, timeless, undisturbed
from harness import Engine, shardbook

from shardbook.client import Client
from shardbook.protocol import codes
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.envelope import Envelope
from shardbook.protocol.packed.frame import pack_frame, unpack_sections
from shardbook.protocol.packed.section import text_section
from shardbook.protocol.results.reader import ResultReader
from shardbook.storage.disk import LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.segment import Entry

FOLDER = Path(__file__).parent / "formats/first-rules"
# The journal starts at this time, which stops the engine's clock: no session expires, and no breaker's auction ends.
YEAR_3000 = 32_503_680_000_000_000
BREAKER = {"reference_price": 100, "breaker_percent": 5}
FEES = {"min_price": -(10**6), "taker_fee_rate": "0.001", "maker_fee_rate": "-0.0002"}


def command(op, symbol, **fields):
    return {"op": op, "symbol": symbol, **fields}


def market(symbol, side, **fields):
    return command("new", symbol, side=side, **{"order_type": "market"} | fields)


def cross(symbol, quantity, price):
    return [order(symbol, "sell", quantity, price, account="maker"), order(symbol, "buy", quantity, price)]


def stops_into_a_breaker(symbol):
    stop = market(symbol, "sell", quantity=1, order_type="stop", trigger_price=96)
    bids = order(symbol, "buy", 1, 96), order(symbol, "buy", 100, 94)
    return [command("configure", symbol, **BREAKER), *bids, stop, stop, stop, market(symbol, "sell", quantity=1)]


# By book, commands whose outcome the present rules would change.
SCRIPTS = {
    "AMOUNT": [
        command("configure", "AMOUNT", min_price=-100, lot_size=1),
        order("AMOUNT", "buy", 1000, -5),
        market("AMOUNT", "sell", quote_quantity=10),
    ],
    "FEE": [command("configure", "FEE", **FEES), *cross("FEE", 10, -17), order("FEE", "sell", 1, -9, account="maker")],
    "COARSE": [command("configure", "COARSE", tick_size=100_000, **FEES), *cross("COARSE", 1, -200_000)],
    "MINIMUM": [
        command("configure", "MINIMUM", min_quantity=10),
        order("MINIMUM", "sell", 12, 100),
        order("MINIMUM", "buy", 10, 100),
        command("modify", "MINIMUM", order_id="MINIMUM:1", price=101),
        order("MINIMUM", "sell", 12, 105),
        command("reduce", "MINIMUM", order_id="MINIMUM:3", quantity=7),
    ],
    "STOPS": [*stops_into_a_breaker("STOPS"), command("phase", "STOPS", phase="open")],
    "REACHED": [
        command("configure", "REACHED", **BREAKER),
        *(order("REACHED", "buy", 1, price) for price in (96, 99, 94)),
        market("REACHED", "sell", quantity=1, order_type="stop", trigger_price=96),
        order("REACHED", "sell", 3, 94),
        command("modify", "REACHED", order_id="REACHED:4", quantity=2),
    ],
    "UNREACHED": [
        command("configure", "UNREACHED", **BREAKER),
        *(order("UNREACHED", "sell", 1, price) for price in (96, 120)),
        order("UNREACHED", "sell", 1, 97),
        market("UNREACHED", "sell", quantity=1, order_type="stop", trigger_price=96),
        order("UNREACHED", "buy", 3, 120),
        command("modify", "UNREACHED", order_id="UNREACHED:4", quantity=2),
        command("phase", "UNREACHED", phase="open"),
    ],
    "BAND": [
        command("configure", "BAND", tick_size=1, reference_price=2, band_percent=10),
        order("BAND", "sell", 1, 3),
    ],
    "NARROW": [
        command("configure", "NARROW", **BREAKER | {"tick_size": 1, "reference_price": 2}),
        *cross("NARROW", 1, 3),
    ],
    "CENTRE": [
        command("configure", "CENTRE", band_percent=10, **BREAKER),
        command("phase", "CENTRE", phase="auction"),
        *cross("CENTRE", 1, 100),
        command("phase", "CENTRE", phase="open"),
        command("configure", "CENTRE", reference_price=200),
        order("CENTRE", "sell", 1, 200),
        *cross("CENTRE", 1, 101),
    ],
}
SESSION = {"session": "json", "seq": 1, "commands": [each for script in SCRIPTS.values() for each in script]}
QUERIES = [
    *(command(op, symbol) for symbol in SCRIPTS for op in ("book", "orders", "trades", "position")),
    *(command("position", symbol, account="maker") for symbol in ("FEE", "COARSE")),
]


def packed_trade(engine):
    """The same packed frame of a session each time, and the bytes of its reply."""
    text = json.dumps(order("FEE", "buy", 1, -9)).encode()
    wire = engine.wire()
    wire.send(pack_frame([text_section("FEE", codes.COMMAND_SIZE, codes.JSON_COMMAND, [text])], Envelope("p", 1)))
    return wire.socket.recv()


def printed(name, engine):
    run = shardbook(name, "--data", engine.data)
    assert run.returncode == 0, run.stderr
    return run.stdout


def released_columns(export):
    """Later versions add columns at the end."""
    count = (FOLDER / "export.csv").read_text().partition("\n")[0].count(",") + 1
    return "".join(",".join(line.split(",")[:count]) + "\n" for line in export.splitlines())


def as_released(results):
    """Later versions add fields to a position and to an order."""
    for result in results:
        result.get("position", {}).pop("unrealized_pnl", None)
        for each in result.get("orders", ()):
            each.pop("average_price", None), each.pop("fees", None)
    return timeless(results)


@pytest.fixture
def engine(tmp_path):
    engine = Engine(tmp_path, "--shards", 2)
    shutil.copytree(FOLDER / "data", engine.data)
    return engine


@pytest.fixture
def expected():
    return json.loads((FOLDER / "replies.json").read_text())


def test_verify_and_export_print_what_the_release_printed(engine):
    assert printed("verify", engine) == (FOLDER / "verify.txt").read_text()
    assert released_columns(printed("export", engine)) == (FOLDER / "export.csv").read_text()


@pytest.mark.parametrize("symbol", SCRIPTS)
def test_each_book_of_the_journal_would_differ_under_the_present_rules(expected, symbol):
    queries = [each for each in QUERIES if each["symbol"] == symbol]
    then = [result for query, result in zip(QUERIES, expected["queries"], strict=True) if query in queries]
    assert untimed(as_released(undisturbed(SCRIPTS[symbol] + queries)[-len(queries) :])) != untimed(then)


def untimed(results):
    return [{name: value for name, value in result.items() if name != "reopens_at"} for result in results]


def test_recovery_gives_the_books_and_the_replies_of_the_first_run(engine, expected):
    with engine:
        assert engine.ask(SESSION) == expected["session"]
        assert as_released(engine.ask(QUERIES)) == expected["queries"]
        reply = packed_trade(engine)
    assert reply.hex() == expected["packed"]
    [section] = unpack_sections(reply, codes.RESULT_SIZE)
    assert json.loads(ResultReader(section).json_lines())["trades"][0]["taker_fee"] == "-0.009"


def test_new_commands_get_the_present_rules(engine):
    with engine:
        engine.ask(order("AMOUNT", "buy", 1000, -5))
        assert engine.ask(market("AMOUNT", "sell", quote_quantity=10))["order"]["filled_quantity"] == "2"
        assert engine.ask(command("modify", "MINIMUM", order_id="MINIMUM:1", price=101))["ok"]
        assert engine.ask(command("modify", "REACHED", order_id="REACHED:4", quantity=2))["ok"]
        assert engine.ask(order("BAND", "sell", 1, 3))["ok"]
        engine.ask([command("configure", "CENTRE", reference_price=300)])
        assert engine.ask(cross("CENTRE", 1, 300))[1]["trades"]
        # The first rules kept no note of the price that tripped this breaker, so it takes one more pause.
        *_, last = engine.ask(
            [command("phase", "STOPS", phase="open")] * 2 + [command("order", "STOPS", order_id="STOPS:5")]
        )
        assert last["order"]["status"] == "filled"
        engine.kill()
    printed("verify", engine)


def test_old_fees_read_as_they_did_beside_new_ones(engine):
    def check():
        trades = engine.ask(command("trades", "FEE"))["trades"]
        assert [trade["taker_fee"] for trade in trades] == ["-0.17", "-0.009", "0.05"]
        positions = [command("position", each, account=name) for each in ("FEE", "COARSE") for name in (None, "maker")]
        assert [each["position"]["fees"] for each in engine.ask(positions)] == ["-0.129", "0.0258", "-100", "20"]
        wire = engine.wire()
        wire.send({"op": "watch", "after_seq": {"FEE": 0}})
        while "reports" not in (frame := wire.receive()):
            pass
        assert [report["trade"] for report in frame["reports"] if "trade" in report] == trades

    with engine:
        with Client(engine.orders) as client:
            assert str(client.send(cross("FEE", 10, -5))[1].trades[0].taker_fee) == "0.05"
        engine.ask(cross("COARSE", 1, -100_000))
        check()
        for shard in (0, 1):
            assert engine.ask([command("move", each, shard=shard) for each in ("FEE", "COARSE")])[1]["ok"]
            check()
        for end in (engine.kill, engine.stop):
            end()
            engine.start()
            check()
    printed("verify", engine)
    rows, before = released_columns(printed("export", engine)), (FOLDER / "export.csv").read_text()
    assert rows.startswith(before) and ",-0.01,0.05" in rows[len(before) :]


def write_folder():
    with tempfile.TemporaryDirectory() as name:
        engine = Engine(Path(name), "--shards", 2)
        engine.data.mkdir()
        journal = FileJournal(LocalDisk(engine.data), None, waits_for_sync=True)
        journal.append(Entry(YEAR_3000, FrameParser().read_commands([command("book", "NONE")])))
        journal.settle()
        record(engine)


def record(engine):
    with engine:
        replies = {"session": engine.ask(SESSION), "packed": packed_trade(engine).hex()}
        replies["queries"] = timeless(engine.ask(QUERIES))
        # An entry's digest is journaled with a later one.
        for _ in range(3):
            engine.ask(command("book", "NONE"))
        engine.kill()
        shutil.copytree(engine.data, FOLDER / "data")
        (FOLDER / "replies.json").write_text(json.dumps(replies) + "\n")
        (FOLDER / "verify.txt").write_text(printed("verify", engine))
        (FOLDER / "export.csv").write_text(printed("export", engine))


if __name__ == "__main__":
    write_folder()
