"""The history process. It takes turns at following the journal and at answering queries.

Whatever goes wrong here is reported in `status` and tried again, since the engine must trade on without it.
"""

import logging
import shutil
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from ..protocol.commands.command import decode_command
from ..protocol.refusal import Refusal
from ..protocol.results.history import DAY_US, Coverage, history_result
from ..runtime.clock import Clock
from ..runtime.errors import Fatal
from ..runtime.log_events import event
from ..runtime.messages import SCHEDULER, AnyMessage, HistoryAnswer, HistoryQuery, HistoryStatus, Settled
from ..runtime.node import Node, Transport
from ..storage.journal_reader import JournalReader
from ..storage.outages import Outages
from .database import Database, is_damage, set_aside
from .follower import Follower
from .queries import stored_rows, tickers
from .settings import HistorySettings

_log = logging.getLogger(__name__)
# A query waits for the entries before it, unless the store has been behind for this long.
PATIENCE_SECONDS = 2.0
_TURN_SECONDS = 0.02
_COMMIT_SECONDS, _COMMIT_ROWS = 1.0, 50_000
_RETRY_SECONDS = 5.0
_PRUNE_SECONDS = 60.0
_MAX_GOALS = 1000
_MAX_UNCONFIRMED = 1000
_CATCHING_UP = Refusal("overloaded", "the history store is still loading its books; send this again")
_STOPPED = Refusal("out_of_service", "the history store has stopped; an operator's `status` says why")


class HistoryService(Node):
    def __init__(
        self,
        name: str,
        incarnation: int,
        transport: Transport,
        clock: Clock,
        folder: Path,
        journal: JournalReader,
        settings: HistorySettings,
    ) -> None:
        super().__init__(name, incarnation, transport)
        self._clock, self._folder, self._journal, self._settings = clock, folder, journal, settings
        self._database: Database | None = None
        self._follower: Follower | None = None
        self._error: str | None = None
        self._settled: Settled | None = None
        self._outages: tuple[int, int] | None = None
        self._queries: deque[HistoryQuery] = deque()
        # The positions that it has heard of and not reached, each with when it heard.
        self._goals: deque[tuple[int, float]] = deque()
        self._complete_until = 0
        self._last_status = HistoryStatus()
        self._pruning: Iterator[None] | None = None
        self._retry_at = self._prune_at = 0.0
        self._turn_seconds = _TURN_SECONDS
        # When it must commit, while there is anything to.
        self._commit_at: float | None = None
        self.call(SCHEDULER)

    def greet(self, peer: str) -> None:
        self._queries.clear()

    def handle(self, sender: str, message: AnyMessage) -> None:
        if isinstance(message, Settled):
            self._settled = message
        elif isinstance(message, HistoryQuery):
            self._queries.append(message)
        else:
            return
        if len(self._goals) == _MAX_GOALS:
            self._goals.pop()
        if not self._goals or message.position > self._goals[-1][0]:
            self._goals.append((message.position, self._clock.seconds()))

    def flush(self) -> bool:
        has_more = self._attempt(self._follow)
        started = self._clock.seconds()
        has_more |= self._answer_queries()
        # However long the queries are, following gets half the time.
        self._turn_seconds = max(_TURN_SECONDS, self._clock.seconds() - started)
        self.send_out()
        return has_more

    def tick(self) -> None:
        self._attempt(self._look_after)
        super().tick()

    def _attempt(self, work: Callable[[], bool]) -> bool:
        try:
            return work()
        except Exception as error:
            self._fail(error)
            return False

    def _fail(self, error: Exception) -> None:
        """Go back to the last commit."""
        self._close()
        cause = str(error) if isinstance(error, Fatal) else f"{self._folder}: {error}"
        if is_damage(error):
            _log.warning("%s; it is set aside, and built again", cause, extra=event("history_rebuild"))
            try:
                set_aside(self._folder)
                return
            except OSError as failure:
                cause = f"{cause}, and it cannot be set aside: {failure}"
        if cause != self._error:
            _log.error("the history store has stopped: %s", cause, extra=event("history_failed"))
        self._error, self._retry_at = cause, self._clock.seconds() + _RETRY_SECONDS

    def _close(self) -> None:
        if self._database is not None:
            self._database.close()
        self._database = self._follower = self._pruning = self._commit_at = None
        self._complete_until = 0

    def _open(self) -> Database:
        if self._database is None:
            self._database = Database(self._folder)
            self._complete_until = self._database.progress.timestamp
        return self._database

    def _look_after(self) -> bool:
        if self._database is not None and not self._database.is_in_place():
            _log.warning("%s has gone, and is built again", self._database.path, extra=event("history_rebuild"))
            self._close()
        if len(self.links[SCHEDULER].unconfirmed) < _MAX_UNCONFIRMED:
            self.send(SCHEDULER, self._status())
        if self._follower is not None:
            self._check_room()
        return False

    def _status(self) -> HistoryStatus:
        if (database := self._database) is not None:
            progress = database.progress
            self._last_status = HistoryStatus(
                progress.position, progress.checkpoint, progress.complete_since, self._complete_until, database.size()
            )
        return replace(self._last_status, error=self._error)

    def _check_room(self) -> None:
        """The journal may be on the same disk, and a full one would stop the engine."""
        if shutil.disk_usage(self._folder).free < (least := self._settings.min_free_bytes):
            raise Fatal(f"the disk of {self._folder} has less than history.min_free_bytes ({least}) free")

    def _follow(self) -> bool:
        settled, now = self._settled, self._clock.seconds()
        if settled is None or now < self._retry_at:
            return False
        database = self._open()
        if self._follower is None:
            self._check_room()
            self._follower, self._outages = Follower(database, self._journal, settled.position), settled.outages
        follower = self._follower
        if settled.outages != self._outages:
            follower.replay.outages, self._outages = Outages.read(self._journal.disk), settled.outages
        stored, stop_at = database.progress.position, self._clock.seconds() + self._turn_seconds
        while follower.position < settled.position and self._clock.seconds() < stop_at:
            follower.step()
        follower.store_rows()
        is_behind = follower.position < settled.position
        if self._error is not None and (database.progress.position > stored or not is_behind):
            _log.info("the history store runs again", extra=event("history_resumed"))
            self._error = None
        if follower.has_reached_rows:
            self._note_progress(database, follower, settled)
        has_pruned = follower.has_reached_rows and self._prune(database, settled.timestamp)
        if self._commit_at is None and (has_pruned or database.progress.position > stored):
            self._commit_at = now + _COMMIT_SECONDS
        if self._commit_at is not None and (now >= self._commit_at or follower.uncommitted_rows >= _COMMIT_ROWS):
            follower.commit()
            self._commit_at = None
        return is_behind or has_pruned

    def _note_progress(self, database: Database, follower: Follower, settled: Settled) -> None:
        while self._goals and self._goals[0][0] <= follower.position:
            self._goals.popleft()
        is_current = settled.is_last and follower.position == settled.position
        until = settled.timestamp if is_current else database.progress.timestamp
        # An expiry that has fallen due is stamped with its own time, although its entry is still to come.
        book_set, out_of_service = follower.replay.book_set, follower.replay.outages.current
        due = next((symbol for symbol in book_set.due(until) if symbol not in out_of_service), None)
        until = until if due is None else book_set.books[due].deadline()
        # Only a clock that was set back takes back what has been said.
        self._complete_until = min(max(until, self._complete_until), settled.timestamp)

    def _prune(self, database: Database, timestamp: int) -> bool:
        """Delete some of what is too old. True if there may be more."""
        days, now = self._settings.keep_days, self._clock.seconds()
        if self._pruning is None:
            if days is None or now < self._prune_at:
                return False
            self._pruning, self._prune_at = _pruning(database, timestamp - days * DAY_US), now + _PRUNE_SECONDS
        for _ in self._pruning:
            if self._clock.seconds() >= now + _TURN_SECONDS:
                return True
        self._pruning = None
        return True

    def _answer_queries(self) -> bool:
        """True if it had no time for them all."""
        now, follower = self._clock.seconds(), self._follower
        is_late = self._error is not None or (bool(self._goals) and now - self._goals[0][1] >= PATIENCE_SECONDS)
        reached = follower.position if follower is not None and follower.has_reached_rows else -1
        for _ in range(len(self._queries)):
            if self._clock.seconds() >= now + _TURN_SECONDS:
                return True
            query = self._queries.popleft()
            if is_late or query.position <= reached:
                self.send(SCHEDULER, HistoryAnswer(query.number, self._result(query)))
            else:
                self._queries.append(query)
        return False

    def _result(self, query: HistoryQuery) -> bytes:
        command, follower = decode_command(query.command), self._follower
        try:
            database = self._open()
            if command.op != "ticker":
                rows = stored_rows(database, command, query.account.decode())
            elif follower is not None and follower.has_reached_rows:
                rows = tickers(database, follower.replay.book_set.books, command.symbol, query.timestamp)
            else:
                return (_CATCHING_UP if self._error is None else _STOPPED)._as_json()
        except Exception as error:
            self._fail(error)
            return (_CATCHING_UP if is_damage(error) else _STOPPED)._as_json()
        is_pruned = command.interval in (None, "1s")
        since = database.progress.complete_since if is_pruned else database.progress.starts_at
        return history_result(command, rows, Coverage("store", since, self._complete_until))


def _pruning(database: Database, before: int) -> Iterator[None]:
    database.progress.pruned_before = max(database.progress.pruned_before, before)
    for table in (database.fills, database.orders):
        while table.delete_some(before):
            yield
    yield from database.candles.delete_seconds(before)
