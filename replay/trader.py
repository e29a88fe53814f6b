"""A strategy's client in a replay."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Unpack, cast

from ..client.calls import BlockingCalls
from ..client.errors import ReportsMissed
from ..client.reports import MAX_UNREAD_REPORTS
from ..embedded.addressing import addressed
from ..embedded.engine import Engine, QueuePosition
from ..protocol.commands.command import QUERY_OPS
from ..protocol.commands.fields import read_text
from ..protocol.keywords import OrderName
from ..protocol.limits import MAX_TIMESTAMP
from ..protocol.typed import Report, Result
from .playback import Playback
from .rows import op_of


class Trader(BlockingCalls):
    """It has a Client's calls. Where a Client waits, the replay goes on: its time is the only time here."""

    def __init__(self, engine: Engine, playback: Playback, account: str, delay: int) -> None:
        self._engine, self._playback, self._delay = engine, playback, delay
        self._account = read_text("account", account)
        self._watched: set[str] = set()
        self._unread: deque[Report] = deque()
        self._missed: set[str] = set()
        self._is_waiting = False

    def send(self, commands: Iterable[Mapping[str, object]]) -> Sequence[Result]:
        """They travel together, and so have one delay."""
        own = [addressed(command, self._account, "account") for command in commands]
        self._travel(own)
        return self._engine.send(own)

    def queue_position(self, order_id: str | None = None, **options: Unpack[OrderName]) -> QueuePosition | None:
        options.setdefault("account", self._account)
        return self._engine.queue_position(order_id, **options)

    def watch(self, account: str | None = None) -> list[str]:
        """Start the account's `reports`. No book is ever too old to resume from, so the list is empty."""
        name = self._account if account is None else read_text("account", account)
        if name not in self._watched:
            self._watched.add(name)
            self._engine.subscribe("reports", self._hear, account=name)
        return []

    def reports(self, timeout: float | None = None) -> Iterator[Report]:
        """It ends when none has come for `timeout` seconds of the replay's time, or with the replay."""
        if not self._watched:
            raise ValueError("there are no reports before watch() has been called")
        while True:
            if self._missed:
                symbols, self._missed = sorted(self._missed), set()
                raise ReportsMissed(symbols)
            if not self._unread and timeout != 0:
                self._wait(None if timeout is None else self._after(min(timeout * 10**6, MAX_TIMESTAMP)))
            if not self._unread:
                return
            yield self._unread.popleft()

    def _wait(self, until: int | None) -> None:
        self._is_waiting = True
        try:
            self._playback.run_to(until)
        finally:
            self._is_waiting = False

    def _hear(self, report: Report) -> None:
        if len(self._unread) < MAX_UNREAD_REPORTS:
            self._unread.append(report)
        else:
            self._missed.add(report.symbol)
        if self._is_waiting:
            self._playback.interrupt()

    def _after(self, microseconds: float) -> int:
        return min(self._engine.now + round(microseconds), MAX_TIMESTAMP)

    def _travel(self, commands: Sequence[object]) -> None:
        """A query takes no time, as if the strategy kept its own copy of the books."""
        if self._delay and not QUERY_OPS.issuperset(map(op_of, commands)):
            self._playback.run_to(self._after(self._delay))

    def _call(self, command: object, decode: Callable[[bytes], object]) -> object:
        own = addressed(cast(Mapping[str, object], command), self._account, "account")
        self._travel([own])
        return self._engine._call(own, decode)
