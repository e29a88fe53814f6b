"""What an adapter gets from the engine, tried from this process through the gateway's adapter endpoints."""

import asyncio
import contextlib
import json
import os
import stat
from pathlib import Path

import psutil
import pytest
from harness import Engine, wait_for

from shardbook.client import Refusal
from shardbook.gateway.adapters.process import Adapter, run
from shardbook.gateway.auth import key_store
from shardbook.runtime.errors import Fatal
from shardbook.runtime.mesh import Mesh
from shardbook.runtime.messages import SUPERVISOR, Beat, Stop
from shardbook.runtime.node import Node

BUY = {"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 1}


def sockets_of(engine):
    return Path(json.loads(psutil.Process(engine.pids()["gateway"]).cmdline()[-1])["sockets"])


async def code_of(client, command):
    try:
        return json.loads(await client.execute_json(command)).get("code")
    except Refusal as refusal:
        return refusal.code


def test_an_adapters_clients_are_held_to_their_keys(tmp_path):
    async def scenario(adapter):
        async with adapter.client(None) as nobody:
            assert await code_of(nobody, BUY | {"account": "bob"}) is None
            keyless = engine.pids()["gateway"]
            file = key_store.add(engine.data, "alice", "trader")
            # The first key restarts the gateway. A frame that was refused across that would have an unknown outcome.
            while engine.pids().get("gateway", keyless) == keyless:
                await asyncio.sleep(0.05)
            key = adapter.keys.by_token(file.token)
            assert (key.id, key.account, key.role, adapter.keys.is_required) == (file.id, "alice", "trader", True)
            async with adapter.client(key) as alice:
                assert await code_of(alice, BUY) is None
                assert await code_of(alice, BUY | {"account": "bob"}) == "forbidden"
                assert await code_of(nobody, {"op": "book", "symbol": "X"}) == "unauthorized"
                with contextlib.closing(adapter.system_multiplexer(60)) as system:
                    asked = map(system.execute_json, (BUY, {"op": "orders"}, {"op": "status"}))
                    *refused, status = map(json.loads, await asyncio.gather(*asked))
                assert [each["code"] for each in refused] == ["forbidden"] * 2
                assert status["shards"][0]["pid"] == engine.pids()["shard-0"]
                key_store.revoke(engine.data, key.id)
                while await code_of(alice, {"op": "orders"}) != "unauthorized":
                    await asyncio.sleep(0.05)
                wait_for(lambda: not adapter.keys.is_valid(key))
                assert adapter.keys.by_token(file.token) is None
                assert await code_of(nobody, BUY) == "unauthorized"

    with Engine(tmp_path, "--shards", 1) as engine:
        folder = sockets_of(engine)
        assert (stat.S_IMODE(folder.stat().st_mode), folder.stat().st_uid) == (0o700, os.geteuid())
        listening = {
            each.laddr if isinstance(each.laddr, str) else f"tcp://{each.laddr.ip}:{each.laddr.port}"
            for pid in (engine.process.pid, *engine.pids().values())
            for each in psutil.Process(pid).net_connections("all")
            if each.laddr and not each.raddr
        }
        inside = {address for address in listening if Path(address).parent == folder}
        assert str(folder / "gateway-orders") in inside
        assert listening - inside == {engine.orders, engine.feed}
        mesh = Mesh(folder, "test")
        asyncio.run(scenario(Adapter(mesh, engine.data, is_durable=True)))
        mesh.close()


class Listener(Node):
    beat = None

    def handle(self, sender, message):
        self.beat = message


def test_the_runner_beats_and_stops_when_told(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    above, mesh = Mesh(folder, SUPERVISOR), Mesh(folder, "http")
    supervisor, steps = Listener(SUPERVISOR, 0, above.send), []

    async def serve(adapter):
        adapter.ready({"http": "127.0.0.1:1"})
        try:
            while True:
                above.deliver(supervisor)
                if supervisor.beat == Beat(os.getpid(), True, {"http": "127.0.0.1:1"}):
                    supervisor.post("http", Stop())
                    supervisor.flush()
                await asyncio.sleep(0.01)
        finally:
            await asyncio.sleep(0.01)
            steps.append("cleaned up")

    async def fail(adapter):
        raise Fatal("no port")

    run("http", mesh, Adapter(mesh, folder, is_durable=True), serve)
    assert steps == ["cleaned up"]
    with pytest.raises(Fatal, match="no port"):
        run("http", mesh, Adapter(mesh, folder, is_durable=True), fail)
    above.close()
    mesh.close()
