"""Engines of the benchmark's own, each on a data folder that is deleted afterwards."""

import os
import platform
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from ... import COMPILED
from ...client import Client
from ...client.keyfile import KeyFile
from ...gateway.auth import key_store
from ...server.launch import ANY_PORTS, launched

_LOG_TAIL_CHARS = 4000
_TIMEOUT_SECONDS = 120
_OPERATOR = "default"


class OwnEngine(NamedTuple):
    orders: str
    feed: str
    log: Path
    endpoints: dict[str, str]
    # By account. It is empty if the engine asks for none.
    keys: dict[str, KeyFile]

    def client(self) -> Client:
        return Client(self.orders, key=self.keys.get(_OPERATOR), timeout=_TIMEOUT_SECONDS)

    def snapshots_taken(self) -> int:
        return self.log.read_bytes().count(b"took a snapshot")


def scratch_folder(data: Path | None) -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="shardbook-bench-", dir=data)


@contextmanager
def own_engine(
    data: Path | None,
    shards: int | None = None,
    injectors: int | None = None,
    *,
    python: Path | None = None,
    flags: Sequence[str] = (),
    keys_for: Sequence[str] = (),
    **store: object,
) -> Iterator[OwnEngine]:
    """`store` holds settings of the `[store]` table. The log is shown only for what went wrong.

    `python` is the interpreter of another installation. `keys_for` names the accounts that get a trader's key.
    """
    with scratch_folder(data) as folder:
        config, log = Path(folder, "settings.toml"), Path(folder, "log")
        lines = [f"{name} = {msgspec.json.encode(value).decode()}" for name, value in store.items()]
        config.write_text("\n".join(["[store]", *lines]))
        own_data = Path(folder, "data")
        keys = {account: key_store.add(own_data, account, "trader") for account in keys_for}
        if keys:
            keys[_OPERATOR] = key_store.add(own_data, _OPERATOR, "operator")
        flags = [*ANY_PORTS, "--http", "off", "--config", str(config), "--data", str(own_data), *flags]
        for flag, count in (("--shards", shards), ("--injectors", injectors)):
            if count is not None:
                flags += [flag, str(count)]
        with log.open("wb") as stderr:
            try:
                with launched(*flags, stderr=stderr, python=str(python or sys.executable)) as engine:
                    yield OwnEngine(engine.orders, engine.feed, log, engine.endpoints, keys)
            except Exception:
                sys.stderr.write(log.read_text(errors="replace")[-_LOG_TAIL_CHARS:])
                raise


def process_ids(client: Client) -> dict[str, list[int]]:
    """By stage, in the order that a command passes through them."""
    status = client.status()
    return {
        "gateway": [status["gateway"]["pid"]],
        "injectors": [each["pid"] for each in status["injectors"]],
        "scheduler": [status["scheduler"]["pid"]],
        "shards": [each["pid"] for each in status["shards"]],
    }


def describe_setup(address: str, data: Path | None) -> dict[str, object]:
    with Client(address) as client:
        processes = process_ids(client)
    folder = data or Path(tempfile.gettempdir())
    return {
        "shards": len(processes["shards"]),
        "injectors": len(processes["injectors"]),
        "data": str(folder),
        "file_system": _file_system(folder.resolve()),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "compiled": COMPILED,
    }


def _file_system(folder: Path) -> str:
    try:
        mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    except OSError:
        return "unknown"
    kinds = {Path(mount[1]): mount[2] for mount in mounts}
    return next((kinds[place] for place in (folder, *folder.parents) if place in kinds), "unknown")
