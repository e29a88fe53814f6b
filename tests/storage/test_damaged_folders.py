"""A real engine on data folders that a crash or a bad disk has been at."""

import resource
import shutil

import psutil
import pytest
from flows import SYMBOLS, in_frames, mixed_commands, order, timeless, undisturbed
from harness import Engine, shardbook, wait_for

from shardbook.server.launch import ANY_PORTS
from shardbook.storage import snapshot
from shardbook.storage.disk import LocalDisk
from shardbook.storage.segment import FIRST_BLOCK, SegmentReader, encode_block, segment_starts

COMMANDS = list(mixed_commands(4, 900))
BOOKS = [{"op": "book", "symbol": symbol, "depth": 0} for symbol in SYMBOLS]


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    """Two snapshots, and a journal that goes on after them."""
    with Engine(tmp_path_factory.mktemp("crashed"), "--shards", 2) as engine:
        for third, stop in zip(in_frames(COMMANDS, 300), (engine.stop, engine.stop, engine.kill), strict=True):
            if engine.process.poll() is not None:
                engine.start()
            for frame in in_frames(third, 30):
                engine.ask(frame)
            stop()
    return engine.data


@pytest.fixture
def engine(crashed, tmp_path):
    engine = Engine(tmp_path)
    shutil.copytree(crashed, engine.data)
    return engine


def newest(engine, pattern):
    return max(engine.data.glob(pattern), key=lambda path: (path.name[:20], path.stat().st_size))


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 0x40
    path.write_bytes(data)


def assert_whole(engine):
    assert timeless(engine.ask(BOOKS)) == undisturbed(COMMANDS + BOOKS)[-len(BOOKS) :]


def refusal_to_start(engine):
    before = {path: path.read_bytes() for path in engine.data.glob("journal/*")}
    run = shardbook("serve", *ANY_PORTS, "--http", "off", "--data", engine.data)
    assert run.returncode == 1 and "ready" not in run.stdout and "Traceback" not in run.stderr
    assert before == {path: path.read_bytes() for path in engine.data.glob("journal/*")}
    verified = shardbook("verify", "--data", engine.data)
    assert verified.returncode == 1 and verified.stderr.splitlines()[-1] == run.stderr.splitlines()[-1]
    return run.stderr


def test_a_torn_tail_is_cut_off_and_writing_goes_on(engine):
    journal = newest(engine, "journal/*")
    whole = journal.read_bytes()
    journal.write_bytes(whole + whole[FIRST_BLOCK : FIRST_BLOCK + 100])
    with engine:
        assert_whole(engine)
        engine.ask(order("AFTER", "buy", 1, 1))
        engine.kill()
        assert engine.start().ask({"op": "book", "symbol": "AFTER"})["best_bid"] == "1"
    assert "cut a torn write of 100 bytes" in engine.log.read_text()


@pytest.mark.parametrize("place", ["a block's head", "the middle", "the last answered frame"])
def test_damage_before_the_end_stops_the_start(engine, place):
    journal = newest(engine, "journal/*")
    reader = SegmentReader(LocalDisk(engine.data), int(journal.stem))
    offsets = [reader.offset for _, block in reader if block.entries]
    block, inside = {"a block's head": (0, 5), "the middle": (5, 99), "the last answered frame": (-1, 99)}[place]
    flip(journal, offsets[block] + inside)
    assert f"{journal} is damaged at offset {offsets[block]}" in refusal_to_start(engine)


def test_a_missing_journal_file_stops_the_start(engine):
    journal = newest(engine, "journal/*")
    journal.unlink()
    assert f"{journal} is missing" in refusal_to_start(engine)


@pytest.mark.parametrize("pattern", ["*.manifest", "*.books"])
def test_a_damaged_snapshot_falls_back_to_the_one_before(engine, pattern):
    damaged = newest(engine, f"snapshots/{pattern}")
    flip(damaged, damaged.stat().st_size // 2)
    assert str(damaged) in shardbook("verify", "--data", engine.data).stderr
    with engine:
        assert_whole(engine)
    assert f"{damaged} is damaged" in engine.log.read_text() and "replayed 20 frames" in engine.log.read_text()
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_a_snapshot_damaged_while_running_is_passed_over_when_a_shard_needs_it(engine):
    with engine:
        for damaged in engine.data.glob(f"snapshots/{newest(engine, 'snapshots/*').name[:20]}*.books"):
            flip(damaged, 1)
        psutil.Process(engine.pids()["shard-0"]).kill()
        assert_whole(engine)


def test_a_replay_that_comes_out_differently_stops_and_says_what_to_do(engine):
    journal = newest(engine, "journal/*")
    reader = SegmentReader(LocalDisk(engine.data), int(journal.stem))
    rewritten = journal.read_bytes()[:FIRST_BLOCK]
    for first, block in reader:
        block.digests = [(position, digest ^ (position == 25)) for position, digest in block.digests]
        rewritten += encode_block(block, first, len(rewritten), reader.salt)
    journal.write_bytes(rewritten)
    said = refusal_to_start(engine)
    assert "entry 25 of the journal gave other results" in said and "start the earlier version" in said


def test_a_full_disk_acknowledges_nothing_more(engine):
    with engine:
        room = newest(engine, "journal/*").stat().st_size + 3000
        psutil.Process(engine.pids()["scheduler"]).rlimit(resource.RLIMIT_FSIZE, (room, room))
        wire, answered = engine.wire(), 0
        while engine.process.poll() is None:
            wire.send(order("FULL", "buy", 1, 1))
            if wait_for(lambda: wire.socket.poll(20) or engine.process.poll()) and wire.socket.poll(0):
                answered += wire.receive()["ok"]
        wire.socket.close()
        assert engine.stop() == 1 and "cannot write the journal" in engine.log.read_text()
        # The frame that was on its way may have been written whole before the write of its digest failed.
        assert int(engine.start().ask({"op": "book", "symbol": "FULL"})["bids"][0]["quantity"]) - answered in (0, 1)
        assert answered > 3


def test_old_files_are_deleted_only_as_the_settings_say(crashed, tmp_path):
    engine = Engine(tmp_path, settings="[store]\nkeep_journal = false")
    shutil.copytree(crashed, engine.data)
    with engine:
        assert_whole(engine)
    disk = LocalDisk(engine.data)
    assert (snapshot.positions(disk), segment_starts(disk)) == ([20, 30], [21, 31])
    assert shardbook("verify", "--data", engine.data).returncode == 0
    assert "the journal was deleted up to time" in shardbook("export", "--data", engine.data).stderr
