"""The scheduler process: the one place where frames get their order, their time and their place in the journal."""

import logging
from collections.abc import Callable
from functools import cache
from heapq import nsmallest

from .. import COMPILED, __version__
from ..protocol.commands.command import Command, encode_command
from ..protocol.commands.parsed_frame import (
    ARRAY,
    FOR_EVERY_BOOK,
    ParsedFrame,
    Part,
    part_of,
)
from ..registry.directory import Directory
from ..registry.instrument import Instruments
from ..runtime import messages
from ..runtime.clock import Clock
from ..runtime.log_events import event
from ..runtime.messages import ADAPTERS, GATEWAY, HISTORY, SCHEDULER, AnyMessage, Beat, Handover, shard_name
from ..runtime.node import Node, Transport
from ..storage.jobs import owner_mark
from ..storage.journal import ends_early
from ..storage.snapshot import Manifest
from .admission.admission import Admission
from .admission.frame_limits import room_for_books
from .admission.sessions import IDLE_MICROSECONDS, Sessions
from .control import Control, MonitorSettings
from .engine_clock import EngineClock
from .history import HistoryLink
from .listings import Listings
from .recovery.repairs import Repairs
from .recovery.restart import Recovery
from .recovery.snapshots import Snapshots
from .routing.dispatch import Dispatch
from .store import Store

_log = logging.getLogger(__name__)
# Of the day orders that closes have left, over all books. That many hold a shard up for some tens of milliseconds.
_EXPIRIES_A_TICK = 20_000
_SUSPENDED_SHOWN = 1000


class Restart(Exception):
    """The scheduler must start again from the disk."""


class Scheduler(Node):
    def __init__(
        self,
        incarnation: int,
        transport: Transport,
        clock: Clock,
        store: Store,
        monitor_settings: MonitorSettings | None = None,
        handover: Handover | None = None,
        *,
        has_history: bool = False,
        instruments: Instruments | None = None,
        is_listed_only: bool = False,
    ) -> None:
        super().__init__(SCHEDULER, incarnation, transport)
        handover = self._handover = handover or Handover()
        clock = self._clock = EngineClock(clock, handover.clock_offset)
        self._store = store
        self._journal = store.journal
        self._outages = store.outages
        if self._journal.last < handover.position:
            raise ends_early(self._journal.path, self._journal.last, handover.position)
        base = store.base
        self.directory = Directory(store.placement)
        for symbol, group in base.groups.items():
            self.directory.add(symbol, group)
        self._sessions = Sessions(base.sessions)
        base.sessions = []
        self._dispatch = Dispatch(self, self.directory, store, self._sessions)
        self.router = self._dispatch.router
        self._control = Control(
            self,
            clock,
            self.directory,
            self._dispatch,
            store.place,
            self._own_status,
            monitor_settings or MonitorSettings(),
        )
        self._repairs = Repairs(store, self.directory, self.router, clock, self._append_own)
        self._control.ops |= {"accept_clock": self._accept_clock, "repair": self._repairs.run}
        self._monitor = self._control.monitor
        self._snapshots = Snapshots(self, self.router, clock, store)
        self._recovery: Recovery | None = Recovery(self._journal, base, self._dispatch, self._sessions)
        self._admission = Admission(
            incarnation,
            clock,
            store,
            self._sessions,
            self._dispatch,
            self._control,
            self._repairs,
            self.directory,
            is_listed_only,
        )
        self._commit_queue = self._admission.commit_queue
        self._control.report.stuck_seconds = self._admission.stalls.stuck_seconds
        self._listings = None if instruments is None else Listings(store, instruments)
        self._admission.is_paused = self._listings is not None
        self._is_listed_only = is_listed_only
        self._history = HistoryLink(self, clock, store, self._dispatch, self._control.report) if has_history else None
        if self._history is not None:
            self._snapshots.needs_journal_after = self._history.needs_journal_after
        # For each book, the position of the last entry that was made to wake it.
        self._woken_at: dict[str, int] = {}
        self.call(GATEWAY)
        for shard in self.router.shards():
            self.call(shard_name(shard))

    @property
    def is_ready(self) -> bool:
        return self._recovery is None and self._listings is None and bool(self._control.report.processes)

    def beat(self, pid: int) -> Beat:
        # Until the journal has been read, what the last scheduler handed over still stands.
        handover = self._handover
        if self._recovery is None:
            handover = Handover(self._journal.safe, self._clock.offset, (self._journal.last, self._clock.timestamp()))
        return Beat(
            pid, self.is_ready, shards=self.router.shards(), handover=handover, traced_crashes=self._repairs.traced
        )

    def greet(self, peer: str) -> None:
        if peer == GATEWAY:
            self._admission.meet_gateway()
            self._dispatch.meet_gateway()
            self._monitor.meet_gateway()
            return
        if peer.startswith(HISTORY):
            if self._history is not None:
                self._history.meet(peer)
            return
        self._start_shard(_shard_of(peer))

    def handle(self, sender: str, message: AnyMessage) -> None:
        if type(message) is messages.Done:
            self.router.finish(_shard_of(sender), message)
            return
        match message:
            case messages.ParsedRound():
                self._admission.take_round(message)
            case messages.Interest():
                self._dispatch.set_interest(message)
            case messages.Backlog():
                self._admission.stalls.is_backlog_full = message.is_full
            case messages.Confirm():
                self.send(GATEWAY, message)
            case messages.Hello():
                self._hello(message)
            case messages.Chunk():
                self.router.migration.receive(message)
            case messages.Given():
                self.router.finish_fetching()
            case messages.Unpacked():
                self.router.migration.note_unpacked(message.group_move)
            case messages.Saved():
                self._snapshots.saved(message, self._control.report.label(sender))
            case messages.Due():
                self._wake(message.symbols)
            case messages.Usage():
                self._monitor.take(_shard_of(sender), message)
            case messages.Timed():
                self._monitor.record(message.timings)
            case messages.Crashed():
                self._repairs.take_out(_shard_of(sender), message, is_replay=self._recovery is not None)
                self._start_shard(_shard_of(sender))
            case messages.Unloadable():
                raise Restart(f"{self._control.report.label(sender)} cannot load its books: {message.cause}")
            case messages.Roster():
                self._control.report.processes = message.processes
                self._control.report.down = message.down
                self._control.report.cluster = message.cluster
                self._control.report.disk = message.disk
                if message.cluster is not None and self._recovery is None and self._store.trouble is None:
                    self._control.follow_nodes(message.cluster.shards)
            case messages.HistoryAnswer() | messages.HistoryStatus() if self._history is not None:
                self._history.take(sender, message)
            case messages.Stop():
                self._admission.is_stopping = self._snapshots.is_stopping = True

    def flush(self) -> bool:
        has_more = self._recover()
        self._admission.admit_in_sequence()
        # Replies and jobs that are ready need not wait for the disk.
        self._commit_queue.release()
        self.send_out()
        self._journal.commit(is_idle=self._dispatch.is_nearly_idle, before_waiting=self._run_ahead)
        self._commit_queue.release()
        has_more |= self._dispatch.step() or self._admission.can_admit()
        if self._recovery is None:
            self._keep_snapshots()
            if self._history is not None and self._history.has_work:
                self._history.step()
            if self._listings is not None and self._listings.finish():
                self._listings, self._admission.is_paused, has_more = None, False, True
            if changes := self._dispatch.holds.take_changes():
                self._commit_queue.hold_answer(self._admission.gateway, messages.BalanceChanges(changes))
                self._commit_queue.release()
        else:
            has_more |= not self._dispatch.frames and self._can_recover()
        self.send_out()
        return has_more

    def tick(self) -> None:
        if self._recovery is None and not self._admission.is_stopping:
            self._report_progress()
            self._keep_time()
            for account, session in self._sessions.silent(self._clock.seconds()):
                # The orders of a frame that still waits for funds must not outlast the cancel.
                if self._dispatch.has_room() and (account, session) not in self._dispatch.senders.by_key:
                    self._cancel_silent(account, session)
            self._sessions.expire(self._clock.timestamp())
            self._control.tick()
            self._snapshots.tick()
            if self._history is not None:
                self._history.tick()
            self._admission.stalls.tick(self._clock.seconds())
            self._admission.open_queries.prune(self.links[GATEWAY])
        super().tick()

    # Recovery

    def _hello(self, hello: messages.Hello) -> None:
        self._admission.gateway = self.links[GATEWAY].peer_incarnation
        if self._recovery is None:
            self._report_progress()
        else:
            recovery = self._recovery
            recovery.gateway, recovery.unanswered, recovery.found = (
                self._admission.gateway,
                set(hello.unanswered),
                set(),
            )

    def _start_shard(self, shard: int) -> None:
        self._snapshots.abandon()
        self._monitor.lose_shard(shard)
        self.router.start_shard(shard)

    def _can_recover(self) -> bool:
        return bool(self._admission.gateway) and all(map(self.router.is_up, self.router.shards()))

    def _recover(self) -> bool:
        recovery = self._recovery
        if recovery is None or not self._can_recover():
            return False
        if not recovery.step():
            return recovery.can_step
        if replayed := self._journal.last - self.router.base.position:
            _log.info("replayed %d frames of the journal", replayed, extra=event("recovered", frames=replayed))
        self._recovery = None
        self.router.on_rebuilt = self._resume_shard
        for shard in self.router.shards():
            self._monitor.start_shard(shard)
        self._admission.recovered = recovery.found
        position, timestamp = self._handover.latest
        was_set_back = self._journal.last > position and recovery.timestamp < timestamp
        self._clock.resume(recovery.timestamp, was_set_back=was_set_back)
        if len(self._sessions) and (idle := self._clock.timestamp() - recovery.timestamp) > IDLE_MICROSECONDS:
            _log.warning("by the clock the last entry is %d hours old, so all sessions are forgotten", idle // 3.6e9)
        self._repairs.resume()
        self._admission.resume_recovered()
        if self._listings is not None:
            room = room_for_books(len(self.router.routes), len(self.directory.delisted), None)
            self._listings.begin(self._admission.own_frame, self.router.routes, room)
        self._sessions.hear_all(self._clock.seconds())
        self._report_progress()
        return False

    def _resume_shard(self, shard: int) -> None:
        books = len(self.router.books_on(shard))
        _log.info("shard %d is up, with %d books", shard, books, extra=event("rebuilt", shard=shard, books=books))
        self._monitor.start_shard(shard)

    def _report_progress(self) -> None:
        link = self.links[GATEWAY]
        # A gateway that has stopped reading gets one report, not a growing pile of them.
        if self._admission.gateway and not any(isinstance(each, messages.Progress) for each in link.unconfirmed):
            self.send(GATEWAY, self._admission.progress())

    def _run_ahead(self) -> None:
        """The shards match during a sync that this thread waits for, and their results wait in its sockets."""
        # A refusal for a book that is out of service would need no shard, and so go out before the sync.
        if not self._outages.current:
            self._commit_queue.run_ahead()
        self.send_out()

    # The scheduler's own frames

    def _append_own(self, batch: ParsedFrame) -> int:
        return self._admission.append_own(batch)

    def _keep_time(self) -> None:
        self._clock.check()
        now = messages.Now(self._clock.timestamp(), self._clock.offset)
        adapters = (name for name in ADAPTERS if name in self._control.report.processes)
        for name in (GATEWAY, *adapters, *map(shard_name, self.router.shards())):
            self.post(name, now)

    def _accept_clock(self, command: Command) -> dict[str, object]:
        was, step = self._clock.timestamp(), self._clock.accept()
        if step:
            self._sessions.shift(step)
            back = Part(FOR_EVERY_BOOK, "", encode_command(Command("clock_back", timestamp=was)), 1)
            self._admission.append_own(ParsedFrame(ARRAY, [back] if step < 0 else []), clock_step=step)
            # The supervisor must not hear of the new time before the journal has it.
            self._journal.settle()
        return {"timestamp": self._clock.timestamp(), "step_us": step}

    def _wake(self, symbols: list[str]) -> None:
        # Other work may be only queries, which move no clock. So a book is passed over only while it is being woken.
        routes = (self.router.routes.get(symbol) for symbol in symbols if symbol not in self._outages.current)
        due = [route.symbol for route in routes if route and route.position >= self._woken_at.get(route.symbol, 0)]
        if due and self._recovery is None and not self._admission.is_stopping:
            position = self._append_own(
                ParsedFrame(ARRAY, [part_of(Command("clock", limit=max(_EXPIRIES_A_TICK // len(due), 20)), due)])
            )
            self._woken_at |= dict.fromkeys(due, position)

    def _cancel_silent(self, account: bytes, session: str) -> None:
        self._sessions.unguard((account, session))
        command = Command("cancel_owned", owner=owner_mark(account, session).decode())
        batch = ParsedFrame(ARRAY, [Part(FOR_EVERY_BOOK, "", encode_command(command), 1)], account=account)
        self._admission.append_own(batch, silenced=session)

    # Snapshots and status

    def _keep_snapshots(self) -> None:
        snapshots = self._snapshots
        if snapshots.is_due() and self.router.is_steady and self._store.trouble is None:
            self._journal.settle()
            self._commit_queue.release()
            if self.router.is_steady:
                snapshots.begin(self._clock.timestamp(), self._freeze())
        snapshots.step(next(iter(self._dispatch.frames), None))
        if self._admission.is_stopping and not snapshots.has_news and snapshots.is_tidy:
            self._journal.settle()
            self.is_finished = True

    def _freeze(self) -> Callable[[Manifest], None]:
        sessions, position = self._sessions.freeze(), self._journal.last
        accounts, splits = self._dispatch.holds.freeze(position), self._dispatch.freeze_splits(position)

        def fill_in(manifest: Manifest) -> None:
            manifest.sessions, manifest.accounts, manifest.splits = sessions(), accounts(), splits()

        return fill_in

    def _own_status(self) -> dict[str, object]:
        journal = self._journal
        return {
            "version": __version__,
            "compiled": COMPILED,
            "sessions": len(self._sessions),
            "listed_only": self._is_listed_only,
            "suspended": [
                each.decode() for each in nsmallest(_SUSPENDED_SHOWN, self._dispatch.holds.clearinghouse.suspended)
            ],
            "clock": self._clock.status(),
            "out_of_service": sorted(self._outages.current),
            **self._control.report.cluster_status(self._store.status()),
            **({} if self._history is None else {"history": self._history.status()}),
            "journal": {
                "mode": self._store.settings.journal,
                "position": journal.last,
                "lag": journal.last - journal.safe,
                "snapshot_position": self.router.base.position,
                "snapshot_error": self._snapshots.error,
            },
        }


@cache
def _shard_of(name: str) -> int:
    return int(name.rpartition("-")[2])
