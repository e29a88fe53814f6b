"""`shardbook backup`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ...audit.backup import back_up
from ...runtime.errors import Failure
from ...server.node_folder import is_node_folder
from ...server.settings import DEFAULT_DATA
from ..data_folder import DataFolder, open_folder


def command(
    target: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to make.")],
    data: DataFolder = Path(DEFAULT_DATA),
) -> None:
    """Copy a data folder, and verify the copy. The engine may be running.

    To restore, start the engine on the copy.

    Example: shardbook backup ./backup --data ./market
    """
    if is_node_folder(data):
        raise Failure(
            f"{data} is a node's folder, which holds no books; back a cluster up with `shardbook cluster copy`"
        )
    open_folder(data)
    if os.path.lexists(target):
        raise Failure(f"{target} exists already; name a folder to make")
    if data.resolve() in target.resolve().parents:
        raise Failure(f"{target} is inside {data}, and would be lost with it; name a folder elsewhere")
    target.parent.mkdir(parents=True, exist_ok=True)
    audit = back_up(data, target)
    print(f"copied {data} to {target} and verified it: {len(audit.book_set.books)} books, up to entry {audit.position}")
