"""Answers a history query from the database."""

from collections.abc import Mapping

from ..protocol.commands.command import Command
from ..protocol.results.history import HistoryRow, ticker_start
from ..shard.book.book import Book
from ..shard.market_data.recollection import ticker_of
from .database import Database


def stored_rows(database: Database, command: Command, sender: str) -> list[HistoryRow]:
    """The injector has refused any account that the sender's key may not see."""
    if command.op == "candles":
        return database.candles.select(command)
    table = database.fills if command.op == "fills" else database.orders
    return table.page(command.account or sender, command)


def tickers(database: Database, books: Mapping[str, Book], symbol: str | None, now: int) -> list[HistoryRow]:
    asked = books.values() if symbol is None else [books[symbol]] if symbol in books else []
    since = ticker_start(now)
    return [
        ticker_of(book, database.candles.total_since(book.symbol, since) if book.log.trades.last else None)
        for book in asked
        if not book.is_unlisted
    ]
