"""The journal on a real disk, without an engine around it."""

import errno
import os

import pytest

from shardbook.protocol.commands.parsed_frame import ANSWERED, ARRAY, ParsedFrame, Part
from shardbook.runtime.errors import Fatal
from shardbook.storage import disk as disk_module
from shardbook.storage import journal as journal_module
from shardbook.storage import snapshot
from shardbook.storage.disk import Damage, LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.segment import Entry, segment_name, segment_starts


class Later(list):
    """Background work that runs when the test says."""

    def __call__(self, task, outcome):
        self.append((task, outcome))

    def run(self):
        task, outcome = self.pop(0)
        try:
            task()
        except OSError as error:
            outcome(error)
        else:
            outcome(None)


def opened(folder, later=None):
    return FileJournal(LocalDisk(folder), later, waits_for_sync=True)


def entry(number):
    return Entry(number, ParsedFrame(ARRAY, [Part(ANSWERED, "", b"x" * 20, 1)]))


def write(journal, *numbers):
    for number in numbers:
        journal.append(entry(number))
        journal.settle()


def numbers(journal):
    return [each.timestamp for _, block in journal.read(0) for each in block.entries]


def test_one_sync_covers_all_that_came_while_the_last_ran(tmp_path):
    later = Later()
    journal = opened(tmp_path, later)
    for number in range(5):
        journal.append(entry(number))
        journal.commit(is_idle=False)
    assert (journal.safe, len(later)) == (0, 1)
    later.run()
    assert journal.safe == 1
    journal.commit(is_idle=False)
    later.run()
    assert (journal.safe, later) == (5, [])


@pytest.mark.parametrize("is_idle", [True, False])
def test_a_failed_sync_makes_nothing_safe_now_or_after_a_restart(tmp_path, monkeypatch, is_idle):
    def fail(fd):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    later = Later()
    journal = opened(tmp_path, later)
    write(journal, 1)
    journal.append(entry(2))
    with monkeypatch.context() as patch, pytest.raises(Fatal, match="Input/output error"):
        patch.setattr(os, "fdatasync", fail)
        journal.commit(is_idle=is_idle)
        later.run()
    assert journal.safe == 1
    assert numbers(opened(tmp_path)) == [1]


def test_a_write_torn_at_any_byte_leaves_the_entries_before_it(tmp_path):
    journal = opened(tmp_path)
    write(journal, 1, 2)
    path = tmp_path / segment_name(1)
    kept = path.stat().st_size
    write(journal, 3)
    whole = path.read_bytes()
    for size in range(kept, len(whole)):
        path.write_bytes(whole[:size])
        write(opened(tmp_path), 4)
        assert numbers(opened(tmp_path)) == [1, 2, 4]


def test_a_flip_of_any_synced_byte_is_damage(tmp_path):
    journal = opened(tmp_path)
    write(journal, 1, 2)
    path = tmp_path / segment_name(1)
    proven = path.stat().st_size
    write(journal, 3)
    whole = path.read_bytes()
    for offset in range(proven):
        path.write_bytes(whole[:offset] + bytes([whole[offset] ^ 1]) + whole[offset + 1 :])
        with pytest.raises(Damage, match="is damaged at offset"):
            opened(tmp_path)


def test_a_long_journal_is_split_and_a_lost_part_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "SEGMENT_BYTES", 300)
    journal = opened(tmp_path)
    for number in range(20):
        journal.append(entry(number))
        journal.commit(is_idle=True)
    starts = segment_starts(LocalDisk(tmp_path))
    assert len(starts) > 3 and numbers(opened(tmp_path)) == list(range(20))
    (tmp_path / segment_name(starts[1])).unlink()
    with pytest.raises(Damage, match="is missing"):
        numbers(opened(tmp_path))


def test_a_later_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(disk_module, "FORMAT_VERSION", 99)
        opened(tmp_path)
    with pytest.raises(Fatal, match="has format 99, from a later Shardbook"):
        opened(tmp_path)


def test_a_sync_that_failed_in_the_background_is_not_papered_over_by_the_next(tmp_path, monkeypatch):
    later = Later()
    journal = opened(tmp_path, later)
    journal.append(entry(1))
    journal.commit(is_idle=False)
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(os, "fdatasync", lambda _: os.close(-1))
        later[0][0]()
    with pytest.raises(Fatal):
        journal.settle()
    assert journal.safe == 0


def test_a_manifest_with_large_replies_is_written_in_small_parts(tmp_path):
    frames = [snapshot.StoredFrame((seq, seq), bytes([seq]) * 100_000) for seq in range(64)]
    sessions = [snapshot.StoredSession(b"me", f"s{n}", 65, 1, False, 0, frames[: 64 * n]) for n in range(2)]
    manifest = snapshot.Manifest(7, 1, ["books"], {"A": "A"}, sessions=sessions)
    assert max(map(len, snapshot._manifest_parts(manifest))) < 400_000
    snapshot.write_manifest(LocalDisk(tmp_path), manifest)
    assert snapshot.read_manifest(LocalDisk(tmp_path), 7) == manifest
