"""`shardbook serve`."""

import contextlib
import fcntl
import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from ..gateway.access import Keys
from ..shard.store.disk import sync_folder
from .clustered import is_node_folder
from .errors import Failure, warn_if_uncompiled
from .exposure import check_doors
from .logs import set_up_logs
from .settings import DEFAULT_DATA, DEFAULT_FEED, DEFAULT_HTTP, DEFAULT_ORDERS, load
from .supervisor import Stopped, Supervisor

# A socket's path has at most 107 characters.
_MAX_TEMP_PATH = 60
# The scheduler of an engine that was just killed may hold the lock a moment longer.
_LOCK_WAIT_SECONDS = 1.0


def command(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML settings file. Flags override it.")
    ] = None,
    data: Annotated[str | None, typer.Option(metavar="DIR", help=f"Journal and snapshots [{DEFAULT_DATA}].")] = None,
    shards: Annotated[
        int | None, typer.Option(metavar="N", help="Matching processes [as last time, or by cores].")
    ] = None,
    injectors: Annotated[int | None, typer.Option(metavar="N", help="Parsing processes [by cores].")] = None,
    orders: Annotated[str | None, typer.Option(metavar="ADDRESS", help=f"Order socket [{DEFAULT_ORDERS}].")] = None,
    feed: Annotated[str | None, typer.Option(metavar="ADDRESS", help=f"Market data socket [{DEFAULT_FEED}].")] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT|off", help=f"REST, WebSocket and dashboard [{DEFAULT_HTTP}].")
    ] = None,
    ws: Annotated[str | None, typer.Option(metavar="HOST:PORT|off", help="A port for the WebSocket alone.")] = None,
    tls_cert: Annotated[str | None, typer.Option(metavar="FILE", help="A PEM certificate for both web doors.")] = None,
    tls_key: Annotated[str | None, typer.Option(metavar="FILE", help="Its private key, if that is apart.")] = None,
    fix: Annotated[str | None, typer.Option(metavar="HOST:PORT|off", help="The FIX 4.4 door [off].")] = None,
    journal: Annotated[
        str | None,
        typer.Option(metavar="sync|async|off", help="Only sync, the default, never loses an answered order."),
    ] = None,
    allow_keyless: Annotated[
        bool, typer.Option("--allow-keyless", help="Listen beyond loopback with no keys: anyone there can do anything.")
    ] = False,
    stop_with_stdin: Annotated[bool, typer.Option("--stop-with-stdin", hidden=True)] = False,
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
    check_doors(settings, has_keys=Keys(Path(settings.data)).is_required)
    set_up_logs("supervisor", settings.log_format)
    warn_if_uncompiled(in_log=settings.log_format == "json")
    if stop_with_stdin:
        threading.Thread(target=stop_at_end_of_input, daemon=True).start()
    with contextlib.ExitStack() as stack:
        lock = () if settings.store.journal == "off" else (stack.enter_context(locked(Path(settings.data))),)
        sockets = stack.enter_context(sockets_folder())
        try:
            Supervisor(settings, Path(sockets), lock, say_ready).run()
        except Stopped:
            raise typer.Exit(1) from None


def sockets_folder() -> "tempfile.TemporaryDirectory[str]":
    temp = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _MAX_TEMP_PATH else "/tmp"
    return tempfile.TemporaryDirectory(prefix="shardbook-", dir=temp)


def stop_at_end_of_input() -> None:
    while os.read(0, 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def say_ready(doors: dict[str, str]) -> None:
    print("ready", *(f"{door}={address}" for door, address in doors.items()), flush=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[int]:
    """Lock the data folder. The scheduler inherits the lock, so it lasts for as long as anything can write."""
    if not folder.exists():
        folder.mkdir(mode=0o700, parents=True)
        sync_folder(folder.parent)
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        give_up_at = time.monotonic() + _LOCK_WAIT_SECONDS
        while not _try_lock(fd):
            if time.monotonic() > give_up_at:
                raise Failure(f"another engine is using {folder}; stop it, or give this one its own --data")
            time.sleep(0.05)
        yield fd
    finally:
        os.close(fd)


def _try_lock(fd: int) -> bool:
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
