"""The command line's part in a cluster. This module and `folder` load without the `cluster` extra."""

import contextlib
import importlib.util
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from ..cluster.settings import ClusterSettings
from ..runtime.errors import Failure, Fatal

if TYPE_CHECKING:
    from ..cluster.nats_connection import NatsConnection

Servers = Annotated[
    str | None, typer.Option("--cluster", metavar="URLS", help="The cluster's NATS servers, with commas between.")
]
_PATIENCE_SECONDS = 60.0


def servers_in(flag: str | None) -> list[str] | None:
    return None if flag is None else [server.strip() for server in flag.split(",")]


@contextlib.contextmanager
def connected(settings: ClusterSettings) -> Iterator["NatsConnection"]:
    """A connection to the cluster, whose streams are made if they are missing."""
    if not settings.servers:
        raise Failure("name the NATS servers with --cluster nats://HOST:4222, or with the setting cluster.servers")
    if importlib.util.find_spec("nats") is None:
        raise Failure("a cluster needs the extra `cluster`: in a checkout, pip install '.[cluster]'")
    from ..cluster.nats_connection import NatsConnection
    from ..cluster.streams import create_missing

    try:
        with NatsConnection(settings, patience_seconds=_PATIENCE_SECONDS) as connection:
            create_missing(connection)
            yield connection
    except Fatal as fatal:
        raise Failure(str(fatal)) from None
