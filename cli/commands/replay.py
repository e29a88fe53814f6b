"""`shardbook replay`: runs files of commands, in this process or on a running engine."""

import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Annotated

import typer
from typer import Option

from ...embedded.runner import Runner
from ...embedded.tables.depth_rows import MAX_DEPTH_LEVELS
from ...embedded.tables.durations import read_duration
from ...replay.formats import Format
from ...replay.options import read_options, read_pairs
from ...replay.output import ReplaySummary, progress_bar
from ...replay.playback import Playback
from ...replay.writing import OutputOptions, Writing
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


def _written(what: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = Option(metavar="FILE", help=f"Write {what} to a .csv or .parquet file, or to -.")
    return option


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Plain, gzip, xz, bzip2, zstd or zip; - is standard input.")
    ],
    file_format: Annotated[Format | None, Option("--format", help="By default, told from the file's start.")] = None,
    connect: Annotated[str | None, Option(metavar="ADDRESS", help="Send the commands to a running engine.")] = None,
    key: KeyPath = None,
    timeout: Annotated[
        float | None,
        Option(metavar="SECONDS", min=0.001, help="How long to wait for the engine [5 to connect, 30 for a result]."),
    ] = None,
    results: Annotated[bool, Option("--results", help="Print only each command's result, as a JSON line.")] = False,
    trades: Annotated[bool, Option("--trades", help="Print only the trades, as CSV.")] = False,
    write_trades: Annotated[str | None, _written("the trades")] = None,
    write_events: Annotated[str | None, _written("every order event and trade")] = None,
    write_depth: Annotated[str | None, _written("the best levels")] = None,
    write_candles: Annotated[str | None, _written("candles")] = None,
    write_results: Annotated[str | None, _written("each command's result")] = None,
    levels: Annotated[int, Option(min=1, max=MAX_DEPTH_LEVELS, help="The levels a side for --write-depth.")] = 10,
    depth_interval: Annotated[
        str | None, Option(metavar="LENGTH", help="Such as 100ms or 1s. By default, depth is written at every change.")
    ] = None,
    candle_interval: Annotated[str, Option(metavar="LENGTH", help="Such as 1s, 5m or 1h.")] = "1m",
    exact: Annotated[bool, Option("--exact", help="In Parquet, write amounts as decimals, not floats.")] = False,
    chart: Annotated[
        str | None, Option(metavar="FILE", help="Draw price and depth in a .png, .svg or .pdf file.")
    ] = None,
    symbol: Annotated[
        list[str] | None,
        Option("--symbol", metavar="SYMBOL", help="That of the rows that have none, or one to pick from a feed."),
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=FIELD", help="Say what a column holds. May be repeated.")
    ] = None,
    value: Annotated[
        list[str] | None,
        Option(metavar="[COLUMN:]OLD=NEW", help="Say what a value means, or `skip` its rows. May be repeated."),
    ] = None,
    ignore_column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Skip a column by name or number, or * for all unknown. May be repeated."),
    ] = None,
    empty: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Read cells such as NULL as empty. May be repeated.")
    ] = None,
    cancel_quantity: Annotated[
        CancelQuantity | None,
        Option(help="Whether a cancel with a quantity takes the whole order, or that much."),
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1250. By default, detected.")] = None,
    decimal: Annotated[Mark | None, Option(help="The decimal mark, which settles what 1,234 means.")] = None,
    time_unit: Annotated[Unit | None, Option(help="The unit of numeric times.")] = None,
    time_format: Annotated[
        str | None, Option(metavar="LAYOUT", help="The layout of times, such as '%d/%m/%Y %H:%M:%S'.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of times that give none: UTC, -04:00, Europe/London.")
    ] = None,
    date: Annotated[str | None, Option(metavar="DAY", help="The day of an ITCH or LOBSTER file: 2019-01-30.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook. By default, the first.")] = None,
    orderbook: Annotated[str | None, Option(metavar="FILE", help="LOBSTER's levels for the message file.")] = None,
) -> None:
    """Run files of orders or of an exchange's data, and print a summary.

    It reads JSON, CSV, Parquet, Arrow, workbooks, LOBSTER, Databento and Nasdaq ITCH.

    The exit status is 1 if a row is unreadable or invalid. A book's refusal is a normal outcome.

    Example: shardbook replay orders.csv --symbol BTC-USDT --trades
    """
    if trades and write_trades:
        raise Failure("give --trades or --write-trades, not both")
    paths = {"trades": "-" if trades else write_trades, "events": write_events, "depth": write_depth}
    paths |= {"candles": write_candles, "results": write_results, "chart": chart}
    wanted = OutputOptions(
        paths={name: path for name, path in paths.items() if path is not None},
        prints_results=results,
        levels=levels,
        depth_interval=0 if depth_interval is None else read_duration("--depth-interval", depth_interval),
        candle_interval=read_duration("--candle-interval", candle_interval),
        exact=exact,
    )
    wanted.check([*files, orderbook or "-"])
    options = read_options(
        symbol=",".join(symbol) if symbol else None,
        columns=read_pairs("--column", column),
        values=read_pairs("--value", value),
        ignore_columns=ignore_column or (),
        empty=empty or (),
        cancel_quantity=cancel_quantity,
        encoding=encoding,
        sheet=sheet,
        decimal=decimal,
        time_unit=time_unit,
        time_format=time_format,
        timezone=timezone,
        date=date,
    )
    warn_if_uncompiled()
    if connect is None:
        with Playback(Runner(), files, file_format, options, orderbook) as playback:
            _report(playback, _run_here(playback, wanted), playback.summary, wanted.prints, str)
        return
    # These load the client, which is slow to start.
    from ...replay.forwarding import Forwarding
    from ...replay.remote_engine import RemoteEngine

    if len(wanted.paths) > trades:
        raise Failure("with --connect, replay prints only --results or --trades; `shardbook export` has the rest")
    remote = RemoteEngine(connect, key, timeout, trades)
    remote.check_reachable()
    with Playback(Runner(), files, file_format, options, orderbook) as playback:
        sent = Forwarding(playback, remote, results, trades)
        _report(playback, (sent.commands for _ in sent.play()), sent.summary, wanted.prints, remote.dropped)


def _run_here(playback: Playback, wanted: OutputOptions) -> Iterator[int]:
    with Writing(playback.rows, wanted) as writing:
        for count, _ in enumerate(playback.play()):
            # Files that are merged may take turns at every row.
            if not playback.rows.is_waiting or count % 64 == 0:
                writing.flush()
                yield playback.rows.commands


def _report(
    playback: Playback,
    run: Iterator[int],
    summarize: Callable[[], ReplaySummary],
    prints: bool,
    dropped: Callable[[], str],
) -> None:
    """`run` does the replay, and gives the count of commands as it goes."""
    failure = None
    with progress_bar(playback.progress, sys.stderr.isatty() and not (prints and sys.stdout.isatty())) as show_progress:
        try:
            for commands in run:
                show_progress(commands)
        except Failure as error:
            failure = error
    summary = summarize()
    if not prints and (summary.commands or not failure):
        print(summary, *([f"{'dropped':<12}{dropped()}"] if dropped() else []), sep="\n")
    elif dropped():
        note(f"dropped {dropped()}")
    if failure:
        raise failure
    if summary.bad_rows:
        raise Failure(f"{summary.bad_rows:,} of {summary.commands:,} rows could not be run")
