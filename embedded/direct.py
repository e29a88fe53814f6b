"""The short way for one everyday command: from its fields to the matcher, with no batch, job or JSON."""

from collections.abc import Callable
from typing import Any

from ..protocol import codes, typed
from ..protocol.commands.record import CommandRecord
from ..protocol.results.reader import unknown_id
from ..shard.book.account import Account
from ..shard.book.book import Book
from ..shard.book.records import NULL, BookOrder
from ..shard.commands.matcher import Matcher
from ..shard.market_data.history import History
from .lock import EngineLock
from .result_builder import ResultBuilder


class _Counter:
    """What is kept at hand for one book."""

    def __init__(self, book: Book) -> None:
        self.book = book
        # The very object that last named it.
        self.symbol = book.symbol
        self.result_builder = ResultBuilder(book.symbol, book.units)
        self.usual: Account = book.orders.account(b"default")


class Direct:
    """Each call gives a result or raises a Refusal. It gives None, and does nothing, if the long way is needed."""

    def __init__(self, matcher: Matcher, find_book: Callable[[str], Book | None], keep: Callable[[Book], None]) -> None:
        self.now = 0
        # Validators and listeners are served only on the long way.
        self.is_open = True
        self.lock = EngineLock()
        self._matcher = matcher
        self._find_book, self._keep = find_book, keep
        self._record = CommandRecord()
        self._counters: dict[str, _Counter] = {}
        self._last: _Counter | None = None

    def limit(
        self, symbol: str, side: object, quantity: object, price: object, client_id: object, account: object
    ) -> Any:
        is_locked = self.lock.begin()
        try:
            record = self._record
            record.clear()
            is_filled = record.put_code(codes.FIELD_OP, codes.NEW) and record.take(codes.FIELD_SIDE, side)
            is_filled = (
                is_filled and record.take(codes.FIELD_QUANTITY, quantity) and record.take(codes.FIELD_PRICE, price)
            )
            return self._run(symbol) if is_filled and self._finish(symbol, client_id, account) else None
        finally:
            self.lock.end(is_locked)

    def cancel(self, symbol: str, order_id: object, client_id: object, account: object) -> Any:
        is_locked = self.lock.begin()
        try:
            record = self._record
            record.clear()
            is_filled = record.put_code(codes.FIELD_OP, codes.CANCEL)
            is_filled = is_filled and (order_id is None or record.take(codes.FIELD_ORDER_ID, order_id))
            return self._run(symbol) if is_filled and self._finish(symbol, client_id, account) else None
        finally:
            self.lock.end(is_locked)

    def call(self, fields: dict[str, object]) -> Any:
        is_locked = self.lock.begin()
        try:
            return self._run(self._record.symbol) if self._record.fill(fields) else None
        finally:
            self.lock.end(is_locked)

    def _finish(self, symbol: str, client_id: object, account: object) -> bool:
        record = self._record
        if client_id is not None and not record.take(codes.FIELD_CLIENT_ORDER_ID, client_id):
            return False
        if account is not None and not record.take(codes.FIELD_ACCOUNT, account):
            return False
        return record.take(codes.FIELD_SYMBOL, symbol) and record.is_complete()

    def _run(self, symbol: object) -> Any:
        if self._last is None or self._last.symbol is not symbol:
            self._last = self._counter(symbol) if type(symbol) is str else None
        return None if self._last is None or not self.is_open else self._serve(self._last)

    def _counter(self, symbol: str) -> _Counter | None:
        counter = self._counters.get(symbol)
        if counter is None:
            book = self._find_book(symbol)
            if book is None:
                return None
            counter = self._counters[symbol] = _Counter(book)
        counter.symbol = symbol
        return counter

    def _serve(self, counter: _Counter) -> Any:
        book, record = counter.book, self._record
        # Whatever fell due was done when the clock moved.
        book.log.now = max(book.log.now, self.now)
        self._matcher.book = book
        if record.account is None and not counter.usual.is_known:
            counter.usual = book.orders.account(b"default")
        account = counter.usual if record.account is None else book.orders.account(record.account)
        name = record.name if record.flags & codes.ID_KIND == codes.TEXT_ID else None
        traded = book.log.trades.last
        order = self._matcher.apply_record(account, record)
        if order is NULL:
            raise unknown_id(book.symbol, record.flags & codes.ID_KIND, record.identity, name)
        if counter.result_builder.units is not book.units:
            counter.result_builder = ResultBuilder(book.symbol, book.units)
        result = _decoded(book, order, traded) if order.terms else counter.result_builder.outcome(book, order, traded)
        if book.stops is not None:
            book.run_stops()
        book.forget()
        if book.lifetimes is not None or book.reopens_at:
            self._keep(book)
        return result


def _decoded(book: Book, order: BookOrder, traded: int) -> Any:
    history = History(book)
    trades = history.trades(traded + 1, book.log.trades.last)
    return typed.decode_result(b'{"ok":true,"order":%b,"trades":%b}' % (history.order(order), trades))
