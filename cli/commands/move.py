"""`shardbook move`."""

from typing import Annotated

import typer

from ...client.core import DEFAULT_ADDRESS
from ..client_options import Connect, KeyPath
from ..display.tables import few
from ..operator_options import MOVE_SECONDS, Json, Timeout, operating, print_json


def command(
    symbol: Annotated[str, typer.Argument(help="The book to move, with the rest of its group.")],
    to: Annotated[int, typer.Option(metavar="SHARD", help="The shard's number, as in `shardbook status`.")],
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = MOVE_SECONDS,
) -> None:
    """Hand a book to another shard while orders keep coming.

    Example: shardbook move BTC-USDT --to 1
    """
    with operating(connect, key, timeout) as client:
        result = client.move(symbol, to)
    if json:
        print_json(result)
    else:
        print(f"{few(result['symbols'])} {'is' if len(result['symbols']) == 1 else 'are'} on shard {result['shard']}")
