"""Any number of books in this process, behind the same calls as a client's."""

import asyncio
import os
import warnings
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from .. import _WHY_UNCOMPILED
from ..client.calls import Calls
from ..protocol.commands.command import Validator
from ..protocol.typed import Depth, Result
from .listeners import Listener, Subscription
from .runner import Runner

Time = int | str | datetime


class Engine(Calls[Result, Depth, dict[str, Any]]):
    """Calls from several threads take turns. The clock starts at 0, and moves only when it is told to."""

    def __init__(self, *, validators: Sequence[Validator] = ()) -> None:
        if _WHY_UNCOMPILED is not None and os.environ.get("SHARDBOOK_UNCOMPILED") != "1":
            warnings.warn(f"shardbook runs uncompiled, and slower, because {_WHY_UNCOMPILED}", stacklevel=1)
        self._runner = Runner(validators)

    @property
    def now(self) -> int:
        """Microseconds since the epoch."""
        return self._runner.now

    def clock(self, timestamp: Time) -> Result:
        """Move the clock forward, and let what falls due happen. An earlier time leaves it where it is."""
        return self.execute({"op": "clock", "timestamp": timestamp})

    def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]:
        """Commands in order, with no other caller's between them. A refused command is a result like any other."""
        return self._runner.send([dict(each) if isinstance(each, Mapping) else each for each in commands])

    def book(self, symbol: str, depth: int = 10) -> Depth:
        return self._runner.depth(symbol, depth)

    def subscribe(
        self, channel: str, listener: Listener, *, symbol: str | None = None, account: str | None = None
    ) -> Callable[[], None]:
        """Call `listener` with each event of a feed's channel, or of `reports`. Returns a function that stops this."""
        subscription = Subscription(channel, listener, symbol, account)
        self._runner.subscribe(subscription)
        return lambda: self._runner.unsubscribe(subscription)

    def _call(self, command: object, decode: Callable[[bytes], object]) -> object:
        outcome = self._runner.call(command)
        return decode(outcome) if type(outcome) is bytes else outcome


class AsyncEngine(Calls[Coroutine[Any, Any, Result], Coroutine[Any, Any, Depth], Coroutine[Any, Any, dict[str, Any]]]):
    """An Engine for asyncio. Each call waits for its turn, then runs whole on the event loop's thread.

    The only wait comes before the command runs, so a call that is cancelled has changed nothing.
    """

    def __init__(self, engine: Engine | None = None) -> None:
        self.engine = Engine() if engine is None else engine

    @property
    def now(self) -> int:
        return self.engine.now

    async def clock(self, timestamp: Time) -> Result:
        await asyncio.sleep(0)
        return self.engine.clock(timestamp)

    async def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]:
        await asyncio.sleep(0)
        return self.engine.send(commands)

    async def book(self, symbol: str, depth: int = 10) -> Depth:
        await asyncio.sleep(0)
        return self.engine.book(symbol, depth)

    def subscribe(
        self, channel: str, listener: Listener, *, symbol: str | None = None, account: str | None = None
    ) -> Callable[[], None]:
        return self.engine.subscribe(channel, listener, symbol=symbol, account=account)

    async def _call(self, command: object, decode: Callable[[bytes], object]) -> object:
        await asyncio.sleep(0)
        return self.engine._call(command, decode)
