"""The scheduler's side of the history store: says how far it may read, and passes queries to it."""

from collections import Counter, deque
from itertools import count
from typing import NamedTuple

from ..protocol.commands.parsed_frame import too_many_results
from ..protocol.limits import MAX_QUERY_BYTES
from ..protocol.refusal import Refusal
from ..runtime.clock import Clock
from ..runtime.messages import HISTORY, AnyMessage, HistoryAnswer, HistoryQuery, HistoryStatus, Settled
from ..runtime.node import Node
from .monitoring.status import StatusReport
from .routing.dispatch import Dispatch
from .routing.frame import Frame
from .store import Store

# Their frames wait in the gateway's window, which they must never fill.
MAX_WAITING_QUERIES, MAX_WAITING_FOR_AN_ACCOUNT = 4000, 1000
QUERY_TIMEOUT_SECONDS = 10.0
# A process that has confirmed none of this many messages is told no more until it does.
_MAX_UNCONFIRMED = 50
_TOO_MANY = Refusal("overloaded", "too many history queries are waiting; send this again")._as_json()
_TIMED_OUT = Refusal("overloaded", "the history store is not answering; send this again")._as_json()


class _Waiting(NamedTuple):
    frame: Frame
    part: int
    number: int
    since: float


class HistoryLink:
    """Each sender's account has one query at the store at a time, so that accounts take turns."""

    def __init__(self, node: Node, clock: Clock, store: Store, dispatch: Dispatch, report: StatusReport) -> None:
        self._node, self._clock, self._store, self._dispatch, self._report = node, clock, store, dispatch, report
        # Whether `step` has anything to do.
        self.has_work = False
        self._waiting: dict[bytes, deque[_Waiting]] = {}
        self._count = 0
        self._numbers = count()
        # The accounts whose first query has yet to be sent, and by number those whose has been.
        self._unsent: dict[bytes, None] = {}
        self._sent: dict[int, bytes] = {}
        # For each journaled frame, how many of its parts wait here.
        self._parts_at: Counter[int] = Counter()
        # The last position that the store has been told of, and the last that a query waits for.
        self._told = self._wanted = 0
        self._is_tick = False
        # By process. A cluster has one on each node, so that the next leader's is not far behind.
        self._statuses: dict[str, HistoryStatus] = {}
        dispatch.ask_history = self._ask

    def meet(self, peer: str) -> None:
        self.has_work = self._is_tick = True
        if peer == HISTORY:
            self._sent.clear()
            self._unsent = dict.fromkeys(self._waiting)

    def take(self, sender: str, message: AnyMessage) -> None:
        if isinstance(message, HistoryStatus):
            self._statuses[sender] = message
        elif isinstance(message, HistoryAnswer) and message.number in self._sent:
            self._finish(self._sent[message.number], message.result)

    def tick(self) -> None:
        self.has_work = self._is_tick = True
        too_early = self._clock.seconds() - QUERY_TIMEOUT_SECONDS
        for account in list(self._waiting):
            while account in self._waiting and self._waiting[account][0].since < too_early:
                self._finish(account, _TIMED_OUT)

    def step(self) -> None:
        """Every frame that is safe must have been started."""
        settled = self._settled()
        if self._is_tick:
            for name in self._processes():
                if (link := self._node.links.get(name)) is not None and len(link.unconfirmed) < _MAX_UNCONFIRMED:
                    self._node.send(name, settled)
        elif self._unsent or settled.position > self._told:
            self._node.send(HISTORY, settled)
        for account in self._unsent:
            frame, part, number, _ = self._waiting[account][0]
            command = frame.entry.batch.parts[part].data
            self._node.send(HISTORY, HistoryQuery(number, command, account, frame.position, frame.entry.timestamp))
            self._sent[number], self._wanted = account, max(self._wanted, frame.position)
        self._unsent.clear()
        self._told, self._is_tick = settled.position, False
        self.has_work = bool(self._sent) and self._told < self._wanted

    def needs_journal_after(self) -> int:
        return min(self._statuses.get(name, HistoryStatus()).checkpoint for name in self._processes())

    def status(self) -> dict[str, object]:
        own, *standbys = map(self._status_of, self._processes())
        return own | ({"standbys": standbys} if self._store.is_shared else {})

    def _processes(self) -> list[str]:
        return [HISTORY, *(name for name in self._report.processes if name.startswith(f"{HISTORY}-"))]

    def _status_of(self, name: str) -> dict[str, object]:
        status = self._statuses.get(name, HistoryStatus())
        lag, until = max(self._store.journal.safe - status.position, 0), status.complete_until
        lag_seconds = 0.0 if not lag else round(max(self._clock.timestamp() - until, 0) / 1e6, 3) if until else None
        return {
            **self._report.process(name),
            "position": status.position,
            "lag": lag,
            "lag_seconds": lag_seconds,
            "complete_since": status.complete_since,
            "complete_until": until,
            "size_bytes": status.size,
            "error": "its process is down" if name in self._report.down else status.error,
        }

    def _settled(self) -> Settled:
        """An entry that the shards have not finished may yet crash its book, and so be set aside."""
        store = self._store
        position = store.journal.safe
        for frame in self._dispatch.frames.values():
            if frame.waiting > self._parts_at[frame.position]:
                position = min(position, frame.position - 1)
                break
        # A leader that has lost its lease cannot know that no other has written since.
        is_last = position == store.journal.last and not (store.is_shared and self._report.cluster_trouble())
        outages = len(store.outages.records), len(store.outages.current)
        return Settled(position, is_last, self._clock.timestamp(), outages)

    def _ask(self, frame: Frame, part: int) -> None:
        account = frame.entry.batch.account
        if self._count >= MAX_WAITING_QUERIES or len(self._waiting.get(account, ())) >= MAX_WAITING_FOR_AN_ACCOUNT:
            self._dispatch.finish_part(frame, part, _TOO_MANY)
            return
        if account not in self._waiting:
            self._waiting[account], self._unsent[account], self.has_work = deque(), None, True
        self._waiting[account].append(_Waiting(frame, part, next(self._numbers), self._clock.seconds()))
        self._count += 1
        if frame.is_journaled:
            self._parts_at[frame.position] += 1

    def _finish(self, account: bytes, result: bytes) -> None:
        """Answer the account's first query, and any that its frame then has no room for."""
        queue = self._waiting[account]
        self._answer(queue.popleft(), result)
        while queue and queue[0].frame.query_bytes > MAX_QUERY_BYTES:
            self._answer(queue.popleft(), too_many_results()._as_json())
        if queue:
            self._unsent[account], self.has_work = None, True
        else:
            del self._waiting[account]
            self._unsent.pop(account, None)

    def _answer(self, query: _Waiting, result: bytes) -> None:
        frame = query.frame
        self._sent.pop(query.number, None)
        self._count -= 1
        if frame.is_journaled:
            self._parts_at[frame.position] -= 1
            if not self._parts_at[frame.position]:
                del self._parts_at[frame.position]
        self._dispatch.finish_part(frame, query.part, result)
