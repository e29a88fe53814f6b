"""`shardbook export`."""

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ...audit.journal_replay import JournalReplay
from ...audit.ledger import LedgerRow, ledger_rows
from ...embedded.tables.event_rows import EventRows
from ...embedded.tables.recorder import TableRecorder
from ...protocol.commands.fields import read_symbol, read_time
from ...protocol.decimals import plain
from ...protocol.limits import MAX_TIMESTAMP
from ...protocol.tables.writer import AMOUNT, AS_CSV, AS_DECIMALS, TEXT, TIME, Kind, TableWriter
from ...replay.table_files import TableFile
from ...runtime.errors import Failure, note
from ...server.settings import DEFAULT_DATA
from ...shard.market_data.publisher import Subscribers
from ..data_folder import DataFolder, open_folder

_ENTRIES_IN_A_PART = 100_000
_LEDGER_COLUMNS: dict[str, Kind] = dict.fromkeys(LedgerRow._fields, TEXT)
_LEDGER_COLUMNS |= {"timestamp": TIME, "amount": AMOUNT}


class ExportFormat(StrEnum):
    csv = "csv"
    jsonl = "jsonl"
    parquet = "parquet"


def command(
    data: DataFolder = Path(DEFAULT_DATA),
    symbol: Annotated[list[str] | None, typer.Option(metavar="SYMBOL", help="Only this symbol. Repeatable.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this RFC 3339 time or microsecond on.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to, but not at, this time.")] = None,
    form: Annotated[
        ExportFormat | None, typer.Option("--format", help="By default that of the output's name, or else csv.")
    ] = None,
    output: Annotated[str, typer.Option(metavar="FILE", help="Where to write; - is standard output.")] = "-",
    ledger: Annotated[bool, typer.Option("--ledger", help="Write the double-entry ledger of funds instead.")] = False,
) -> None:
    """Print every order event and trade in a data folder. The engine may be running.

    Example: shardbook export --data ./market --symbol BTC-USDT --since 2026-01-05T09:00:00Z > audit.csv
    """
    symbols = frozenset(read_symbol("--symbol", each) for each in symbol or ())
    start = 0 if since is None else read_time("--since", since)
    end = MAX_TIMESTAMP if until is None else read_time("--until", until)
    form = form or ExportFormat.__members__.get(Path(output).suffix[1:].lower(), ExportFormat.csv)
    if form is ExportFormat.parquet and output == "-" and sys.stdout.isatty():
        raise Failure("Parquet is not text; give --output a file")
    audit = JournalReplay(open_folder(data))
    if audit.base.position and start <= audit.base.timestamp:
        note(f"the journal was deleted up to time {audit.base.timestamp}")
    table_form = AS_CSV if form is ExportFormat.csv else AS_DECIMALS
    if ledger:
        entries = (
            row for row in ledger_rows(audit) if start <= row.timestamp < end and (not symbols or row.symbol in symbols)
        )
        if form is ExportFormat.jsonl:
            _write_lines((row._asdict() | {"amount": plain(row.amount)} for row in entries), output)
        else:
            _write_ledger(entries, TableWriter(_LEDGER_COLUMNS, table_form), output)
    elif form is ExportFormat.jsonl:
        _write_lines((row for row in _rows(audit, symbols, start) if start <= row["timestamp"] < end), output)
    else:
        _write_table(audit, EventRows(table_form, symbols, start, end), output)


def _write_lines(rows: Iterator[dict[str, Any]], output: str) -> None:
    with ExitStack() as stack:
        file = sys.stdout.buffer if output == "-" else stack.enter_context(open(output, "wb"))
        file.writelines(msgspec.json.encode(row) + b"\n" for row in rows)


def _write_ledger(rows: Iterator[LedgerRow], writer: TableWriter, output: str) -> None:
    with TableFile(output, writer) as file:
        for row in rows:
            for cell in row:
                writer.value(cell)
            writer.end_row()
            if file.has_enough():
                file.flush()
        file.flush(is_last=True)


def _write_table(audit: JournalReplay, table: EventRows, output: str) -> None:
    """Only the rows of entries that no power cut can take back are written."""
    TableRecorder(audit.book_set).add(table)
    deaf = Subscribers()
    # Parts of the table, each with its size after each of its entries. `sizes` is for the part under way.
    unsure: deque[tuple[Any, dict[int, int]]] = deque()
    sizes: dict[int, int] = {}
    with TableFile(output, table.out) as file:
        try:
            for _ in audit.steps(lambda entry: deaf):
                if table.out.rows:
                    sizes[audit.position] = table.out.size()
                if file.has_enough() or len(sizes) > _ENTRIES_IN_A_PART:
                    unsure.append((file.take(), sizes))
                    sizes = {}
                while unsure and next(reversed(unsure[0][1])) <= audit.answered:
                    file.write(unsure.popleft()[0])
        finally:
            for part, ends in (*unsure, (file.take(), sizes)):
                file.write(
                    part[: max((end for position, end in ends.items() if position <= audit.answered), default=0)]
                )


def _rows(audit: JournalReplay, symbols: frozenset[str], start: int) -> Iterator[dict[str, Any]]:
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
