"""For a caller that wants neither a Result nor JSON."""

from ..protocol.commands.record import CommandRecord
from ..shard.book.book import Book
from ..shard.book.records import BookOrder


class OutcomeSink:
    """It is shown an order command's outcome in the book's own records. A refusal still comes as JSON."""

    def put_order(self, book: Book, order: BookOrder, traded: int) -> None:
        """The order as it stands, and the number of the book's last trade from before the command."""

    def put_unknown(self, book: Book, record: CommandRecord) -> None:
        """The record names no live order."""
