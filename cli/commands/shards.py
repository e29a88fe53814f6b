"""`shardbook shards add | drain | remove`."""

from typing import Annotated, Literal

import typer

from ...client.core import DEFAULT_ADDRESS
from ..client_options import Connect, KeyPath
from ..operator_options import MOVE_SECONDS, Json, Timeout, operating, print_json

Shard = Annotated[int, typer.Argument(help="The shard's number, as in `shardbook status`.")]

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@command.callback()
def _group() -> None:
    """Add, drain or remove a shard of a running engine.

    Example: shardbook shards add
    """


@command.command()
def add(
    shard: Annotated[int | None, typer.Argument(help="[default: the lowest free number]")] = None,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = MOVE_SECONDS,
) -> None:
    """Start a shard, or put a drained one back to work. It takes over its share of the books.

    Example: shardbook shards add
    """
    _resize("add", shard, "is at work", connect, key, json, timeout)


@command.command()
def drain(
    shard: Shard,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = MOVE_SECONDS,
) -> None:
    """Move every book off a shard, and give it no new ones.

    Example: shardbook shards drain 2
    """
    _resize("drain", shard, "is drained", connect, key, json, timeout)


@command.command()
def remove(
    shard: Shard,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = MOVE_SECONDS,
) -> None:
    """Drain a shard, and stop its process.

    Example: shardbook shards remove 2
    """
    _resize("remove", shard, "is removed", connect, key, json, timeout)


def _resize(
    action: Literal["add", "drain", "remove"],
    shard: int | None,
    outcome: str,
    connect: str,
    key: KeyPath,
    json: bool,
    timeout: float,
) -> None:
    with operating(connect, key, timeout) as client:
        result = client.shards(action, shard)
    if json:
        print_json(result)
    else:
        print(f"shard {result['shard']} {outcome}")
