"""`shardbook keys`, the files that it writes, and the refusal to listen widely without them."""

import json
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import msgspec
import psutil
import pytest
from harness import Engine, shardbook, wait_for

from shardbook.client.keyfile import read_key_file
from shardbook.gateway.auth import key_store
from shardbook.gateway.auth.keys import Key, Keys
from shardbook.runtime.errors import Fatal
from shardbook.server.exposure import check_endpoints, is_local
from shardbook.server.settings import ENDPOINTS, Settings, load


def test_add_list_and_revoke(tmp_path):
    data, out = ("--data", tmp_path / "data"), tmp_path / "alice.key"
    written = shardbook("keys", "add", "alice", "--rate-limit", 5, "--out", out, *data)
    alice = read_key_file(out)
    odd = json.loads(shardbook("keys", "add", "\x1b[2J[bold]", "--role", "read-only", *data).stdout)
    again = shardbook("keys", "add", "alice", "--out", out, *data)
    assert again.returncode == 1 and "exists already" in again.stderr and read_key_file(out) == alice
    assert shardbook("keys", "revoke", odd["id"], *data).returncode == 0
    assert "no key with id 'nope'" in shardbook("keys", "revoke", "nope", *data).stderr
    table, listed = shardbook("keys", "list", *data).stdout, shardbook("keys", "list", "--json", *data).stdout
    assert [(key["id"], key["role"], key["rate_limit"], bool(key["revoked_at"])) for key in json.loads(listed)] == [
        (alice.id, "trader", 5, False),
        (odd["id"], "read-only", None, True),
    ]
    assert "\\x1b[2J[bold]" in table and "\x1b" not in table
    store = tmp_path / "data" / key_store.FILE
    assert [stat.S_IMODE(path.stat().st_mode) for path in (out, store, store.parent)] == [0o600, 0o600, 0o700]
    seen = store.read_text("latin-1") + written.stdout + written.stderr + table + listed + repr(alice)
    assert alice.token not in seen and alice.secret_key not in seen
    keys = Keys(tmp_path / "data")
    assert keys.by_token(alice.token) == Key(alice.id, "alice", "trader", 5)
    assert [keys.by_token(text) for text in (odd["token"], "", "\ud800", key_store.hash_token(alice.token))] == [
        None
    ] * 4


def test_changes_at_the_same_time_lose_no_key(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        added = list(pool.map(lambda n: key_store.add(tmp_path, f"a{n}", "trader"), range(16)))
    keys = Keys(tmp_path)
    assert [keys.by_token(each.token).id for each in added] == [each.id for each in added]
    assert len({each.server_key for each in added}) == 1


def test_a_damaged_or_lost_store_lets_nobody_in(tmp_path):
    token = key_store.add(tmp_path, "a", "trader").token
    keys, store = Keys(tmp_path), tmp_path / key_store.FILE
    good = store.read_bytes()
    for bad in (good.replace(b"trader", b"tradex"), good[:30], b""):
        store.write_bytes(bad)
        wait_for(lambda: keys.by_token(token) is None)
        assert keys.is_required
        with pytest.raises(Fatal, match="keys is damaged"):
            Keys(tmp_path)
        with pytest.raises(Fatal, match="keys is damaged"):
            key_store.add(tmp_path, "b", "operator")
        store.write_bytes(good)
        wait_for(lambda: keys.by_token(token))
    store.unlink()
    wait_for(lambda: keys.by_token(token) is None)
    assert keys.is_required and not keys.is_valid(None)


def test_key_files_as_saved_and_as_broken(tmp_path):
    key, path = key_store.add(tmp_path, "é", "trader"), tmp_path / "a.key"
    fields = msgspec.to_builtins(key)
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(json.dumps(fields, indent=2, ensure_ascii=False), encoding, newline="\r\n")
        assert read_key_file(path) == key
    path.write_text(json.dumps(fields, ensure_ascii=False), "cp1252")
    with pytest.raises(ValueError, match="other than UTF-8"):
        read_key_file(path)
    for text, cause in [
        (key.token, "not a key file"),
        (json.dumps(fields | {"token": [key.token]}), r"got `array` - at `\$.token`\)$"),
        (json.dumps({"format": 2}), "from a later Shardbook"),
        (json.dumps(fields | {"secret_key": key.secret_key[1:]}), "secret_key is not 40"),
        (json.dumps(fields | {"server_key": "#" * 40}), "server_key is not 40"),
        (json.dumps(fields | {"public_key": key.server_key}), "does not belong"),
    ]:
        path.write_text(text)
        with pytest.raises(ValueError, match=cause):
            read_key_file(path)
    with pytest.raises(ValueError, match="cannot read the key file"):
        read_key_file(tmp_path / "absent")


def test_which_addresses_are_local():
    local = ["tcp://127.0.0.1:0", "tcp://127.8.8.8:*", "tcp://[::1]:1", "ipc:///a/b", "localhost:1", "[::1]:1"]
    wide = ["tcp://*:1", "tcp://0.0.0.0:1", "[::]:1", ":1", "1", "tcp://eth0:1", "192.0.2.1:1", "127.0.0.1.example:1"]
    assert [address for address in [*local, *wide, "ws://127.0.0.1:1"] if is_local(address)] == local


@pytest.mark.parametrize("endpoint", [endpoint for endpoint in ENDPOINTS if endpoint in Settings.__struct_fields__])
def test_each_wide_endpoint_needs_keys_or_the_override(endpoint):
    wide = {endpoint: "tcp://0.0.0.0:1" if endpoint in ("orders", "feed") else "0.0.0.0:1"}
    with pytest.raises(Fatal, match=f"the {endpoint} endpoint.*--allow-keyless"):
        check_endpoints(load(None, wide), has_keys=False)
    check_endpoints(load(None, wide), has_keys=True)
    check_endpoints(load(None, wide | {"allow_keyless": True}), has_keys=False)


def test_serve_refuses_before_it_binds_anything(tmp_path):
    # The orders endpoint is bound first and its port is taken, so even a broken check could not listen widely.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoints = (
            "--orders",
            f"tcp://127.0.0.1:{taken.getsockname()[1]}",
            "--feed",
            "tcp://0.0.0.0:0",
            "--http",
            "off",
        )
        refused = shardbook("serve", "--data", tmp_path / "data", *endpoints)
        assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
        assert "feed endpoint" in refused.stderr and "shardbook keys add" in refused.stderr
        assert not (tmp_path / "data").exists()


def test_the_override_reaches_the_engine(tmp_path):
    with Engine(tmp_path, "--shards", 1, "--allow-keyless") as engine:
        plan = json.loads(psutil.Process(engine.pids()["gateway"]).cmdline()[-1])
        assert plan["settings"]["allow_keyless"] and engine.ask({"op": "status"})["ok"]
