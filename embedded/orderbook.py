"""One symbol's book, as an object."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Self

from ..client.calls import Amount
from ..protocol import codes
from ..protocol.commands.command import OPS
from ..protocol.commands.fields import read_symbol
from ..protocol.commands.ignored import NO_EFFECT
from ..protocol.decimals import plain
from ..protocol.typed import Depth, Result
from .engine import Engine, Time
from .ladder import ladder
from .listeners import Listener
from .order_calls import OrderCalls

_LADDER_LEVELS = 10
_OPS_FOR_A_SYMBOL = {op for op, fields in OPS.items() if "symbol" in fields and "symbol" not in NO_EFFECT.get(op, ())}


class OrderBook(OrderCalls):
    """An Engine's calls without the symbol. It has an engine of its own, unless it is given one to share.

    Further keyword arguments are the instrument's settings, or a command's fields. A refusal raises Refusal.
    """

    def __init__(self, symbol: str = "BOOK", *, engine: Engine | None = None, **settings: object) -> None:
        self.symbol = read_symbol("symbol", symbol)
        self.engine: Engine = Engine() if engine is None else engine
        if settings:
            self.configure(**settings)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "symbol":
            self._symbol = value
        elif name == "engine":
            # A subclass, or a wrapper, may have a `limit` or a `cancel` of its own.
            self._runner = value._runner if type(value) is Engine else None

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        for name, value in vars(self).items():
            setattr(twin, name, value)
        return twin

    def market(self, side: str, quantity: Amount | None = None, **options: object) -> Result:
        return self.engine.market(self.symbol, side, quantity, **options)

    def reduce(self, order_id: str | None = None, quantity: Amount | None = None, **options: object) -> Result:
        return self.engine.reduce(order_id, quantity, symbol=self.symbol, **options)

    def modify(self, order_id: str | None = None, **changes: object) -> Result:
        return self.engine.modify(order_id, symbol=self.symbol, **changes)

    def cancel_all(self, **options: object) -> Result:
        return self.engine.cancel_all(self.symbol, **options)

    def order(self, order_id: str | None = None, **options: object) -> Result:
        return self.engine.order(order_id, symbol=self.symbol, **options)

    def orders(self, **options: object) -> Result:
        return self.engine.orders(self.symbol, **options)

    def trades(self, **options: object) -> Result:
        return self.engine.trades(self.symbol, **options)

    def position(self, **options: object) -> Result:
        return self.engine.position(self.symbol, **options)

    def fills(self, **options: object) -> Result:
        return self.engine.fills(self.symbol, **options)

    def order_history(self, **options: object) -> Result:
        return self.engine.order_history(self.symbol, **options)

    def candles(self, interval: str, **options: object) -> Result:
        return self.engine.candles(self.symbol, interval, **options)

    def ticker(self) -> Result:
        return self.engine.ticker(self.symbol)

    def configure(self, **settings: object) -> Result:
        return self.engine.configure(self.symbol, **settings)

    def phase(self, phase: str) -> Result:
        return self.engine.phase(self.symbol, phase)

    def clock(self, timestamp: Time) -> Result:
        return self.engine.clock(timestamp)

    def execute(self, command: Mapping[str, object]) -> Result:
        return self.engine.execute(self._addressed(command))

    def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]:
        return self.engine.send(map(self._addressed, commands))

    def subscribe(self, channel: str, listener: Listener, *, account: str | None = None) -> Callable[[], None]:
        return self.engine.subscribe(channel, listener, symbol=self.symbol, account=account)

    def depth(self, levels: int = 10) -> Depth:
        """The best levels of each side; 0 is all."""
        return self.engine.book(self.symbol, levels)

    @property
    def now(self) -> int:
        return self.engine.now

    @property
    def best_bid(self) -> Decimal | None:
        return self._best(codes.BUY)

    @property
    def best_ask(self) -> Decimal | None:
        return self._best(codes.SELL)

    @property
    def spread(self) -> Decimal | None:
        return self.depth(1).spread

    @property
    def mid_price(self) -> Decimal | None:
        return self.depth(1).mid_price

    def __len__(self) -> int:
        """The live orders of all accounts."""
        with self.engine._runner.lock:
            book = self.engine._runner.book_set.books.get(self.symbol)
            return 0 if book is None else book.orders.live_count

    def __str__(self) -> str:
        return ladder(self.depth(_LADDER_LEVELS + 1), _LADDER_LEVELS)

    def __repr__(self) -> str:
        return f"<OrderBook {self.symbol}: {len(self)} live, bid {self.best_bid}, ask {self.best_ask}>"

    def _best(self, side: int) -> Decimal | None:
        """Strategies ask at every step, so this does without a query."""
        with self.engine._runner.lock:
            book = self.engine._runner.book_set.books.get(self.symbol)
            if book is None or not (levels := book.side(side).shown_levels(1)):
                return None
            return Decimal(plain(book.units.tick.value(levels[0][0])))

    def _addressed(self, command: Mapping[str, object]) -> Mapping[str, object]:
        if isinstance(command, Mapping) and command.get("symbol") is None:
            op = command.get("op")
            if (op.lower() if isinstance(op, str) else None) in _OPS_FOR_A_SYMBOL:
                return {**command, "symbol": self.symbol}
        return command
