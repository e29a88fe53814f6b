"""`shardbook top`."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Annotated

import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from ...client import Client, Unanswered
from ...client.core import DEFAULT_ADDRESS
from ..client_options import Connect, KeyPath, Seconds
from ..display import tables
from ..operator_options import QUERY_SECONDS, operating

_FEWEST_SYMBOLS = 3
_SYMBOLS_IN_A_PIPE = 20


def command(
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    interval: Annotated[float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="Between updates.")] = 1.0,
    seconds: Seconds = None,
) -> None:
    """Show the shards and the busiest symbols, live.

    In a pipe it prints one page after another.

    Example: shardbook top --interval 2
    """
    console = Console(highlight=False, markup=False, emoji=False)
    with operating(connect, key, QUERY_SECONDS) as client, contextlib.suppress(KeyboardInterrupt):
        client.stats(limit=0)  # A wrong address or key fails here, before the screen is taken over.
        pages = _pages(client, connect, console, interval, math.inf if seconds is None else seconds)
        if not console.is_terminal:
            for page in pages:
                tables.show(page, "")
            return
        with Live(console=console, screen=True, auto_refresh=False) as live:
            for page in pages:
                live.update(page, refresh=True)


def _pages(client: Client, address: str, console: Console, interval: float, seconds: float) -> Iterator[Group]:
    stop_at = time.monotonic() + seconds
    body = Group()
    while True:
        try:
            body = _body(client, console)
            title = Text(f"shardbook at {address}, {time.strftime('%H:%M:%S')}", "bold")
        except Unanswered:
            title = Text(f"shardbook at {address} does not answer; these figures are old", "bold red")
        yield Group(title, body)
        if time.monotonic() + interval > stop_at:
            return
        time.sleep(interval)


def _body(client: Client, console: Console) -> Group:
    """The symbols get the rows that are left. In a low window, the latencies give way to them."""
    status = client.status()
    head: list[RenderableType] = [tables.summary(status), "", tables.processes(status, with_symbols=False), ""]
    rows = console.height - len(console.render_lines(Group(*head))) - 2 if console.is_terminal else _SYMBOLS_IN_A_PIPE
    stats = client.stats(limit=max(rows, _FEWEST_SYMBOLS))
    latency_rows = len(stats["latency_us"]) + 2
    if not console.is_terminal or rows - latency_rows >= _FEWEST_SYMBOLS:
        head += [tables.latencies(stats), ""]
        rows -= latency_rows if console.is_terminal else 0
    return Group(*head, tables.symbol_loads(stats["symbols"][: max(rows, _FEWEST_SYMBOLS)]))
