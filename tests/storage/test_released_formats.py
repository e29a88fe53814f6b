"""Data folders that releases wrote. Every later version must open each of them, whole.

Never rewrite one. For a new format, add its folder with: python tests/storage/test_released_formats.py
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent.parent / "support"))
from flows import SYMBOLS, in_frames, order, timeless, venue_commands
from harness import Engine, shardbook

from shardbook.funds.clearinghouse import AccountChange
from shardbook.protocol.commands.command import Command
from shardbook.protocol.commands.parsed_frame import ParsedFrame, Part
from shardbook.protocol.commands.schedule import ScheduleSetting
from shardbook.protocol.envelope import Envelope
from shardbook.protocol.listing import Listing
from shardbook.registry.directory import Placement
from shardbook.registry.instrument import Instrument
from shardbook.runtime.errors import Fatal
from shardbook.shard.book.stored import BookState, TermsState
from shardbook.storage import disk
from shardbook.storage.disk import FORMAT_VERSION, HEADER_SIZE, LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.outages import Outage
from shardbook.storage.segment import Block, Entry, FrameStep, read_blocks
from shardbook.storage.snapshot import Manifest, StoredFrame, StoredSession, StoredSplit

FORMATS = Path(__file__).parent / "formats"
IN_THE_JOURNAL = Block, Entry, ParsedFrame, Part, Envelope, Command, FrameStep, AccountChange
IN_OTHER_FILES = Manifest, StoredSession, StoredFrame, BookState, Instrument, Placement, Outage
IN_OTHER_FILES += StoredSplit, Listing, TermsState, ScheduleSetting
FIELDS = {record.__name__: list(record.__struct_encode_fields__) for record in IN_THE_JOURNAL + IN_OTHER_FILES}
FAR_AHEAD = 7_000_000_000_000_000
TRADER = {"account": "trader"}
RARE = [
    {"op": "configure", "symbol": "RARE", "tick_size": "0.05", "lot_size": "1", "taker_fee_rate": "0.001"},
    {"op": "configure", "symbol": "RARE", "reference_price": "100", "band_percent": "20", "max_position": "500"},
    order("RARE", "sell", 30, 101, display_quantity="10", **TRADER),
    order("RARE", "buy", 12, 101, account="other"),
    order("RARE", "buy", 5, 99, expire_at=FAR_AHEAD, **TRADER),
    order("RARE", "buy", 5, 98, hidden=True, **TRADER),
    {
        "op": "new",
        "symbol": "RARE",
        "side": "sell",
        "quantity": "2",
        "order_type": "trailing_stop",
        "trail_amount": "1",
    },
    {"op": "configure", "symbol": "RARE", "taker_fee_rate": "0.002", "max_orders": 50},
    {"op": "phase", "symbol": "CALL", "phase": "auction"},
    order("CALL", "buy", 5, 11, **TRADER),
    order("CALL", "sell", 3, 10, account="other"),
    order("CALL", "buy", 1, 12, time_in_force="at_close", **TRADER),
    {"op": "configure", "symbol": "FUND", "base_asset": "F", "quote_asset": "USD", "taker_fee_rate": "0.001"},
    {"op": "deposit", "asset": "USD", "amount": "5000", "transfer_id": "first", **TRADER},
    {"op": "deposit", "asset": "F", "amount": "7", "transfer_id": "second", "account": "other"},
    order("FUND", "buy", 9, 100, take_profit_price="120", stop_loss_price="80", **TRADER),
    order("FUND", "sell", 4, 99, account="other"),
    order("GONE", "buy", 1, 1),
    {"op": "delist", "symbol": "GONE"},
    {"op": "suspend", "account": "barred"},
]
# Queries, then commands that show the queues' order, the waiting stop and the sequence numbers.
CHECKS = [
    *({"op": op, "symbol": each, **TRADER} for each in (*SYMBOLS, "RARE") for op in ("book", "orders", "position")),
    {"op": "phase", "symbol": "CALL", "phase": "open"},
    *(order(symbol, "sell", 8, 90, account="other") for symbol in (*SYMBOLS, "RARE")),
    {"op": "trades", "symbol": "RARE"},
    {"op": "symbols", "symbol": "RARE"},
    order("FUND", "sell", 3, 99, account="other"),
    {"op": "orders", "symbol": "FUND", **TRADER},
    {"op": "balances", **TRADER},
    {"op": "deposit", "asset": "USD", "amount": "5000", "transfer_id": "first", **TRADER},
    order("GONE", "buy", 1, 1),
    order("GONE", "buy", 1, 1, account="barred"),
]


def holds(found, expected):
    """A later version may add fields to a result."""
    if isinstance(expected, dict):
        return all(name in found and holds(found[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


def last_timestamp(data):
    return max(entry.timestamp for _, block in read_blocks(LocalDisk(data), 0) for entry in block.entries)


def test_the_present_format_has_a_folder():
    assert (FORMATS / str(FORMAT_VERSION)).is_dir()


def test_a_new_stored_field_needs_a_new_format():
    """An earlier version would pass over the field without a word, and trade on without it."""
    released = json.loads((FORMATS / str(FORMAT_VERSION) / "expected.json").read_text())["fields"]
    # A class's name is not stored, so it may change.
    assert list(FIELDS.values()) == list(released.values())


@pytest.mark.parametrize("has_entries", [True, False])
def test_an_earlier_version_refuses_a_journal_that_this_one_has_added_to(tmp_path, monkeypatch, has_entries):
    def opened(version):
        monkeypatch.setattr(disk, "FORMAT_VERSION", version)
        return FileJournal(LocalDisk(tmp_path), None, waits_for_sync=True)

    journal = opened(1)
    journal.append(Entry(1, ParsedFrame(0, [Part(0, "A", bytes(3 << 20), 1)])))
    if not has_entries:
        journal.cut()
    journal.note_digest(1, 7)
    journal.settle()
    path = max((tmp_path / "journal").iterdir())
    whole = path.read_bytes()
    path.write_bytes(whole + b"torn")
    journal = opened(FORMAT_VERSION)
    # This is all that a replay writes. If it fails, the advice is to go back to the earlier version.
    journal.note_digest(1, 7)
    journal.settle()
    assert path.read_bytes().startswith(whole)
    journal.append(Entry(2, ParsedFrame(0, [])))
    journal.settle()
    assert path.read_bytes()[HEADER_SIZE:].startswith(whole[HEADER_SIZE:])
    assert [entry.timestamp for _, block in journal.read(0) for entry in block.entries] == [1, 2]
    with pytest.raises(Fatal, match="from a later Shardbook"):
        opened(1)


@pytest.mark.parametrize("version", sorted(path.name for path in FORMATS.glob("[0-9]*")))
def test_a_released_folder_opens_whole(tmp_path, planted, version):
    expected = json.loads((FORMATS / version / "expected.json").read_text())
    # A day later its session would be forgotten.
    planted.set_clock(last_timestamp(FORMATS / version / "data"))
    engine = Engine(tmp_path)
    shutil.copytree(FORMATS / version / "data", engine.data)
    assert shardbook("verify", "--data", engine.data).stdout.splitlines()[-1] == expected["verified"]
    with engine:
        shards = engine.ask({"op": "status"})["shards"]
        assert [shard["symbols"] for shard in shards] == expected["placement"]
        for frame, reply in expected["resent"]:
            assert holds(engine.ask(frame), reply)
        results = engine.ask(expected["checks"])
        for found, result in zip(results, expected["results"], strict=True):
            assert holds(found, result), found
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_a_released_folders_books_keep_the_hashes_that_its_release_printed(tmp_path):
    shutil.copytree(FORMATS / "1" / "data", tmp_path / "data")
    printed = shardbook("verify", "--data", tmp_path / "data").stdout
    assert "AAA cadeedeb54faebe36128c58ecab64161da370d6e933acb6c7bd238b63226001d" in printed
    assert "RARE 13e4e49747a91a9091de5153243363eeb1592f84c4ade1e923a8e372e7538094" in printed


def write_folder(target):
    """A snapshot, a journal that goes on after it, a session and a moved book."""
    frames = in_frames(venue_commands(1, 200, SYMBOLS, "trader"), 25)
    with tempfile.TemporaryDirectory() as name, Engine(Path(name), "--shards", 2) as engine:
        engine.ask(RARE)
        sent = []
        for seq, frame in enumerate(frames, 1):
            request = {"session": "s", "seq": seq, "commands": frame}
            sent.append((request, engine.ask(request)))
            if seq == 5:
                engine.stop()
                engine.start()
        for symbol, shard in (("RARE", 0), ("CALL", 1)):
            engine.ask({"op": "move", "symbol": symbol, "shard": shard})
        engine.kill()
        shutil.copytree(engine.data, target / "data")
        verified = shardbook("verify", "--data", engine.data).stdout.splitlines()[-1]
        placement = [shard["symbols"] for shard in engine.start().ask({"op": "status"})["shards"]]
        expected = {"verified": verified, "placement": placement, "resent": sent[4:6], "checks": CHECKS}
        expected |= {"results": timeless(engine.ask(CHECKS)), "fields": FIELDS}
        (target / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write_folder(FORMATS / str(FORMAT_VERSION))
