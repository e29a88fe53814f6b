"""Any number of books in this process, behind the same calls as a client's."""

import asyncio
import copy
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol, Self, Unpack, overload

from .. import _WHY_UNCOMPILED
from ..client.calls import AsyncCalls, BlockingCalls
from ..protocol.commands.command import Validator, order_number
from ..protocol.commands.fields import read_symbol
from ..protocol.feed_types import BboUpdate, DepthUpdate, OrderUpdate, StatusUpdate
from ..protocol.keywords import OrderName, Time
from ..protocol.typed import Balance, Depth, Report, Result, Trade
from .listeners import Listener, Subscription
from .queues import ahead_of
from .runner import Runner
from .saved import restore_into, state_of, write_whole
from .tables.arrow import is_table
from .tables.durations import Duration
from .tables.recording import Recording, depth_now
from .tables.sending import send_table

Unsubscribe = Callable[[], None]


class ArrowStream(Protocol):
    """A table of pandas, Polars, pyarrow or any other library with Arrow's interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class QueuePosition(NamedTuple):
    """What trades before an order at its price."""

    orders_ahead: int
    quantity_ahead: Decimal


class Engine(BlockingCalls):
    """Calls from several threads take turns. The clock starts at 0, and moves only when it is told to."""

    def __init__(self, *, validators: Sequence[Validator] = (), listed_only: bool = False) -> None:
        if _WHY_UNCOMPILED is not None and os.environ.get("SHARDBOOK_UNCOMPILED") != "1":
            warnings.warn(f"shardbook runs uncompiled, and slower, because {_WHY_UNCOMPILED}", stacklevel=1)
        self._validators = tuple(validators)
        self._runner = Runner(validators, listed_only)

    @property
    def now(self) -> int:
        """Microseconds since the epoch."""
        return self._runner.now

    def clock(self, timestamp: Time) -> Result:
        """Move the clock forward, and let what falls due happen. An earlier time leaves it where it is."""
        return self.execute({"op": "clock", "timestamp": timestamp})

    @overload
    def send(self, commands: ArrowStream, *, exact: bool = False) -> Any: ...
    @overload
    def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]: ...
    def send(self, commands: Any, *, exact: bool = False) -> Any:
        """Commands in order, with no other caller's between them. A refused command is a result like any other.

        A table of commands gives an Arrow table of results, whose amounts are floats unless `exact`.
        """
        if is_table(commands):
            return send_table(self._runner, commands, None, exact)
        return self._runner.send([dict(each) if isinstance(each, Mapping) else each for each in commands])

    def book(self, symbol: str, depth: int = 10) -> Depth:
        """The best `depth` price levels of each side. A depth of 0 gives them all."""
        return self._runner.depth(symbol, depth)

    @overload
    def subscribe(
        self, channel: Literal["trades"], listener: Callable[[Trade], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["bbo"], listener: Callable[[BboUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["depth"], listener: Callable[[DepthUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["orders"], listener: Callable[[OrderUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["status"], listener: Callable[[StatusUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self,
        channel: Literal["reports"],
        listener: Callable[[Report], object],
        *,
        symbol: str | None = None,
        account: str | None = None,
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self,
        channel: Literal["balances"],
        listener: Callable[[Balance], object],
        *,
        symbol: str | None = None,
        account: str | None = None,
    ) -> Unsubscribe: ...
    def subscribe(
        self, channel: str, listener: Listener, *, symbol: str | None = None, account: str | None = None
    ) -> Unsubscribe:
        """Call `listener` with each event of that channel. Returns a function that stops this."""
        subscription = Subscription(channel, listener, symbol, account)
        self._runner.subscribe(subscription)
        return lambda: self._runner.unsubscribe(subscription)

    def record(
        self,
        *,
        events: bool = False,
        depth: int = 0,
        depth_interval: Duration | None = None,
        candles: Duration | None = None,
        exact: bool = False,
    ) -> Recording:
        """Keep the trades from here on as a table, and whichever of the others are asked for."""
        return Recording(self._runner, events, depth, depth_interval, candles, exact)

    def depth_table(self, symbol: str | None = None, levels: int = 10, *, exact: bool = False) -> Any:
        """The best levels as an Arrow table, with a row for that book, or for each."""
        return depth_now(self._runner, None if symbol is None else read_symbol("symbol", symbol), levels, exact)

    def queue_position(self, order_id: str | None = None, **options: Unpack[OrderName]) -> QueuePosition | None:
        """What trades before the order at its price. None unless it rests in the book."""
        with self._runner.lock:
            order = self.order(order_id, **options).order
            book = self._runner.book_set.books[order.symbol]
            ahead = ahead_of(book, order_number(order.order_id))
            return None if ahead is None else QueuePosition(ahead[0], Decimal(book.units.lot.text(ahead[1])))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the books, accounts and clock to a file. Validators, listeners and recordings are no part of it."""
        write_whole(Path(path), state_of(self._runner))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, validators: Sequence[Validator] = ()) -> Self:
        """An engine with the books, accounts and clock that `save` wrote to the file."""
        engine = cls(validators=validators)
        restore_into(engine._runner, Path(path).read_bytes(), os.fspath(path))
        return engine

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles are made of this, so each has books of its own."""
        return vars(self) | {"_runner": state_of(self._runner)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._runner = Runner(self._validators)
        restore_into(self._runner, state["_runner"], "the pickle")

    def _call(self, command: object, decode: Callable[[bytes], object]) -> object:
        outcome = self._runner.call(command)
        return decode(outcome) if type(outcome) is bytes else outcome


class AsyncEngine(AsyncCalls):
    """An Engine for asyncio. Each call waits for its turn, then runs whole on the event loop's thread.

    The only wait comes before the command runs, so a call that is cancelled has changed nothing.
    """

    def __init__(self, engine: Engine | None = None) -> None:
        self.engine = Engine() if engine is None else engine

    @property
    def now(self) -> int:
        """The engine's time, in microseconds since the epoch."""
        return self.engine.now

    async def clock(self, timestamp: Time) -> Result:
        """Move the clock forward, and let what falls due happen. An earlier time leaves it where it is."""
        await asyncio.sleep(0)
        return self.engine.clock(timestamp)

    @overload
    async def send(self, commands: ArrowStream, *, exact: bool = False) -> Any: ...
    @overload
    async def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]: ...
    async def send(self, commands: Any, *, exact: bool = False) -> Any:
        """Run commands in order, as `Engine.send` does. A refused command is a result like any other."""
        await asyncio.sleep(0)
        return self.engine.send(commands, exact=True) if exact else self.engine.send(commands)

    async def book(self, symbol: str, depth: int = 10) -> Depth:
        """The best `depth` price levels of each side. A depth of 0 gives them all."""
        await asyncio.sleep(0)
        return self.engine.book(symbol, depth)

    @overload
    def subscribe(
        self, channel: Literal["trades"], listener: Callable[[Trade], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["bbo"], listener: Callable[[BboUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["depth"], listener: Callable[[DepthUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["orders"], listener: Callable[[OrderUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self, channel: Literal["status"], listener: Callable[[StatusUpdate], object], *, symbol: str | None = None
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self,
        channel: Literal["reports"],
        listener: Callable[[Report], object],
        *,
        symbol: str | None = None,
        account: str | None = None,
    ) -> Unsubscribe: ...
    @overload
    def subscribe(
        self,
        channel: Literal["balances"],
        listener: Callable[[Balance], object],
        *,
        symbol: str | None = None,
        account: str | None = None,
    ) -> Unsubscribe: ...
    def subscribe(
        self, channel: str, listener: Listener, *, symbol: str | None = None, account: str | None = None
    ) -> Unsubscribe:
        """Call `listener` with each event of that channel. Returns a function that stops this."""
        return self.engine.subscribe(channel, listener, symbol=symbol, account=account)  # type: ignore[call-overload, no-any-return]

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self), engine=copy.copy(self.engine))
        return twin

    async def _call(self, command: object, decode: Callable[[bytes], object]) -> object:
        await asyncio.sleep(0)
        return self.engine._call(command, decode)
