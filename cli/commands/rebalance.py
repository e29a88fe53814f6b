"""`shardbook rebalance`."""

from typing import Annotated

import typer

from ...client.core import DEFAULT_ADDRESS
from ..client_options import Connect, KeyPath
from ..display import tables
from ..operator_options import MOVE_SECONDS, Json, Timeout, operating, print_json


def command(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan, and move nothing.")] = False,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = MOVE_SECONDS,
) -> None:
    """Move books so as to even out the shards' measured load.

    Example: shardbook rebalance --dry-run
    """
    with operating(connect, key, timeout) as client:
        result = client.rebalance(dry_run=dry_run)
    if json:
        print_json(result)
        return
    before, after = result["before"], result["after"]
    if result["moves"]:
        moves = tables.table("symbols", "from", "to", "load")
        for move in result["moves"]:
            moves.add_row(tables.few(move["symbols"]), str(move["from"]), str(move["to"]), f"{move['load']:.2%}")
        tables.show(moves, "")
    loads = tables.table("load", "before", "after")
    for old, new in zip(before["shards"], after["shards"], strict=True):
        loads.add_row(f"shard {old['id']}", f"{old['load']:.2%}", f"{new['load']:.2%}")
    loads.add_row("imbalance", f"{before['imbalance']:.2f}", f"{after['imbalance']:.2f}")
    if not result["moves"]:
        verdict = "No move would help."
    else:
        verdict = "Nothing was moved: this is a dry run." if dry_run else "The books have been moved."
    tables.show(loads, "", verdict)
