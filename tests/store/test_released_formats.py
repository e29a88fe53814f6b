"""Data folders that releases wrote. Every later version must open each of them, whole.

Never rewrite one. For a new format, add its folder with: python tests/store/test_released_formats.py
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent.parent))
from flows import SYMBOLS, in_frames, order, timeless, venue_commands
from harness import Engine, shardbook

from shardbook.shard.store.disk import FORMAT_VERSION

FORMATS = Path(__file__).parent / "formats"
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
    {"op": "configure", "symbol": "RARE", "taker_fee_rate": "0.002"},
    {"op": "phase", "symbol": "CALL", "phase": "auction"},
    order("CALL", "buy", 5, 11, **TRADER),
    order("CALL", "sell", 3, 10, account="other"),
]
# Queries, then commands that show the queues' order, the waiting stop and the sequence numbers.
CHECKS = [
    *({"op": op, "symbol": each, **TRADER} for each in (*SYMBOLS, "RARE") for op in ("book", "orders", "position")),
    {"op": "phase", "symbol": "CALL", "phase": "open"},
    *(order(symbol, "sell", 8, 90, account="other") for symbol in (*SYMBOLS, "RARE")),
    {"op": "trades", "symbol": "RARE"},
]


def holds(found, expected):
    """A later version may add fields to a result."""
    if isinstance(expected, dict):
        return all(name in found and holds(found[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


def test_the_present_format_has_a_folder():
    assert (FORMATS / str(FORMAT_VERSION)).is_dir()


@pytest.mark.parametrize("version", sorted(path.name for path in FORMATS.glob("*")))
def test_a_released_folder_opens_whole(tmp_path, version):
    expected = json.loads((FORMATS / version / "expected.json").read_text())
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
        (target / "expected.json").write_text(json.dumps(expected | {"results": timeless(engine.ask(CHECKS))}) + "\n")


if __name__ == "__main__":
    write_folder(FORMATS / str(FORMAT_VERSION))
