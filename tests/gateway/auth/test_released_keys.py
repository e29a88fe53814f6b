"""A key store and key files that a release wrote. Their secrets open nothing else. Never rewrite them."""

import shutil
from pathlib import Path

import pytest
from harness import Engine

from shardbook.client import Client, Refusal
from shardbook.client.keyfile import read_key_file
from shardbook.gateway.auth import key_store
from shardbook.gateway.auth.keys import Key, Keys

RELEASED = Path(__file__).parent / "format-1"


def test_released_keys_keep_their_rights_and_their_revocations(tmp_path):
    engine = Engine(tmp_path, "--shards", 1)
    shutil.copytree(RELEASED / "data", engine.data)
    trader, operator, revoked = (read_key_file(RELEASED / f"{name}.key") for name in ("trader", "operator", "revoked"))
    assert key_store.add(engine.data, "later", "trader").server_key == trader.server_key
    keys = Keys(engine.data)
    assert [keys.by_token(each.token) for each in (trader, operator, revoked)] == [
        Key(trader.id, "é", "trader", 500),
        Key(operator.id, "ops", "operator"),
        None,
    ]
    with engine:
        with Client(engine.orders, key=trader) as client:
            assert client.execute({"op": "position", "symbol": "A"}).position.account == "é"
        with Client(engine.orders, key=revoked) as client, pytest.raises(Refusal, match="key"):
            client.status()
