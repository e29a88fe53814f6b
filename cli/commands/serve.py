"""`shardbook serve`."""

import contextlib
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from typer import Option

from ...gateway.auth.keys import Keys
from ...runtime.errors import Failure, warn_if_uncompiled
from ...server.exposure import check_endpoints
from ...server.logs import set_up_logs
from ...server.node_folder import is_node_folder
from ...server.settings import DEFAULT_DATA, DEFAULT_HTTP, load
from ...server.supervisor import Stopped, Supervisor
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
    config: Config = None,
    data: Annotated[str | None, Option(metavar="DIR", help=f"Journal and snapshots [{DEFAULT_DATA}].")] = None,
    shards: Annotated[int | None, Option(metavar="N", help="Matching processes [as last time, or by cores].")] = None,
    injectors: Annotated[int | None, Option(metavar="N", help="Parsing processes [by cores].")] = None,
    orders: Orders = None,
    feed: Feed = None,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT|off", help=f"REST, WebSocket and dashboard [{DEFAULT_HTTP}].")
    ] = None,
    ws: Annotated[str | None, Option(metavar="HOST:PORT|off", help="A port for the WebSocket alone.")] = None,
    tls_cert: Annotated[str | None, Option(metavar="FILE", help="A PEM certificate for both web endpoints.")] = None,
    tls_key: Annotated[str | None, Option(metavar="FILE", help="Its private key, if that is apart.")] = None,
    fix: Annotated[str | None, Option(metavar="HOST:PORT|off", help="The FIX 4.4 endpoint [off].")] = None,
    journal: Annotated[
        str | None,
        Option(metavar="sync|async|off", help="Only sync, the default, never loses an answered order."),
    ] = None,
    allow_keyless: AllowKeyless = False,
    stop_with_stdin: StopWithStdin = False,
) -> None:
    """Run the engine until Ctrl-C.

    Example: shardbook serve --data ./market --shards 2
    """
    flags = {"data": data, "shards": shards, "injectors": injectors, "orders": orders, "feed": feed, "http": http}
    flags |= {"ws": ws, "fix": fix, "web.tls_cert": tls_cert, "web.tls_key": tls_key}
    settings = load(config, {**flags, "store.journal": journal, "allow_keyless": allow_keyless or None})
    settings = msgspec.structs.replace(settings, data=str(Path(settings.data).resolve()))
    if settings.cluster.servers or is_node_folder(Path(settings.data)):
        raise Failure(f"these settings or {settings.data} are for a node of a cluster; start it with `shardbook node`")
    check_endpoints(settings, has_keys=Keys(Path(settings.data)).is_required)
    set_up_logs("supervisor", settings.log_format)
    warn_if_uncompiled(in_log=settings.log_format == "json")
    if stop_with_stdin:
        stop_at_end_of_input()
    with contextlib.ExitStack() as stack:
        lock = () if settings.store.journal == "off" else (stack.enter_context(locked(Path(settings.data))),)
        sockets = stack.enter_context(sockets_folder())
        try:
            Supervisor(settings, Path(sockets), lock, say_ready).run()
        except Stopped:
            raise typer.Exit(1) from None
