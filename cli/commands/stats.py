"""`shardbook stats`."""

from typing import Annotated

import typer

from ...client.core import DEFAULT_ADDRESS
from ..client_options import Connect, KeyPath
from ..display import tables
from ..operator_options import QUERY_SECONDS, Json, Timeout, operating, print_json


def command(
    symbol: Annotated[str | None, typer.Argument(help="[default: the busiest symbols]")] = None,
    limit: Annotated[int, typer.Option(metavar="N", help="How many symbols.")] = 20,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = QUERY_SECONDS,
) -> None:
    """Show each stage's latency, and each symbol's load and market quality.

    Example: shardbook stats BTC-USDT --json
    """
    with operating(connect, key, timeout) as client:
        stats = client.stats(symbol, limit=limit)
    if json:
        print_json(stats)
        return
    tables.show(tables.latencies(stats))
    if symbols := stats["symbols"]:
        tables.show("", tables.symbol_loads(symbols), "", tables.qualities(symbols))
    if symbol is None and len(symbols) < stats["symbol_count"]:
        print(f"\nThese are the busiest {len(symbols):,} of {stats['symbol_count']:,} symbols; --limit shows more.")
