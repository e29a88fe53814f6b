"""`shardbook node`."""

import contextlib
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from typer import Option

from ...runtime.errors import Failure, Fatal, warn_if_uncompiled
from ...server.logs import set_up_logs
from ...server.node_folder import mark_node_folder
from ...server.settings import DEFAULT_DATA, DEFAULT_HTTP, load
from ...server.supervisor import Stopped
from ...storage.disk import LocalDisk
from ...storage.segment import segment_starts
from ..cluster_options import Servers, connected, servers_in
from ..data_folder import locked
from ..server_options import (
    AllowKeyless,
    Config,
    Feed,
    Orders,
    StopWithStdin,
    say_ready,
    sockets_folder,
    stop_at_end_of_input,
)


def command(
    cluster: Servers = None,
    config: Config = None,
    name: Annotated[str | None, Option("--name", metavar="NAME", help="This node's name [the host's].")] = None,
    listen: Annotated[str | None, Option(metavar="HOST:PORT", help="For the other nodes [127.0.0.1:5557].")] = None,
    advertise: Annotated[str | None, Option(metavar="HOST:PORT", help="Where they reach that [the same].")] = None,
    data: Annotated[str | None, Option(metavar="DIR", help=f"This node's own files [{DEFAULT_DATA}].")] = None,
    shards: Annotated[int | None, Option(metavar="N", help="Matching processes on this node [by cores].")] = None,
    injectors: Annotated[int | None, Option(metavar="N", help="Parsing processes, while it leads [by cores].")] = None,
    orders: Orders = None,
    feed: Feed = None,
    http: Annotated[str | None, Option(metavar="HOST:PORT|off", help=f"The web endpoint [{DEFAULT_HTTP}].")] = None,
    fix: Annotated[str | None, Option(metavar="HOST:PORT|off", help="The FIX 4.4 endpoint [off].")] = None,
    allow_keyless: AllowKeyless = False,
    stop_with_stdin: StopWithStdin = False,
) -> None:
    """Join this host to a cluster until Ctrl-C. Its endpoints are open while it leads.

    Example: shardbook node --cluster nats://10.0.0.1:4222,nats://10.0.0.2:4222 --listen 10.0.0.1:5557
    """
    flags = {"data": data, "shards": shards, "injectors": injectors, "orders": orders, "feed": feed, "http": http}
    joining = {"servers": servers_in(cluster), "node": name, "listen": listen, "advertise": advertise}
    more = {f"cluster.{key}": value for key, value in joining.items()}
    settings = load(config, {**flags, **more, "fix": fix, "allow_keyless": allow_keyless or None})
    folder = Path(settings.data).resolve()
    settings = msgspec.structs.replace(settings, data=str(folder))
    if settings.store.journal != "sync":
        raise Failure(f"setting store.journal: a cluster has only the mode sync, not {settings.store.journal}")
    if segment_starts(LocalDisk(folder)):
        raise Failure(
            f"{folder} holds a single machine's journal. Copy it in with `shardbook cluster import`, and give the node"
            " another --data"
        )
    warn_if_uncompiled()
    set_up_logs("supervisor", settings.log_format)
    if stop_with_stdin:
        stop_at_end_of_input()
    with connected(settings.cluster) as connection, locked(folder), sockets_folder() as sockets:
        from ...cluster.servers import check_servers
        from ...server.node_supervisor import NodeSupervisor

        mark_node_folder(folder)
        check_servers(settings.cluster)
        supervisor = NodeSupervisor(connection, settings, Path(sockets), say_ready)
        try:
            supervisor.run()
        except Stopped:
            raise typer.Exit(1) from None
        finally:
            with contextlib.suppress(Fatal):
                supervisor.leave()
