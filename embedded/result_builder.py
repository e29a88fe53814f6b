"""An order's result straight from its book, with no JSON between. A test holds it equal to the decoded one."""

from dataclasses import make_dataclass
from decimal import Decimal
from functools import cache
from typing import Any

import msgspec

from ..protocol import codes, intrinsics, typed
from ..protocol.buffer import Buffer
from ..protocol.units import Step, Units
from ..shard.book.book import Book
from ..shard.book.order import head_of
from ..shard.book.records import BookOrder

try:
    import cython
except ImportError:
    from ..protocol import intrinsics as cython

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
            if len(self._made) >= _KEPT_DECIMALS:
                self._made.clear()
            out = Buffer()
            self._step.write(out, steps)
            value = self._made[steps] = Decimal(out.take().decode())
        return value


class ResultBuilder:
    """Makes the objects of one book's results, for as long as it has these units."""

    def __init__(self, symbol: str, units: Units) -> None:
        self.symbol = symbol
        self.units = units
        self.prices, self.quantities = _Decimals(units.tick), _Decimals(units.lot)
        self._order_prefix, self._trade_prefix = f"{symbol}:".encode(), f"{symbol}-".encode()

    def order_id(self, number: int) -> str:
        return intrinsics.numbered(self._order_prefix, number)

    def outcome(self, book: Book, order: BookOrder, traded: int) -> "LazyResult":
        """An order that has no terms, as it stands, with the book's trades after number `traded`."""
        copy: _OrderCopy = _OrderCopy.__new__(_OrderCopy)
        copy._result_builder, copy._head, copy._number = self, head_of(order), order.number
        copy._client_id, copy._name = order.client_id, book.extras.name(order.client_id)
        copy._price, copy._remaining, copy._filled = order.price, order.remaining, order.filled
        outcome: LazyResult = LazyResult.__new__(LazyResult)
        outcome._made = copy._made = None
        outcome._order, outcome._trades = copy, []
        for seq in range(traded + 1, book.log.trades.last + 1):
            outcome._trades.append(self._trade(book, seq, order))
        return outcome

    def _trade(self, book: Book, seq: int, taker: BookOrder) -> typed.Trade:
        trades = book.log.trades
        price, quantity = trades.read(seq, codes.TRADE_PRICE), trades.read(seq, codes.TRADE_QUANTITY)
        maker_fee = taker_fee = _NO_FEE
        if self.units.has_fees:
            fees = self.units.fees(price, quantity, book.log.trade_flags(price))
            maker_fee, taker_fee = Decimal(fees[0]), Decimal(fees[1])
        return typed.Trade(
            trade_id=intrinsics.numbered(self._trade_prefix, seq),
            trade_seq=seq,
            symbol=self.symbol,
            price=self.prices.of(price),
            quantity=self.quantities.of(quantity),
            aggressor_side="buy" if taker.side == codes.BUY else "sell",
            maker_order_id=self.order_id(trades.read(seq, codes.TRADE_MAKER)),
            taker_order_id=self.order_id(taker.number),
            maker_fee=maker_fee,
            taker_fee=taker_fee,
            timestamp=book.log.now,
        )


@cache
def _fields_named(names: tuple[str, ...]) -> Any:
    return make_dataclass("Fields", names).__dataclass_fields__  # type: ignore[attr-defined]


@cython.no_gc
@cython.cclass
class _StandIn:
    """Stands for an object that takes longer to make than an order does to match, and makes it only if it must."""

    __slots__ = ("_made",)
    _made: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real(), name)

    def __eq__(self, other: object) -> bool:
        return bool(self._real() == other)

    def __hash__(self) -> int:
        return hash(self._real())

    def __repr__(self) -> str:
        return repr(self._real())

    def __reduce_ex__(self, protocol: object) -> Any:
        return self._real().__reduce__()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._real())

    @property
    def __dataclass_fields__(self) -> Any:
        """By this, msgspec encodes it as it would the real one."""
        return _fields_named(tuple(msgspec.to_builtins(self._real())))

    def _real(self) -> Any:
        if self._made is None:
            self._made = self._make()
        return self._made

    def _make(self) -> Any:
        raise NotImplementedError


@cython.no_gc
@cython.cclass
class LazyResult(_StandIn):
    __slots__ = ("_order", "_trades")
    _order: "_OrderCopy"
    _trades: list[typed.Trade]

    @property
    def ok(self) -> bool:
        return True

    @property
    def order(self) -> Any:
        return self._order

    @property
    def trades(self) -> list[typed.Trade]:
        return self._trades

    def _make(self) -> Any:
        return typed.Result(ok=True, order=self._order._real(), trades=self._trades)


@cython.no_gc
@cython.cclass
class _OrderCopy(_StandIn):
    __slots__ = ("_result_builder", "_head", "_number", "_client_id", "_name", "_price", "_remaining", "_filled")
    _result_builder: ResultBuilder
    _head: int
    _number: int
    _client_id: int
    _name: bytes | None
    _price: int
    _remaining: int
    _filled: int

    @property
    def order_id(self) -> str:
        return self._result_builder.order_id(self._number)

    @property
    def status(self) -> str:
        return codes.STATUSES[intrinsics.byte_of(self._head, codes.RESULT_STATUS)]

    def _make(self) -> Any:
        result_builder, head = self._result_builder, self._head
        order_type, status = (
            intrinsics.byte_of(head, codes.RESULT_ORDER_TYPE),
            intrinsics.byte_of(head, codes.RESULT_STATUS),
        )
        options = intrinsics.byte_of(head, codes.RESULT_FLAGS)
        client_order_id = None if self._name is None else self._name.decode()
        return typed.Order(
            order_id=self.order_id,
            client_order_id=f"{self._client_id}" if self._client_id >= 0 else client_order_id,
            symbol=result_builder.symbol,
            side=codes.SIDES[intrinsics.byte_of(head, codes.RESULT_SIDE)],
            order_type=codes.ORDER_TYPES[order_type],
            status=self.status,
            reason=codes.REASONS[intrinsics.byte_of(head, codes.RESULT_REASON)] or None,
            price=result_builder.prices.of(self._price) if codes.PRICED_TYPES >> order_type & 1 else None,
            quantity=result_builder.quantities.of(self._filled + self._remaining),
            filled_quantity=result_builder.quantities.of(self._filled),
            remaining_quantity=result_builder.quantities.of(self._remaining if status < codes.FILLED else 0),
            post_only=options & codes.POST_ONLY != 0,
            hidden=options & codes.HIDDEN != 0,
            stp=codes.STP_MODES[options >> codes.STP_SHIFT],
        )
