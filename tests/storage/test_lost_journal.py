"""A journal that cannot be read to its end must never pass for a shorter one."""

import os
import signal

import pytest
from flows import order
from harness import Engine, shardbook, wait_for

from shardbook.protocol.commands.parsed_frame import ParsedFrame
from shardbook.server.launch import NotStarted
from shardbook.storage import snapshot
from shardbook.storage.disk import Damage, LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.segment import FIRST_BLOCK, Entry, require_segments


def move_file(journal):
    (file,) = journal.iterdir()
    moved = file.rename(journal.parent / "moved")
    return lambda: moved.rename(file)


def spoil_folder(journal):
    moved = journal.rename(journal.parent / "moved")
    journal.symlink_to(journal)
    return lambda: (journal.unlink(), moved.rename(journal))


def cut_short(journal):
    (file,) = journal.iterdir()
    whole = file.read_bytes()
    os.truncate(file, FIRST_BLOCK)
    return lambda: file.write_bytes(whole)


@pytest.mark.parametrize("victim", ["shard-0", "scheduler"])
@pytest.mark.parametrize("lose", [move_file, spoil_folder, cut_short])
def test_the_engine_stops_and_goes_on_once_the_journal_is_back(tmp_path, lose, victim):
    with Engine(tmp_path, "--shards", 1) as engine:
        for price in (1, 2, 3):
            engine.ask(order("A", "buy", 1, price))
        # By the second heartbeat, the supervisor has heard how far the journal goes.
        engine.subscriber("status|").socket.recv_multipart()
        put_back = lose(engine.data / "journal")
        os.kill(engine.pids()[victim], signal.SIGKILL)
        assert wait_for(engine.process.poll, "the engine to stop") == 1
        assert str(engine.data / "journal") in engine.log.read_text().splitlines()[-1]
        if lose is not cut_short:
            with pytest.raises(NotStarted):
                engine.start()
        put_back()
        assert engine.start().ask(order("A", "buy", 1, 4))["order"]["order_id"] == "A:4"
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_the_last_of_several_files_is_missed(tmp_path):
    disk = LocalDisk(tmp_path)
    journal = FileJournal(disk, None, waits_for_sync=True)
    journal.append(Entry(1, ParsedFrame(0, [])))
    journal.cut()
    require_segments(disk, [0])
    max((tmp_path / "journal").iterdir()).unlink()
    with pytest.raises(Damage, match=r"0002\.log is missing"):
        require_segments(disk, [0])


def test_a_book_that_a_snapshot_lacks_is_missed(tmp_path):
    disk = LocalDisk(tmp_path)
    snapshot.write_books(disk, "snapshots/x.books", [("A", b"state")])
    with pytest.raises(Damage, match="book B is in none of the files"):
        list(snapshot.read_books(disk, ["snapshots/x.books"], ["A", "B"]))


def test_the_orders_in_a_file_that_is_deleted_under_the_engine_are_saved(tmp_path):
    with Engine(tmp_path) as engine:
        engine.ask(order("A", "buy", 1, 1))
        (file,) = (engine.data / "journal").iterdir()
        file.unlink()
        wait_for(lambda: engine.ask({"op": "status"})["journal"]["snapshot_position"], "a snapshot")
        engine.kill()
        assert engine.start().ask(order("A", "buy", 1, 2))["order"]["order_id"] == "A:2"
    assert "was moved or changed" in engine.log.read_text()
