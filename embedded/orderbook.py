"""One symbol's book, as an object."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Self, overload

from ..client.calls import Amount
from ..protocol import codes
from ..protocol.commands.fields import read_symbol
from ..protocol.decimals import plain
from ..protocol.typed import Depth, Result
from .addressing import addressed
from .engine import ArrowStream, Engine, QueuePosition, Time
from .ladder import html_ladder, ladder
from .listeners import Listener
from .order_calls import OrderCalls
from .saved import restore_into, state_of, write_whole
from .tables.arrow import is_table
from .tables.sending import send_table

_LADDER_LEVELS = 10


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
        """It gets a copy of the engine too, with any other books that this has."""
        twin = type(self).__new__(type(self))
        twin.__setstate__(self.__reduce__()[2] | {"engine": copy.copy(self.engine)})
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self),), {name: value for name, value in vars(self).items() if name != "_runner"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As its engine's `save`."""
        write_whole(Path(path), state_of(self.engine._runner, self.symbol))

    @classmethod
    def load(cls, path: str | os.PathLike[str], symbol: str | None = None) -> Self:
        """The book that saved the file. Of a file that an engine saved, its only book, or the one that is named."""
        engine = Engine()
        saver = restore_into(engine._runner, Path(path).read_bytes(), os.fspath(path))
        symbols = list(engine._runner.book_set.books)
        if not (symbol or saver) and len(symbols) != 1:
            raise ValueError(f"{os.fspath(path)} holds {len(symbols)} books; give the symbol of one")
        return cls(symbol or saver or symbols[0], engine=engine)

    def market(self, side: str, quantity: Amount | None = None, **options: object) -> Result:
        return self.engine.market(self.symbol, side, quantity, **options)

    def oco(self, side: str, quantity: Amount, price: Amount, trigger_price: Amount, **options: object) -> Result:
        return self.engine.oco(self.symbol, side, quantity, price, trigger_price, **options)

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

    def delist(self, *, settlement_price: Amount | None = None) -> Result:
        return self.engine.delist(self.symbol, settlement_price=settlement_price)

    def clock(self, timestamp: Time) -> Result:
        return self.engine.clock(timestamp)

    def execute(self, command: Mapping[str, object]) -> Result:
        return self.engine.execute(addressed(command, self.symbol))

    @overload
    def send(self, commands: ArrowStream, *, exact: bool = False) -> Any: ...
    @overload
    def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]: ...
    def send(self, commands: Any, *, exact: bool = False) -> Any:
        if is_table(commands):
            return send_table(self.engine._runner, commands, self.symbol, exact)
        return self.engine.send(addressed(each, self.symbol) for each in commands)

    def queue_position(self, order_id: str | None = None, **options: object) -> QueuePosition | None:
        return self.engine.queue_position(order_id, symbol=self.symbol, **options)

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

    def _repr_html_(self) -> str:
        return html_ladder(self.depth(_LADDER_LEVELS + 1), _LADDER_LEVELS)

    def __repr__(self) -> str:
        return f"<OrderBook {self.symbol}: {len(self)} live, bid {self.best_bid}, ask {self.best_ask}>"

    def _best(self, side: int) -> Decimal | None:
        """Strategies ask at every step, so this does without a query."""
        with self.engine._runner.lock:
            book = self.engine._runner.book_set.books.get(self.symbol)
            if book is None or not (levels := book.side(side).shown_levels(1)):
                return None
            return Decimal(plain(book.units.tick.value(levels[0][0])))


def _blank(kind: type[OrderBook]) -> OrderBook:
    """Pickles name this."""
    return kind.__new__(kind)
