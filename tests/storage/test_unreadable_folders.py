"""What cannot be read never passes for what is not there."""

import os
import signal

import pytest
from harness import PATIENCE_SECONDS, Engine, shardbook, wait_for

from shardbook.cli.data_folder import locked, open_folder
from shardbook.gateway.auth import key_store
from shardbook.gateway.auth.keys import Keys
from shardbook.gateway.fix.store import stored_sessions
from shardbook.runtime.errors import Fatal
from shardbook.server.launch import ANY_PORTS
from shardbook.server.node_folder import begin_leading, is_node_folder, mark_node_folder
from shardbook.storage.disk import LocalDisk

# Each works for root too, and goes by the cause that it gives.
SPOILERS = {
    "Not a directory": lambda path: path.touch(),
    "Too many levels of symbolic links": lambda path: path.symlink_to(path.name),
    "a link to something that is missing": lambda path: path.symlink_to("unmounted"),
}
READERS = {
    "names": ("any", lambda data: LocalDisk(data).names("any")),
    "journal": ("journal", open_folder),
    "fix": ("fix", lambda data: stored_sessions(LocalDisk(data))),
    "endpoint's keys": ("access", Keys),
    "stored keys": ("access", key_store.read),
    "new key": ("access", lambda data: key_store.add(data, "a", "trader")),
    "node's mark": ("state", is_node_folder),
}


def test_only_a_folder_that_does_not_exist_is_empty(tmp_path):
    assert LocalDisk(tmp_path).names("journal") == LocalDisk(tmp_path / "not" / "yet").names("journal") == []
    assert key_store.read(tmp_path / "not" / "yet") is None


@pytest.mark.parametrize("is_whole_folder", [False, True])
@pytest.mark.parametrize("cause", SPOILERS)
@pytest.mark.parametrize("reader", READERS)
def test_an_unreadable_folder_is_named_with_the_cause(tmp_path, reader, cause, is_whole_folder):
    (folder, read), data = READERS[reader], tmp_path / "data"
    spoilt = data if is_whole_folder else data / folder
    spoilt.parent.mkdir(exist_ok=True)
    SPOILERS[cause](spoilt)
    with pytest.raises(Fatal, match=f"cannot read {spoilt}.*{cause}"):
        read(data)


@pytest.mark.parametrize("cause", list(SPOILERS)[1:])
def test_a_link_that_cannot_be_followed_is_not_a_missing_file(tmp_path, cause):
    (tmp_path / "access").mkdir()
    mark_node_folder(tmp_path)
    for name, read in (
        (key_store.FILE, lambda: Keys(tmp_path)),
        ("fix", lambda: begin_leading(tmp_path, "cluster", 1)),
        ("data", locked(tmp_path / "data").__enter__),
    ):
        SPOILERS[cause](tmp_path / name)
        with pytest.raises(Fatal, match=f"{name}: .*{cause}"):
            read()


@pytest.mark.parametrize("cause", SPOILERS)
def test_a_running_endpoint_that_cannot_tell_whether_there_are_keys_lets_nobody_in(tmp_path, cause):
    keys = Keys(tmp_path)
    assert keys.is_valid(None)
    SPOILERS[cause](tmp_path / "access")
    wait_for(lambda: not keys.is_valid(None))


@pytest.mark.parametrize("folder", ["access", "fix"])
def test_the_engine_does_not_start(tmp_path, folder):
    (tmp_path / folder).touch()
    run = shardbook("serve", *ANY_PORTS, "--http", "off", "--fix", "127.0.0.1:0", "--data", tmp_path)
    assert run.returncode == 1 and f"cannot read {tmp_path / folder}" in run.stderr and "Traceback" not in run.stderr


def test_an_endpoint_that_restarts_after_the_keys_have_gone_does_not_open(tmp_path):
    engine = Engine(tmp_path, "--shards", 1)
    key_store.add(engine.data, "a", "trader")
    with engine:
        (engine.data / "access").rename(tmp_path / "away")
        os.kill(engine.pids()["gateway"], signal.SIGKILL)
        assert engine.process.wait(PATIENCE_SECONDS) == 1
    assert "access/keys has gone missing" in engine.log.read_text()
