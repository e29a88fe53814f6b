"""`shardbook repair`."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ...client.core import DEFAULT_ADDRESS
from ...protocol.commands.fields import read_symbol
from ...runtime.clock import SystemClock
from ...runtime.errors import printable
from ...storage.outages import Outages
from ..client_options import Connect, KeyPath
from ..data_folder import locked, open_folder
from ..display.tables import time_of
from ..operator_options import QUERY_SECONDS, Json, Timeout, operating, print_json


def command(
    symbol: Annotated[str | None, typer.Argument(help="Only this book's entries.")] = None,
    set_aside: Annotated[
        bool, typer.Option("--set-aside", help="Put the books back in service, as they were before the entry.")
    ] = False,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Work on this data folder, not through a running engine.")
    ] = None,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = QUERY_SECONDS,
) -> None:
    """Show the journal entries that crashed a book, and set them aside.

    Example: shardbook repair BTC-USDT --set-aside
    """
    if data is None:
        with operating(connect, key, timeout) as client:
            result = client.repair(symbol, set_aside=set_aside)
    else:
        result = _in_folder(data, symbol and read_symbol("the symbol", symbol), set_aside=set_aside)
    if json:
        print_json(result)
    else:
        print("\n\n".join(map(_account_of, result["outages"])) or "the engine has met no entry that crashes a book")


def _in_folder(data: Path, symbol: str | None, *, set_aside: bool) -> dict[str, Any]:
    disk = open_folder(data)
    if not set_aside:
        return {"ok": True, **Outages.read(disk).show(symbol)}
    with locked(data, "leave out --data to repair it while it runs"):
        outages = Outages.read(disk)
        result = outages.set_aside(symbol, SystemClock.timestamp())
        outages.write(disk)
    return {"ok": True, **result}


def _account_of(outage: dict[str, Any]) -> str:
    books, unshown = " ".join(outage["symbols"]), outage["count"] - len(outage["commands"])
    state = f"out of service: {books}. --set-aside puts them back as they were before this entry"
    if outage["set_aside_at"] is not None:
        state = f"set aside at {time_of(outage['set_aside_at'])}, for {books}"
    lines = [
        f"entry {outage['position']} crashed book {outage['symbol']}: {outage['cause']}",
        f"journaled at {time_of(outage['timestamp'])}, from account {outage['account']}. None of these was applied:",
        *(f"  {msgspec.json.encode(each).decode()}" for each in outage["commands"]),
        *([f"  and {unshown:,} more"] if unshown > 0 else []),
        state,
    ]
    return "\n".join(map(printable, lines))
