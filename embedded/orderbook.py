"""One symbol's book, as an object."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, Self, Unpack, overload

from ..protocol import codes, keywords
from ..protocol import result_types as results
from ..protocol.commands.fields import read_symbol
from ..protocol.decimals import plain
from ..protocol.feed_types import BboUpdate, DepthUpdate, OrderUpdate, StatusUpdate
from ..protocol.keywords import Amount, Side, Time
from ..protocol.typed import Balance, Depth, Report, Result, Trade
from .addressing import addressed
from .engine import ArrowStream, Engine, QueuePosition, Unsubscribe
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

    def __init__(
        self, symbol: str = "BOOK", *, engine: Engine | None = None, **settings: Unpack[keywords.InstrumentOptions]
    ) -> None:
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

    def market(
        self, side: Side, quantity: Amount | None = None, **options: Unpack[keywords.OrderOptions]
    ) -> results.OrderResult:
        """Buy or sell at the best prices on offer. For a stop, add `order_type="stop"` and a `trigger_price`."""
        return self.engine.market(self.symbol, side, quantity, **options)

    def oco(
        self, side: Side, quantity: Amount, price: Amount, trigger_price: Amount, **options: Unpack[keywords.OcoOptions]
    ) -> results.LegsResult:
        """A limit order and a stop that share one quantity. The result has them as `legs`."""
        return self.engine.oco(self.symbol, side, quantity, price, trigger_price, **options)

    def reduce(
        self, order_id: str | None = None, quantity: Amount | None = None, **options: Unpack[keywords.BookOrderName]
    ) -> results.OrderResult:
        """Take `quantity` off a live order, which keeps its place in the queue."""
        return self.engine.reduce(order_id, quantity, symbol=self.symbol, **options)

    def modify(self, order_id: str | None = None, **changes: Unpack[keywords.BookChanges]) -> results.OrderResult:
        """Change a live order's `price`, `trigger_price`, or `quantity` or `total_quantity`."""
        return self.engine.modify(order_id, symbol=self.symbol, **changes)

    def cancel_all(self, **options: Unpack[keywords.CancelAllOptions]) -> results.CancelledResult:
        """Cancel the account's live orders. The result's `cancelled` counts them."""
        return self.engine.cancel_all(self.symbol, **options)

    def order(self, order_id: str | None = None, **options: Unpack[keywords.BookOrderName]) -> results.OrderResult:
        """One order as it stands, live or lately ended, in `order`."""
        return self.engine.order(order_id, symbol=self.symbol, **options)

    def orders(self, **options: Unpack[keywords.AccountsOptions]) -> Result:
        """The account's live orders, in `orders`."""
        return self.engine.orders(self.symbol, **options)

    def trades(self, **options: Unpack[keywords.TradesOptions]) -> Result:
        """The book's latest trades, or those after `after_seq`, in `trades`. The oldest comes first."""
        return self.engine.trades(self.symbol, **options)

    @overload
    def position(self, **options: Unpack[keywords.CommonOptions]) -> results.PositionResult: ...
    @overload
    def position(self, **options: Unpack[keywords.AccountsOptions]) -> Result: ...
    def position(self, **options: Unpack[keywords.AccountsOptions]) -> Result:
        """The account's `position`. With `all_accounts`, a list in `positions`."""
        return self.engine.position(self.symbol, **options)

    def fills(self, **options: Unpack[keywords.PageOptions]) -> results.FillsResult:
        """A page of the account's `fills`. Give the result's `cursor` to get the next, until it is None."""
        return self.engine.fills(self.symbol, **options)

    def order_history(self, **options: Unpack[keywords.PageOptions]) -> Result:
        """A page of the account's ended `orders`. Give the result's `cursor` to get the next, until it is None."""
        return self.engine.order_history(self.symbol, **options)

    def candles(self, interval: keywords.Interval, **options: Unpack[keywords.PeriodOptions]) -> results.CandlesResult:
        """The open, high, low, close and volume of each interval, in `candles`."""
        return self.engine.candles(self.symbol, interval, **options)

    def ticker(self) -> results.TickersResult:
        """The last price, the best quotes and the last 24 hours' figures, in `tickers`."""
        return self.engine.ticker(self.symbol)

    def configure(self, **settings: Unpack[keywords.InstrumentOptions]) -> results.InstrumentResult:
        """Change the instrument's settings, and get them all in `instrument`. None restores a setting's default."""
        return self.engine.configure(self.symbol, **settings)

    def phase(self, phase: keywords.Phase) -> results.PhaseResult:
        """Open, halt or close the book, or start its auction."""
        return self.engine.phase(self.symbol, phase)

    def delist(self, *, settlement_price: Amount | None = None) -> results.CancelledResult:
        """Cancel the book's orders and take it off the market. The result's `cancelled` counts them."""
        return self.engine.delist(self.symbol, settlement_price=settlement_price)

    def clock(self, timestamp: Time) -> Result:
        """Move the clock forward, and let what falls due happen. An earlier time leaves it where it is."""
        return self.engine.clock(timestamp)

    def execute(self, command: Mapping[str, object]) -> Result:
        """Any command, as its fields. The symbol may be left out."""
        return self.engine.execute(addressed(command, self.symbol))

    @overload
    def send(self, commands: ArrowStream, *, exact: bool = False) -> Any: ...
    @overload
    def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]: ...
    def send(self, commands: Any, *, exact: bool = False) -> Any:
        """Run commands in order, as `Engine.send` does. A refused command is a result like any other."""
        if is_table(commands):
            return send_table(self.engine._runner, commands, self.symbol, exact)
        return self.engine.send(addressed(each, self.symbol) for each in commands)

    def queue_position(
        self, order_id: str | None = None, **options: Unpack[keywords.BookOrderName]
    ) -> QueuePosition | None:
        """What trades before the order at its price. None unless it rests in the book."""
        return self.engine.queue_position(order_id, symbol=self.symbol, **options)

    @overload
    def subscribe(self, channel: Literal["trades"], listener: Callable[[Trade], object]) -> Unsubscribe: ...
    @overload
    def subscribe(self, channel: Literal["bbo"], listener: Callable[[BboUpdate], object]) -> Unsubscribe: ...
    @overload
    def subscribe(self, channel: Literal["depth"], listener: Callable[[DepthUpdate], object]) -> Unsubscribe: ...
    @overload
    def subscribe(self, channel: Literal["orders"], listener: Callable[[OrderUpdate], object]) -> Unsubscribe: ...
    @overload
    def subscribe(self, channel: Literal["status"], listener: Callable[[StatusUpdate], object]) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["reports"], listener: Callable[[Report], object], *, account: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["balances"], listener: Callable[[Balance], object], *, account: str | None = None
    ) -> Unsubscribe: ...
    def subscribe(self, channel: str, listener: Listener, *, account: str | None = None) -> Unsubscribe:
        """Call `listener` with each event of that channel. Returns a function that stops this."""
        return self.engine.subscribe(channel, listener, symbol=self.symbol, account=account)  # type: ignore[call-overload, no-any-return]

    def depth(self, levels: int = 10) -> Depth:
        """The best levels of each side; 0 is all."""
        return self.engine.book(self.symbol, levels)

    @property
    def now(self) -> int:
        """The engine's time, in microseconds since the epoch."""
        return self.engine.now

    @property
    def best_bid(self) -> Decimal | None:
        """The highest displayed price to buy at, or None."""
        return self._best(codes.BUY)

    @property
    def best_ask(self) -> Decimal | None:
        """The lowest displayed price to sell at, or None."""
        return self._best(codes.SELL)

    @property
    def spread(self) -> Decimal | None:
        """The best ask less the best bid, or None if a side is empty."""
        return self.depth(1).spread

    @property
    def mid_price(self) -> Decimal | None:
        """Halfway between the best bid and the best ask, or None if a side is empty."""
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
