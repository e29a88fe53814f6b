"""`shardbook status`."""

from typing import Annotated, Any

import msgspec
import typer
import zmq
from rich.console import Console
from rich.table import Table

from .errors import Failure
from .settings import DEFAULT_ORDERS

_SYMBOLS_SHOWN = 8


def command(
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="The engine's order socket.")] = DEFAULT_ORDERS,
    json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")] = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", min=0.001, max=3600, help="How long to wait.")] = 5.0,
) -> None:
    """Show a running engine's processes, and the symbols on each shard.

    Example: shardbook status --json
    """
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.setsockopt(zmq.LINGER, 0)
        try:
            socket.connect(connect)
        except zmq.ZMQError:
            raise Failure(f"{connect!r} is not an address such as {DEFAULT_ORDERS}") from None
        socket.send(b'{"op":"status"}')
        if not socket.poll(int(timeout * 1000)):
            raise Failure(f"no engine answered at {connect} within {timeout:g} s")
        reply = socket.recv()
    if json:
        print(reply.decode())
    else:
        _show(msgspec.json.decode(reply))


def _show(status: dict[str, Any]) -> None:
    table = Table("process", "pid", "restarts", "state", "symbols", box=None)
    for name in ("gateway", "scheduler"):
        table.add_row(name, str(status[name]["pid"]), str(status[name]["restarts"]))
    for number, injector in enumerate(status["injectors"]):
        table.add_row(f"injector {number}", str(injector["pid"]), str(injector["restarts"]))
    for shard in status["shards"]:
        more = len(shard["symbols"]) - _SYMBOLS_SHOWN
        symbols = " ".join(shard["symbols"][:_SYMBOLS_SHOWN]) + (f" and {more} more" if more > 0 else "")
        table.add_row(f"shard {shard['id']}", str(shard["pid"]), str(shard["restarts"]), shard["state"], symbols)
    console = Console(highlight=False)
    console.print(table)
    journal = status["journal"]
    console.print(
        f" journal {journal['mode']}: {journal['position']} frames, snapshot at {journal['snapshot_position']}"
    )
