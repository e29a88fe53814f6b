"""`shardbook export`."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ...audit.journal_replay import JournalReplay
from ...protocol.commands.fields import read_symbol, read_time
from ...protocol.limits import MAX_TIMESTAMP
from ...protocol.typed import Order, Trade
from ...replay.csv_writer import CsvOutput
from ...runtime.errors import note
from ...server.settings import DEFAULT_DATA
from ...shard.market_data.publisher import Subscribers
from ..data_folder import DataFolder, open_folder

_EVENT_COLUMNS = ("type", "timestamp", "symbol", "seq", "event", "account", "liquidity")
_ORDER_COLUMNS = tuple(name for name in Order.__struct_fields__ if name != "ended_at")
_COLUMNS = tuple(dict.fromkeys((*_EVENT_COLUMNS, *_ORDER_COLUMNS, *Trade.__struct_fields__)))


class ExportFormat(StrEnum):
    csv = "csv"
    jsonl = "jsonl"


def command(
    data: DataFolder = Path(DEFAULT_DATA),
    symbol: Annotated[list[str] | None, typer.Option(metavar="SYMBOL", help="Only this symbol. Repeatable.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this RFC 3339 time or microsecond on.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to, but not at, this time.")] = None,
    output: Annotated[ExportFormat, typer.Option("--format", help="What to write.")] = ExportFormat.csv,
) -> None:
    """Print every order event and trade in a data folder. The engine may be running.

    Example: shardbook export --data ./market --symbol BTC-USDT --since 2026-01-05T09:00:00Z > audit.csv
    """
    symbols = {read_symbol("--symbol", each) for each in symbol or ()}
    start = 0 if since is None else read_time("--since", since)
    end = MAX_TIMESTAMP if until is None else read_time("--until", until)
    audit = JournalReplay(open_folder(data))
    if audit.base.position and start <= audit.base.timestamp:
        note(f"the journal was deleted up to time {audit.base.timestamp}")
    rows = (row for row in _rows(audit, symbols, start) if start <= row["timestamp"] < end)
    if output is ExportFormat.jsonl:
        sys.stdout.buffer.writelines(msgspec.json.encode(row) + b"\n" for row in rows)
    else:
        CsvOutput(_COLUMNS).write(rows)


def _rows(audit: JournalReplay, symbols: set[str], start: int) -> Iterator[dict[str, Any]]:
    """A row for each order event, and one for each trade ahead of its two fills."""
    listening, deaf = Subscribers(all_reports=True), Subscribers()
    last_trades: dict[str, int] = {}
    for publication in audit.publications(lambda entry: listening if entry.timestamp >= start else deaf):
        if symbols and publication.symbol not in symbols:
            continue
        for report in msgspec.json.decode(b"[%b]" % publication.reports.get(b"", b"")):
            order, trade = report.pop("order"), report.pop("trade", None)
            if trade is not None:
                if last_trades.get(publication.symbol) != trade["trade_seq"]:
                    last_trades[publication.symbol] = trade["trade_seq"]
                    yield {"type": "trade", **trade}
                report["trade_id"] = trade["trade_id"]
            yield {"type": "order", **report, **order}
