"""An order's result straight from its book, with no JSON between. A test holds it equal to the decoded one."""

from decimal import Decimal
from typing import Any

from ..protocol import codes, typed, words
from ..protocol.buffer import Buffer
from ..protocol.decimals import EXACT, plain
from ..protocol.units import Step, Units
from ..shard.book.book import Book
from ..shard.book.order import head_of
from ..shard.book.records import Order

try:
    import cython
except ImportError:
    from ..protocol import words as cython

_KEPT_DECIMALS = 4096
_NO_FEE = Decimal(0)


class _Decimals:
    """Remembers the latest values of a step, since prices and sizes repeat and a Decimal is slow to make."""

    def __init__(self, step: Step) -> None:
        self._step = step
        self._made: dict[int, Decimal] = {}

    def of(self, steps: int) -> Decimal:
        value = self._made.get(steps)
        if value is None:
            if len(self._made) == _KEPT_DECIMALS:
                self._made.clear()
            out = Buffer()
            self._step.write(out, steps)
            value = self._made[steps] = Decimal(out.take().decode())
        return value


class Typist:
    """Makes the objects of one book's results, for as long as it has these units."""

    def __init__(self, symbol: str, units: Units) -> None:
        self.symbol = symbol
        self.units = units
        self.prices, self.quantities = _Decimals(units.tick), _Decimals(units.lot)

    def outcome(self, book: Book, order: Order, traded: int) -> "Outcome":
        """An order that has no terms, as it stands, with the book's trades after number `traded`."""
        outcome: Outcome = Outcome.__new__(Outcome)
        outcome._typist, outcome._head, outcome._number = self, head_of(order), order.number
        outcome._client_id, outcome._name = order.client_id, book.extras.name(order.client_id)
        outcome._price, outcome._remaining, outcome._filled = order.price, order.remaining, order.filled
        outcome._order = None
        outcome._trades = []
        for seq in range(traded + 1, book.log.trades.last + 1):
            outcome._trades.append(self._trade(book, seq, order))
        return outcome

    def _trade(self, book: Book, seq: int, taker: Order) -> typed.Trade:
        tape = book.log.trades
        price, quantity = tape.read(seq, codes.TRADE_PRICE), tape.read(seq, codes.TRADE_QUANTITY)
        maker_fee = taker_fee = _NO_FEE
        if self.units.has_fees:
            notional = self.units.notional(price, quantity)
            maker_fee = Decimal(plain(EXACT.multiply(self.units.maker_rate, notional)))
            taker_fee = Decimal(plain(EXACT.multiply(self.units.taker_rate, notional)))
        return typed.Trade(
            trade_id=f"{self.symbol}-{seq}",
            trade_seq=seq,
            symbol=self.symbol,
            price=self.prices.of(price),
            quantity=self.quantities.of(quantity),
            aggressor_side="buy" if taker.side == codes.BUY else "sell",
            maker_order_id=f"{self.symbol}:{tape.read(seq, codes.TRADE_MAKER)}",
            taker_order_id=f"{self.symbol}:{taker.number}",
            maker_fee=maker_fee,
            taker_fee=taker_fee,
            timestamp=book.log.now,
        )


@cython.no_gc
@cython.cclass
class Outcome:
    """Stands for a Result, which takes longer to make than the order does to match. `order` is made when asked for."""

    __slots__ = (
        *("_typist", "_head", "_number", "_client_id", "_name"),
        *("_price", "_remaining", "_filled", "_order", "_trades"),
    )
    _typist: Typist
    _head: int
    _number: int
    _client_id: int
    _name: bytes | None
    _price: int
    _remaining: int
    _filled: int
    _order: typed.Order | None
    _trades: list[typed.Trade]

    @property
    def ok(self) -> bool:
        return True

    @property
    def trades(self) -> list[typed.Trade]:
        return self._trades

    @property
    def order(self) -> typed.Order:
        if self._order is None:
            self._order = self._make_order()
        return self._order

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return typed.Result

    def __getattr__(self, name: str) -> Any:
        return getattr(self._result(), name)

    def __eq__(self, other: object) -> bool:
        return self._result() == other

    def __repr__(self) -> str:
        return repr(self._result())

    def __reduce_ex__(self, protocol: object) -> Any:
        return self._result().__reduce__()

    def _result(self) -> typed.Result:
        return typed.Result(ok=True, order=self.order, trades=self._trades)

    def _make_order(self) -> typed.Order:
        typist, head = self._typist, self._head
        order_type, status = words.byte_of(head, codes.RESULT_ORDER_TYPE), words.byte_of(head, codes.RESULT_STATUS)
        options = words.byte_of(head, codes.RESULT_FLAGS)
        client_order_id = None if self._name is None else self._name.decode()
        return typed.Order(
            order_id=f"{typist.symbol}:{self._number}",
            client_order_id=f"{self._client_id}" if self._client_id >= 0 else client_order_id,
            symbol=typist.symbol,
            side=codes.SIDES[words.byte_of(head, codes.RESULT_SIDE)],
            order_type=codes.ORDER_TYPES[order_type],
            status=codes.STATUSES[status],
            reason=codes.REASONS[words.byte_of(head, codes.RESULT_REASON)] or None,
            price=typist.prices.of(self._price) if codes.PRICED_TYPES >> order_type & 1 else None,
            quantity=typist.quantities.of(self._filled + self._remaining),
            filled_quantity=typist.quantities.of(self._filled),
            remaining_quantity=typist.quantities.of(self._remaining if status < codes.FILLED else 0),
            post_only=options & codes.POST_ONLY != 0,
            hidden=options & codes.HIDDEN != 0,
            stp=codes.STP_MODES[options >> codes.STP_SHIFT],
        )
