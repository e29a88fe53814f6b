"""`shardbook replay`: runs a file of commands, in this process or on a running engine."""

import sys
from enum import StrEnum
from typing import Annotated

import typer
from typer import Option

from ...protocol.commands.fields import read_symbol
from ...protocol.refusal import excerpt
from ...protocol.typed import Trade
from ...replay.batches import Batches
from ...replay.csv_reader import read_table
from ...replay.csv_writer import CsvOutput
from ...replay.formats import Format, detect
from ...replay.json_file import read_json
from ...replay.lobster import Lobster
from ...replay.local_engine import LocalEngine
from ...replay.output import ReplayCounts, progress_bar
from ...replay.remote_engine import RemoteEngine
from ...replay.rows import Options
from ...replay.source import Source
from ...replay.times import find_timezone
from ...runtime.errors import Failure, note, warn_if_uncompiled
from ..client_options import KeyPath


class Mark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class CancelQuantity(StrEnum):
    IGNORE = "ignore"
    REDUCE = "reduce"


class Unit(StrEnum):
    SECONDS = "s"
    MILLISECONDS = "ms"
    MICROSECONDS = "us"
    NANOSECONDS = "ns"


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Plain, gzip, xz, bzip2 or zip; - is standard input.")],
    file_format: Annotated[Format | None, Option("--format", help="By default, told from the first lines.")] = None,
    connect: Annotated[str | None, Option(metavar="ADDRESS", help="Send the commands to a running engine.")] = None,
    key: KeyPath = None,
    timeout: Annotated[
        float | None,
        Option(metavar="SECONDS", min=0.001, help="How long to wait for the engine [5 to connect, 30 for a result]."),
    ] = None,
    results: Annotated[bool, Option("--results", help="Print only each command's result, as a JSON line.")] = False,
    trades: Annotated[bool, Option("--trades", help="Print only the trades, as CSV.")] = False,
    symbol: Annotated[
        str | None, Option("--symbol", metavar="SYMBOL", help="The symbol of the rows that have none.")
    ] = None,
    ignore_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="Skip a column, by name or number. May be repeated.")
    ] = None,
    empty: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Read cells such as NULL as empty. May be repeated.")
    ] = None,
    cancel_quantity: Annotated[
        CancelQuantity | None,
        Option(help="Whether a table's cancel with a quantity takes the whole order, or that much."),
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1250. By default, detected.")] = None,
    decimal: Annotated[Mark | None, Option(help="The decimal mark, which settles what 1,234 means.")] = None,
    time_unit: Annotated[Unit | None, Option(help="The unit of a table's numeric times.")] = None,
    time_format: Annotated[
        str | None, Option(metavar="LAYOUT", help="The layout of a table's times, such as '%d/%m/%Y %H:%M:%S'.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of times that give none: UTC, -04:00, Europe/London.")
    ] = None,
) -> None:
    """Run a file of commands (JSON Lines, CSV or LOBSTER) and print a summary.

    The exit status is 1 if a row is unreadable or invalid. A book's refusal is a normal outcome.

    Example: shardbook replay orders.csv --symbol BTC-USDT --trades
    """
    if results and trades:
        raise Failure("give --results or --trades, not both")
    _check_encoding(encoding)
    options = Options(
        symbol=None if symbol is None else read_symbol("--symbol", symbol),
        ignored_columns=tuple(ignore_column or ()),
        empty_marks=frozenset(empty or ()),
        cancel_quantity=cancel_quantity,
        decimal_mark=decimal and {Mark.POINT: ".", Mark.COMMA: ","}[decimal],
        time_unit=time_unit,
        time_format=time_format,
        timezone=None if timezone is None else find_timezone(timezone),
    )
    warn_if_uncompiled()
    engine = LocalEngine(wants_trades=trades) if connect is None else RemoteEngine(connect, key, timeout, trades)
    with Source(file, encoding) as source:
        if isinstance(engine, RemoteEngine):
            engine.check_reachable()
        _replay(source, file_format or detect(source, options), options, engine, results, trades)


def _replay(
    source: Source, form: Format, options: Options, engine: LocalEngine | RemoteEngine, results: bool, trades: bool
) -> None:
    lobster = Lobster(source, options) if form is Format.LOBSTER else None
    rows = lobster.rows() if lobster else (read_table if form is Format.CSV else read_json)(source, options)
    batches = Batches(rows, source)
    tally = ReplayCounts(source.label)
    export = CsvOutput(Trade.__struct_fields__) if trades else None
    is_summary = not (results or trades)
    with progress_bar(source, sys.stderr.isatty() and (is_summary or not sys.stdout.isatty())) as show_progress:
        for outcome in engine.run(iter(batches)):
            if results and outcome.results:
                sys.stdout.buffer.write(b"\n".join(outcome.results) + b"\n")
            if export:
                export.write(outcome.trades)
            sys.stdout.flush()
            tally.add(outcome.rows, outcome.results)
            if lobster:
                lobster.check(outcome.results)
            show_progress(tally.commands)
    if is_summary and (tally.commands or not batches.failure):
        for name, value in (*tally.summary(), *engine.summary(), *(lobster.summary() if lobster else ())):
            print(f"{name:<12}{value}")
    elif isinstance(engine, RemoteEngine) and engine.dropped():
        note(f"dropped {engine.dropped()}")
    if batches.failure:
        raise batches.failure
    if tally.bad_rows:
        raise Failure(f"{tally.bad_rows:,} of {tally.commands:,} rows could not be run")


def _check_encoding(encoding: str | None) -> None:
    try:
        "x".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise Failure(f"--encoding {excerpt(encoding)} is not a known text encoding") from None
