"""The order in which the real disk writes, syncs and renames. The simulation's disk takes all of this on trust."""

import os
from pathlib import Path

import pytest

from shardbook.cli.data_folder import locked
from shardbook.gateway.auth import key_store
from shardbook.gateway.fix.store import FixStore
from shardbook.protocol.commands.parsed_frame import ARRAY, ParsedFrame
from shardbook.storage import snapshot
from shardbook.storage.disk import LocalDisk, write_whole
from shardbook.storage.journal import FileJournal
from shardbook.storage.segment import Entry, segment_name

NEWEST = "state/newest-journal"


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Gives the system calls that have changed the folder since it was last asked. They are all really made."""
    seen = []

    def spy(function, word, paths=1):
        real = getattr(os, function)

        def call(*arguments, **options):
            found = [
                Path(os.readlink(f"/proc/self/fd/{at}") if isinstance(at, int) else at) for at in arguments[:paths]
            ]
            result = real(*arguments, **options)
            if found[0].is_relative_to(tmp_path):
                line = " ".join([word, *(str(path.relative_to(tmp_path)) for path in found)])
                if word != "write" or seen[-1:] != [line]:
                    seen.append(line)
            return result

        monkeypatch.setattr(os, function, call)

    for function, word in {"write": "write", "fsync": "sync", "fdatasync": "sync", "unlink": "remove"}.items():
        spy(function, word)
    spy("mkdir", "mkdir")
    spy("replace", "rename", paths=2)

    def take():
        taken, seen[:] = seen[:], []
        return taken

    return take


def new_folder(name):
    return [f"mkdir {name}", f"sync {Path(name).parent}"]


def whole(name):
    return [f"write {name}.draft", f"sync {name}.draft", f"rename {name}.draft {name}", f"sync {Path(name).parent}"]


def appended(name):
    return [f"write {name}", f"sync {name}"]


def removed(name):
    return [f"remove {name}", f"sync {Path(name).parent}"]


def test_a_whole_file_a_new_folder_and_a_removal(tmp_path, calls):
    disk = LocalDisk(tmp_path)
    write_whole(disk, "a/b", [b"one", b"two"])
    assert calls() == ["mkdir a", "sync .", "write a/b.draft", "sync a/b.draft", "rename a/b.draft a/b", "sync a"]
    write_whole(disk, "a/b", [b"three"])
    assert calls() == whole("a/b")
    disk.remove("a/b")
    assert calls() == ["remove a/b", "sync a"]


def test_a_new_data_folder(tmp_path, calls):
    with locked(tmp_path / "data"):
        assert calls() == new_folder("data")


def test_the_journal(tmp_path, calls):
    """A file is there before anything says that it is the newest."""
    journal = FileJournal(LocalDisk(tmp_path), None, waits_for_sync=True)
    assert calls() == new_folder("journal") + whole(segment_name(1)) + new_folder("state") + whole(NEWEST)
    journal.append(Entry(1, ParsedFrame(ARRAY, [])))
    journal.cut()
    assert calls() == appended(segment_name(1)) + whole(segment_name(2)) + whole(NEWEST)
    journal.append(Entry(2, ParsedFrame(ARRAY, [])))
    journal.commit(is_idle=True)
    assert (calls(), journal.safe) == (appended(segment_name(2)), 2)
    journal.drop(1)
    assert calls() == removed(segment_name(1))


def test_snapshots(tmp_path, calls):
    disk = LocalDisk(tmp_path)
    for position, before in ((1, new_folder("snapshots")), (2, [])):
        books = snapshot.books_name(position, 0, 0)
        manifest = snapshot.Manifest(position, files=[books])
        snapshot.write_books(disk, books, [("A", b"state")])
        snapshot.write_manifest(disk, manifest)
        assert calls() == before + whole(books) + whole(snapshot.manifest_name(position))
    snapshot.prune(disk, manifest, keep=1)
    assert calls() == removed(snapshot.manifest_name(1)) + removed(snapshot.books_name(1, 0, 0))


def test_the_key_store(tmp_path, calls):
    key = key_store.add(tmp_path / "data", "a", "trader")
    assert calls() == new_folder("data") + new_folder("data/access") + whole("data/access/keys")
    key_store.revoke(tmp_path / "data", key.id)
    assert calls() == ["sync .", "sync data", *whole("data/access/keys")]


def test_the_fix_store(tmp_path, calls):
    store, first, second = FixStore(LocalDisk(tmp_path), "A", []), *(f"fix/41-{number:012}-1.log" for number in (1, 2))
    store.begin(b"state", 1)
    assert calls() == new_folder("fix") + whole(first) + new_folder("state") + whole("state/fix-41")
    store.append(b"record")
    assert calls() == appended(first)
    store.begin(b"state after a reset", 1)
    assert calls() == whole(second) + whole("state/fix-41") + removed(first)
