"""`shardbook demo`: a throw-away engine with simulated traders."""

import signal
import socket
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ...client import Client, Subscriber
from ...client.core import DEFAULT_ADDRESS
from ...client.subscriber import DEFAULT_FEED
from ...server.launch import Launched, NotStarted, launched
from ...server.settings import DEFAULT_HTTP
from ..client_options import Seconds
from ..demo_traders import demo_markets
from ..display.screen import CHANNELS, Screen

_DEPTH = 10
_SETTINGS = "listed_only = true\n[history]\nenabled = true\nkeep_days = 1\n"


def command(
    seconds: Seconds = None,
    orders: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help=f"[default: {DEFAULT_ADDRESS}, or a free port]")
    ] = None,
    feed: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help=f"[default: {DEFAULT_FEED}, or a free port]")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT|off", help=f"[default: {DEFAULT_HTTP}, or a free port]")
    ] = None,
) -> None:
    """Run an engine with simulated traders, and watch them trade here and in the dashboard.

    Its data is in a temporary folder, which is removed at the end.

    Example: shardbook demo --seconds 30
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    endpoints = ["--orders", orders or free(DEFAULT_ADDRESS), "--feed", feed or free(DEFAULT_FEED)]
    # A second shard gives the dashboard somewhere to move a book to.
    flags = [*endpoints, "--http", http or free(DEFAULT_HTTP), "--shards", "2"]
    try:
        with tempfile.TemporaryDirectory(prefix="shardbook-demo-") as folder:
            settings = Path(folder, "shardbook.toml")
            settings.write_text(_SETTINGS)
            with launched("--data", folder, "--config", str(settings), *flags) as engine:
                _trade(engine, seconds)
    except KeyboardInterrupt:
        pass
    except NotStarted as failure:
        raise typer.Exit(1) if failure.has_said_why else failure from None


def free(address: str) -> str:
    """This address, or if its port is taken, one that asks for any port."""
    place, _, port = address.rpartition(":")
    try:
        socket.create_server((place.removeprefix("tcp://"), int(port))).close()
    except OSError:
        return f"{place}:0"
    return address


def _trade(engine: Launched, seconds: float | None) -> None:
    markets = demo_markets()
    connect = "" if engine.orders == DEFAULT_ADDRESS else f" --connect {engine.orders}"
    heading = [
        "  ".join([*(f"{endpoint}={address}" for endpoint, address in engine.endpoints.items()), "Ctrl-C stops"]),
        f"Try: shardbook send buy 1 {markets[0].symbol} @ market{connect}",
    ]
    if "http" in engine.endpoints:
        heading.insert(1, f"Dashboard: http://{engine.endpoints['http']}/")
    symbols = [market.symbol for market in markets]
    with (
        Client(engine.orders) as client,
        Subscriber(symbols, feed=engine.feed, orders=engine.orders, channels=CHANNELS) as subscriber,
    ):
        client.send(command for market in markets for command in market.opening())
        screen = Screen(client, subscriber, _DEPTH, heading)
        screen.run(seconds, lambda: client.send(command for market in markets for command in market.moment()))
