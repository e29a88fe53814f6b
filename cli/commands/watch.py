"""`shardbook watch`: a running engine's books and trades in the terminal."""

from typing import Annotated

import typer

from ...client import Client, Subscriber
from ...client.core import DEFAULT_ADDRESS
from ...client.subscriber import DEFAULT_FEED
from ...runtime.errors import Failure
from ..client_options import Connect, KeyPath, Seconds
from ..display.screen import CHANNELS, Screen

_USUAL_SYMBOLS = 4
_TIMEOUT_S = 5


def command(
    symbols: Annotated[list[str] | None, typer.Argument(help="[default: the engine's first four]")] = None,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    feed: Annotated[str, typer.Option(metavar="ADDRESS", help="The engine's feed address.")] = DEFAULT_FEED,
    depth: Annotated[
        int, typer.Option(metavar="N", min=1, help="Levels on each side, as far as the window has room.")
    ] = 10,
    seconds: Seconds = None,
) -> None:
    """Show live ladders and a tape of trades.

    In a pipe it prints a line for each trade, and the best quotes as they change.

    Example: shardbook watch BTC-USDT ETH-USDT --depth 5
    """
    with Client(connect, timeout=_TIMEOUT_S, session=False, key=key) as client:
        if not symbols:
            symbols = sorted(symbol for shard in client.status()["shards"] for symbol in shard["symbols"])
            del symbols[_USUAL_SYMBOLS:]
        if not symbols:
            raise Failure("the engine has no books yet: name a symbol to wait for, as in `shardbook watch BTC-USDT`")
        with Subscriber(symbols, feed=feed, orders=connect, channels=CHANNELS, key=key) as subscriber:
            Screen(client, subscriber, depth).run(seconds)
