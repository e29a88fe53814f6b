"""What the tables that are written from a book's records share."""

from ...protocol import codes, intrinsics
from ...protocol.tables.writer import AMOUNT, Kind, TableWriter
from ...protocol.units import Units
from ...shard.book.book import Book
from ...shard.book.records import BookOrder
from ..result_builder import trade_of

SIDE_KIND = (*codes.SIDES, "")
# An order's plain fields, after its ids.
STATE_COLUMNS: dict[str, Kind] = {"side": SIDE_KIND, "order_type": codes.ORDER_TYPES, "status": codes.STATUSES}
STATE_COLUMNS["reason"] = codes.REASONS
STATE_COLUMNS |= dict.fromkeys(("price", "quantity", "filled_quantity", "remaining_quantity"), AMOUNT)


class BookRows:
    """A table, and the calls by which a TableRecorder tells it of the books. Each kind of table answers some."""

    def __init__(self, columns: dict[str, Kind], form: str) -> None:
        self.out = TableWriter(columns, form)
        self._named: str | None = None
        self._symbol = self._order_prefix = self._trade_prefix = b""

    def reach(self, now: int, books: dict[str, Book]) -> None:
        """Something is about to happen at this time."""

    def look(self, book: Book, line: int) -> None:
        """A command has run, from this line of a file, or else 0."""

    def collect(self, book: Book, first_event: int, first_trade: int) -> None:
        """The book has logged these, and any after them."""

    def finish(self, books: dict[str, Book]) -> None:
        """Nothing more will happen."""

    def use(self, book: Book) -> None:
        """Comes before any cell of this book's."""
        if book.symbol is not self._named:
            self._named, self._symbol = book.symbol, book.symbol.encode()
            self._order_prefix, self._trade_prefix = self._symbol + b":", self._symbol + b"-"

    def put_client_id(self, book: Book, order: BookOrder) -> None:
        if order.client_id >= 0:
            self.out.numbered(b"", order.client_id)
        else:
            self.out.text(book.extras.name(order.client_id) or b"")

    def put_state(self, book: Book, head: int, price: int, quantity: int, filled: int) -> None:
        """The STATE_COLUMNS. `head` is laid out as in an event."""
        out, units = self.out, units_in(book, head)
        order_type = intrinsics.byte_of(head, codes.RESULT_ORDER_TYPE)
        status = intrinsics.byte_of(head, codes.RESULT_STATUS)
        self.put_side(head)
        out.name(order_type)
        out.name(status)
        out.name(intrinsics.byte_of(head, codes.RESULT_REASON))
        if codes.PRICED_TYPES >> order_type & 1:
            out.amount(units.tick, price)
        else:
            out.blank(1)
        out.amount(units.lot, quantity)
        out.amount(units.lot, filled)
        out.amount(units.lot, quantity - filled if status < codes.FILLED else 0)

    def put_side(self, head: int) -> None:
        self.out.name(intrinsics.byte_of(head, codes.RESULT_SIDE))

    def put_deal(self, book: Book, seq: int) -> None:
        """A trade's price and quantity."""
        trades = book.log.trades
        units = units_in(book, trades.read(seq, codes.TRADE_HEAD))
        self.out.amount(units.tick, trades.read(seq, codes.TRADE_PRICE))
        self.out.amount(units.lot, trades.read(seq, codes.TRADE_QUANTITY))

    def put_parties(self, book: Book, seq: int) -> None:
        """A trade's aggressor, its two orders, and their fees."""
        out, trades = self.out, book.log.trades
        head = trades.read(seq, codes.TRADE_HEAD)
        units = units_in(book, head)
        self.put_side(head)
        out.numbered(self._order_prefix, trades.read(seq, codes.TRADE_MAKER))
        out.numbered(self._order_prefix, trades.read(seq, codes.TRADE_TAKER))
        if units.has_fees:
            trade = trade_of(book, seq)
            out.value(trade.maker_fee)
            out.value(trade.taker_fee)
        else:
            out.amount(units.lot, 0)
            out.amount(units.lot, 0)


def units_in(book: Book, head: int) -> Units:
    return book.units_versions[intrinsics.pair_of(head, codes.HEAD_UNITS_VERSION)]
