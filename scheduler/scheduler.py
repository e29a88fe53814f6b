"""The scheduler process: the one place where frames get their order, their time and their place in the journal."""

import logging
from collections import deque
from functools import cache

from .. import COMPILED, __version__
from ..protocol.commands.command import Command, decode_command, encode_command
from ..protocol.commands.parsed_frame import (
    ANSWERED,
    ARRAY,
    FOR_BOOKS,
    FOR_ENGINE,
    FOR_EVERY_BOOK,
    ParsedFrame,
    Part,
    part_of,
)
from ..protocol.envelope import Envelope
from ..protocol.limits import MAX_SYMBOLS
from ..protocol.refusal import Refusal
from ..protocol.roles import Grant
from ..protocol.rules import CURRENT_RULES
from ..registry.directory import Directory
from ..runtime import messages
from ..runtime.clock import Clock
from ..runtime.log_events import event
from ..runtime.messages import ADAPTERS, GATEWAY, SCHEDULER, AnyMessage, Beat, Handover, Parsed, shard_name
from ..runtime.node import Node, Transport
from ..storage.jobs import owner_mark
from ..storage.journal import ends_early
from ..storage.segment import Entry
from .admission.commit_queue import CommitQueue
from .admission.frame_limits import refuse_excess, refuse_new_books
from .admission.open_queries import OpenQueries
from .admission.rate_limit import RateLimits
from .admission.sessions import IDLE_MICROSECONDS, Sessions
from .admission.stalls import MAX_JOBS_IN_A_STALL, MAX_WAITING_REPEATS, STALLED, STILL_UNDER_WAY, Stalls
from .control import Control, MonitorSettings, changes_nothing, may_move_books
from .engine_clock import EngineClock
from .recovery.repairs import Repairs
from .recovery.restart import Recovery
from .recovery.snapshots import Snapshots
from .routing.dispatch import Dispatch
from .routing.frame import Frame
from .routing.lean_replies import first_answer, repeated_answer
from .store import Store

_log = logging.getLogger(__name__)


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
        self._rate_limits = RateLimits()
        self._dispatch = Dispatch(self, self.directory, store, self._sessions)
        self.router = self._dispatch.router
        self._stalls = Stalls(self.router)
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
        # The gateway's incarnation once it has said hello, the round that is next, and those that came before it.
        self._gateway = 0
        self._sequence = 0
        self._early: dict[int, list[Parsed]] = {}
        # The frames of earlier rounds that have yet to be admitted.
        self._next: deque[Parsed] = deque()
        self._recovered: set[int] = set()
        self._open_queries = OpenQueries()
        self._commit_queue = CommitQueue(self._journal, self._dispatch, self._monitor)
        # For each book, the position of the last entry that was made to wake it.
        self._woken_at: dict[str, int] = {}
        self._is_stopping = False
        self.call(GATEWAY)
        for shard in self.router.shards():
            self.call(shard_name(shard))

    @property
    def is_ready(self) -> bool:
        return self._recovery is None and bool(self._control.report.processes)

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
            self._gateway = self._sequence = 0
            self._early.clear()
            self._next.clear()
            self._recovered.clear()
            self._open_queries.frames.clear()
            self._dispatch.meet_gateway()
            self._monitor.meet_gateway()
            return
        self._start_shard(_shard_of(peer))

    def handle(self, sender: str, message: AnyMessage) -> None:
        match message:
            case messages.Done():
                self.router.finish(_shard_of(sender), message)
            case messages.ParsedRound():
                self._take_round(message)
            case messages.Interest():
                self._dispatch.set_interest(message)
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
                self._snapshots.saved(message)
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
                raise Restart(message.cause)
            case messages.Roster():
                self._control.report.processes = message.processes
                self._control.report.down = message.down
                self._control.report.cluster = message.cluster
            case messages.Stop():
                self._is_stopping = self._snapshots.is_stopping = True

    def flush(self) -> bool:
        has_more = self._recover()
        if self._next:
            self._admit_in_sequence()
        # Replies and jobs that are ready need not wait for the disk.
        self._commit_queue.release()
        super().flush()
        self._journal.commit(is_idle=self._dispatch.is_nearly_idle, before_waiting=self._run_ahead)
        self._commit_queue.release()
        has_more |= self._dispatch.step() or (bool(self._next) and self._can_admit())
        if self._recovery is None:
            self._keep_snapshots()
        else:
            has_more |= not self._dispatch.frames and self._can_recover()
        super().flush()
        return has_more

    def tick(self) -> None:
        if self._recovery is None and not self._is_stopping:
            self._report_progress()
            self._keep_time()
            for account, session in self._sessions.silent(self._clock.seconds()):
                if self._dispatch.has_room:
                    self._cancel_silent(account, session)
            self._sessions.expire(self._clock.timestamp())
            self._control.tick()
            self._snapshots.tick()
            self._stalls.tick(self._clock.seconds())
            self._open_queries.prune(self.links[GATEWAY])
        super().tick()

    # Recovery

    def _hello(self, hello: messages.Hello) -> None:
        self._gateway = self.links[GATEWAY].peer_incarnation
        if self._recovery is None:
            self._report_progress()
        else:
            recovery = self._recovery
            recovery.gateway, recovery.unanswered, recovery.found = self._gateway, set(hello.unanswered), set()

    def _start_shard(self, shard: int) -> None:
        self._snapshots.abandon()
        self._monitor.lose_shard(shard)
        self.router.start_shard(shard)

    def _can_recover(self) -> bool:
        return bool(self._gateway) and all(map(self.router.is_up, self.router.shards()))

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
        self._recovered = recovery.found
        position, timestamp = self._handover.latest
        was_set_back = self._journal.last > position and recovery.timestamp < timestamp
        self._clock.resume(recovery.timestamp, was_set_back=was_set_back)
        if len(self._sessions) and (idle := self._clock.timestamp() - recovery.timestamp) > IDLE_MICROSECONDS:
            _log.warning("by the clock the last entry is %d hours old, so all sessions are forgotten", idle // 3.6e9)
        self._repairs.resume()
        self._sessions.hear_all(self._clock.seconds())
        self._report_progress()
        return False

    def _resume_shard(self, shard: int) -> None:
        books = len(self.router.books_on(shard))
        _log.info("shard %d is up, with %d books", shard, books, extra=event("rebuilt", shard=shard, books=books))
        self._monitor.start_shard(shard)

    # Admission

    def _report_progress(self) -> None:
        link = self.links[GATEWAY]
        # A gateway that has stopped reading gets one report, not a growing pile of them.
        if self._gateway and not any(isinstance(each, messages.Progress) for each in link.unconfirmed):
            self.send(GATEWAY, messages.Progress(self._sequence, list(self._early)))

    def _can_admit(self) -> bool:
        return self._dispatch.has_room and not self._is_stopping

    def _take_round(self, message: messages.ParsedRound) -> None:
        if message.incarnations == (self._gateway, self.incarnation) and message.sequence >= self._sequence:
            self._early[message.sequence] = message.frames
            self._monitor.record(message.timings)
            while self._sequence in self._early:
                self._next += self._early.pop(self._sequence)
                self._sequence += 1
            self._admit_in_sequence()

    def _admit_in_sequence(self) -> None:
        while self._next and self._can_admit():
            parsed = self._next.popleft()
            if parsed.frame_id in self._recovered:
                self._recovered.remove(parsed.frame_id)
            elif parsed.batch is not None:
                self._admit(parsed, parsed.batch)
            elif parsed.refused is not None:
                self._refuse(parsed, Refusal(parsed.refused.code, parsed.refused.message), parsed.refused.envelope)

    def _admit(self, parsed: Parsed, batch: ParsedFrame) -> None:
        envelope = batch.envelope
        if envelope is not None:
            try:
                earlier = self._sessions.check(batch, envelope)
            except Refusal as refusal:
                self._refuse(parsed, refusal, envelope)
                return
            if earlier is not None:
                self._sessions.hear(batch.account, envelope, self._clock.seconds())
                if earlier.reply is not None:
                    self._commit_queue.hold_answer(self._gateway, repeated_answer(parsed.frame_id, earlier.reply))
                elif (
                    parsed.is_tagged and len(earlier.waiters) >= MAX_WAITING_REPEATS and self._stalls.would_hold(batch)
                ):
                    self._refuse(parsed, STILL_UNDER_WAY, envelope)
                else:
                    earlier.waiters.append((self._gateway, parsed.frame_id))
                return
        if parsed.is_tagged and self._dispatch.jobs_under_way >= MAX_JOBS_IN_A_STALL and self._stalls.would_hold(batch):
            self._refuse(parsed, STALLED, envelope)
            return
        if parsed.grant is not None and self._is_over_limit(parsed, batch, parsed.grant):
            return
        if self._outages.current:
            self._repairs.refuse_legs(batch)
        parts = batch.parts
        sections = parts[0].sections if len(parts) == 1 else sum(part.sections for part in parts)
        if len(self.router.routes) + sections > MAX_SYMBOLS:
            refuse_new_books(batch, self.router.routes)
            parts = batch.parts
        entry = Entry(0, batch, self._gateway, parsed.frame_id)
        if len(parts) == 1 and parts[0].kind == FOR_BOOKS and not parts[0].is_query:
            self._append_in_stream(entry, parsed.stream)
            return
        refuse_excess(batch, self._dispatch.book_count)
        changes, moves = self._answer_for_engine(batch, parsed.grant)
        if changes or envelope is not None or not all(part.kind == ANSWERED or part.is_query for part in parts):
            self._append_in_stream(entry, parsed.stream).awaits_moves = moves
        elif any(part.kind != ANSWERED for part in parts):
            # In a cluster, only the lease or a write shows that no other node has moved the books on.
            if self._store.is_shared and self._control.report.cluster_trouble() is not None:
                self._append_in_stream(entry, parsed.stream)
            else:
                self._open_queries.add(parsed.stream, self._append(entry, is_journaled=False))
        else:
            outputs = [part.data for part in parts]
            answer = first_answer(parsed.frame_id, batch.reply(outputs), batch, outputs)
            if self._store.is_shared:
                # Not behind the journal, since `status` must be able to say why that is stalled.
                self._dispatch.answer(self._gateway, answer)
            else:
                self._commit_queue.hold_answer(self._gateway, answer)

    def _answer_for_engine(self, batch: ParsedFrame, grant: Grant | None) -> tuple[bool, bool]:
        """Run the commands for the engine itself. Returns whether any changed something, and any moves books."""
        changes = moves = False
        for index, part in enumerate(batch.parts):
            if part.kind == FOR_ENGINE and (command := decode_command(part.data)).op != "watch":
                # The journal keeps the answer, since the engine may stand otherwise when it is replayed.
                output = batch.output("", [self._control.run(command, grant)])
                batch.parts[index] = Part(ANSWERED, "", output, 1, is_query=changes_nothing(command))
                changes |= not changes_nothing(command)
                moves |= may_move_books(command)
        return changes, moves

    def _is_over_limit(self, parsed: Parsed, batch: ParsedFrame, grant: Grant) -> bool:
        """If so, the whole frame has been refused."""
        if grant.rate_limit is None:
            return False
        refusal = self._rate_limits.spend(grant.key_id, grant.rate_limit, batch, self._clock.seconds())
        if refusal is None:
            return False
        if batch.envelope is None:
            self._reply(parsed, batch.reply([batch.refused(part, refusal).data for part in batch.parts]))
        else:
            self._refuse(parsed, refusal, batch.envelope)
        return True

    def _append_in_stream(self, entry: Entry, stream: int) -> Frame:
        for query in self._open_queries.frames.pop(stream, ()):
            # It is answered as it first ran. This copy is for the next scheduler, in case that answer is lost.
            self._append(Entry(0, query.entry.batch, self._gateway, query.entry.frame_id), is_told=False)
        return self._append(entry)

    def _append(self, entry: Entry, is_journaled: bool = True, is_told: bool = True) -> Frame:
        entry.timestamp = self._clock.timestamp()
        entry.rules = CURRENT_RULES
        batch, slot = entry.batch, None
        if batch.envelope is not None:
            slot = self._sessions.use(batch, batch.envelope, entry.timestamp, self._clock.seconds())
        position = self._journal.append(entry) if is_journaled else self._journal.last
        frame = Frame(position, entry, slot, is_journaled, is_told)
        self._dispatch.expect(frame)
        self._commit_queue.hold_frame(frame)
        return frame

    def _refuse(self, parsed: Parsed, refusal: Refusal, envelope: Envelope | None) -> None:
        if envelope is None:
            self._reply(parsed, refusal._as_json())
        else:
            account = b"default" if parsed.grant is None else parsed.grant.account
            next_seq = self._sessions.hear(account, envelope, self._clock.seconds())
            if self._store.is_shared:
                # Only a write shows that no other scheduler has moved the session on.
                self._append_own(ParsedFrame(ARRAY, []))
            self._reply(parsed, refusal._as_json(session=envelope.session, seq=envelope.seq, next_seq=next_seq))

    def _reply(self, parsed: Parsed, reply: bytes) -> None:
        self._commit_queue.hold_answer(self._gateway, messages.Answer(parsed.frame_id, reply))

    def _run_ahead(self) -> None:
        """The shards match during a sync that this thread waits for, and their results wait in its sockets."""
        # A refusal for a book that is out of service would need no shard, and so go out before the sync.
        if not self._outages.current:
            self._commit_queue.run_ahead()
        super().flush()

    # The scheduler's own frames

    def _append_own(self, batch: ParsedFrame) -> int:
        return self._append(Entry(0, batch, self._gateway)).position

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
            self._append(Entry(0, ParsedFrame(ARRAY, [back] if step < 0 else []), self._gateway, clock_step=step))
            # The supervisor must not hear of the new time before the journal has it.
            self._journal.settle()
        return {"timestamp": self._clock.timestamp(), "step_us": step}

    def _wake(self, symbols: list[str]) -> None:
        # Other work may be only queries, which move no clock. So a book is passed over only while it is being woken.
        routes = (self.router.routes.get(symbol) for symbol in symbols if symbol not in self._outages.current)
        due = [route.symbol for route in routes if route and route.position >= self._woken_at.get(route.symbol, 0)]
        if due and self._recovery is None and not self._is_stopping:
            position = self._append_own(ParsedFrame(ARRAY, [part_of(Command("clock"), due)]))
            self._woken_at |= dict.fromkeys(due, position)

    def _cancel_silent(self, account: bytes, session: str) -> None:
        self._sessions.unguard((account, session))
        command = Command("cancel_owned", owner=owner_mark(account, session).decode())
        batch = ParsedFrame(ARRAY, [Part(FOR_EVERY_BOOK, "", encode_command(command), 1)], account=account)
        self._append(Entry(0, batch, self._gateway, silenced=session))

    # Snapshots and status

    def _keep_snapshots(self) -> None:
        snapshots = self._snapshots
        if snapshots.is_due() and self.router.is_steady and self._store.trouble is None:
            self._journal.settle()
            self._commit_queue.release()
            if self.router.is_steady:
                snapshots.begin(self._clock.timestamp(), self._sessions.freeze())
        snapshots.step(next(iter(self._dispatch.frames), None))
        if self._is_stopping and not snapshots.has_news and snapshots.is_tidy:
            self._journal.settle()
            self.is_finished = True

    def _own_status(self) -> dict[str, object]:
        journal = self._journal
        return {
            "version": __version__,
            "compiled": COMPILED,
            "sessions": len(self._sessions),
            "clock": self._clock.status(),
            "out_of_service": sorted(self._outages.current),
            **self._control.report.cluster_status(self._store.trouble),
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
