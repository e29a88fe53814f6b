"""The command line's part in a cluster. This module loads without the `cluster` extra; the others here need it."""

import contextlib
import importlib.util
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...cluster.settings import ClusterSettings
from ...protocol.link import Fatal
from ...shard.store.disk import LocalDisk, read_small, write_small
from ..errors import Failure

if TYPE_CHECKING:
    from ...cluster.bus import Bus

Servers = Annotated[
    str | None, typer.Option("--cluster", metavar="URLS", help="The cluster's NATS servers, with commas between.")
]
_MARK, _KIND = "state/node", b"node"
_PATIENCE_SECONDS = 60.0


def servers_in(flag: str | None) -> list[str] | None:
    return None if flag is None else [server.strip() for server in flag.split(",")]


def is_node_folder(data: Path) -> bool:
    return (data / _MARK).exists()


def mark_node_folder(data: Path) -> None:
    if not is_node_folder(data):
        write_small(LocalDisk(data), _MARK, _KIND, b"has not led")


def begin_leading(data: Path, cluster: str, since: int) -> None:
    """Set aside a FIX store from before another node led: its door would send the orders that it held back then."""
    from ...gateway.fix.store import FOLDER

    disk, spell = LocalDisk(data), f"has led {cluster} since term {since}".encode()
    if read_small(disk, _MARK, _KIND) != spell:
        if (data / FOLDER).exists():
            shutil.rmtree(data / f"{FOLDER}.previous", ignore_errors=True)
            disk.rename(FOLDER, f"{FOLDER}.previous")
        write_small(disk, _MARK, _KIND, spell)


@contextlib.contextmanager
def connected(settings: ClusterSettings) -> Iterator["Bus"]:
    """A connection to the cluster, whose streams are made if they are missing."""
    if not settings.servers:
        raise Failure("name the NATS servers with --cluster nats://HOST:4222, or with the setting cluster.servers")
    if importlib.util.find_spec("nats") is None:
        raise Failure("a cluster needs the extra `cluster`: in a checkout, pip install '.[cluster]'")
    from ...cluster.bus import Bus
    from ...cluster.streams import create_missing

    try:
        with Bus(settings, patience_seconds=_PATIENCE_SECONDS) as bus:
            create_missing(bus)
            yield bus
    except Fatal as fatal:
        raise Failure(str(fatal)) from None
