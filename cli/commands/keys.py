"""`shardbook keys add | list | revoke`. A running engine or cluster follows the change within a second."""

import contextlib
import os
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from typer import Option

from ...client.keyfile import KeyFile
from ...gateway.auth import key_store
from ...runtime.errors import Failure, printable
from ...server.node_folder import is_node_folder
from ...server.settings import DEFAULT_DATA, load
from ..cluster_options import Servers, connected, servers_in

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

Data = Annotated[str | None, Option(metavar="DIR", help=f"The engine's data folder [{DEFAULT_DATA}].")]
Config = Annotated[Path | None, Option(metavar="FILE", help="The engine's settings file, to find its data folder.")]
_SHOWN = ("id", "account", "role", "rate_limit", "created_at", "revoked_at")


class RoleName(StrEnum):
    TRADER = "trader"
    OPERATOR = "operator"
    READ_ONLY = "read-only"


@command.callback()
def _group() -> None:
    """Add, list and revoke the keys that the engine asks for.

    Example: shardbook keys add alice --out alice.key
    """


@command.command()
def add(
    account: Annotated[str, typer.Argument(metavar="ACCOUNT", help="The account that the key acts for.")],
    role: Annotated[RoleName, Option(case_sensitive=False, help="What the key may do.")] = RoleName.TRADER,
    rate_limit: Annotated[
        int | None, Option(metavar="N", min=1, max=10**9, help="Commands a second [no limit].")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the key file here, not to standard output.")] = None,
    data: Data = None,
    config: Config = None,
    cluster: Servers = None,
) -> None:
    """Make a key. Its secrets are given once, and from the first key on every endpoint asks for one.

    Example: shardbook keys add alice --rate-limit 1000 --out alice.key
    """
    with _folder(data, config, cluster) as (folder, place):
        is_first = key_store.read(folder) is None
        key = key_store.add(folder, account, role.value, rate_limit, partial(_hand_over, out))
    print(f"added {key.role} key {key.id} for account {key.account!r} to {place}", file=sys.stderr)
    if is_first:
        print("it is the first key there: from now on, every connection needs one", file=sys.stderr)


@command.command("list")
def list_keys(
    json: Annotated[bool, Option("--json", help="Print a JSON array.")] = False,
    data: Data = None,
    config: Config = None,
    cluster: Servers = None,
) -> None:
    """Show the keys, without their secrets.

    Example: shardbook keys list --data ./market
    """
    with _folder(data, config, cluster) as (folder, place):
        stored = key_store.read(folder)
    keys = [] if stored is None else stored.keys
    if json:
        print(msgspec.json.encode([{name: getattr(key, name) for name in _SHOWN} for key in keys]).decode())
    elif not keys:
        print(f"{place} has no keys")
    else:
        rows = [("id", "account", "role", "rate limit", "created", "revoked"), *map(_row, keys)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())


@command.command()
def revoke(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="The key's id, from `keys list`.")],
    data: Data = None,
    config: Config = None,
    cluster: Servers = None,
) -> None:
    """End a key for good, on open connections too. The account's orders stay in the books.

    Example: shardbook keys revoke k3f9a1c0b7d2e --data ./market
    """
    with _folder(data, config, cluster) as (folder, _):
        key = key_store.revoke(folder, key_id)
    print(f"revoked {key.role} key {key.id} of account {key.account!r}")


@contextlib.contextmanager
def _folder(data: str | None, config: Path | None, cluster: str | None) -> Iterator[tuple[Path, str]]:
    """A folder with the keys, and what to call it."""
    settings = load(config, {"data": data, "cluster.servers": servers_in(cluster)})
    if settings.cluster.servers:
        with connected(settings.cluster) as connection:
            from ...cluster.keys import checked_out

            with checked_out(connection) as folder:
                yield folder, f"cluster {settings.cluster.name}"
        return
    folder = Path(settings.data).resolve()
    if is_node_folder(folder):
        raise Failure(f"{folder} is a node's folder, with only a copy of the keys; use --cluster or its --config")
    yield folder, str(folder)


def _hand_over(out: Path | None, key: KeyFile) -> None:
    text = msgspec.json.format(msgspec.json.encode(key)).decode()
    if out is None:
        print(text, flush=True)
        return
    try:
        fd = os.open(out, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise Failure(f"{out} exists already, and may hold a key that is in use; choose another --out") from None
    with open(fd, "w", encoding="utf-8") as file:
        print(text, file=file, flush=True)
        os.fsync(fd)


def _row(key: key_store.StoredKey) -> tuple[str, ...]:
    rate = "" if key.rate_limit is None else f"{key.rate_limit}/s"
    return key.id, printable(key.account), key.role, rate, _time(key.created_at), _time(key.revoked_at)


def _time(timestamp: int | None) -> str:
    return "" if timestamp is None else f"{datetime.fromtimestamp(timestamp // 10**6, UTC):%Y-%m-%dT%H:%M:%SZ}"
