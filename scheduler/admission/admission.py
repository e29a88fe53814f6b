"""Takes the gateway's rounds in order, and gives each frame its time and its place in the journal, or its refusal."""

from collections import deque

import msgspec

from ...protocol.commands.command import decode_command
from ...protocol.commands.parsed_frame import (
    ANSWERED,
    ARRAY,
    FOR_BOOKS,
    FOR_ENGINE,
    FOR_HISTORY,
    PACKED,
    ParsedFrame,
    Part,
    put_to_books,
)
from ...protocol.envelope import Envelope
from ...protocol.refusal import Refusal
from ...protocol.roles import Grant, account_for
from ...protocol.rules import CURRENT_RULES
from ...registry.directory import Directory
from ...runtime.clock import Clock
from ...runtime.messages import Answer, Parsed, ParsedRound, Progress
from ...storage.segment import Entry, FrameStep
from ..control import Control, changes_nothing, may_move_books
from ..recovery.repairs import Repairs
from ..routing.dispatch import Dispatch
from ..routing.frame import Frame
from ..routing.lean_replies import first_answer, repeated_answer
from ..routing.split_frame import SplitFrame
from ..store import Store
from .commit_queue import CommitQueue
from .frame_limits import MAX_JOBS_UNDER_WAY, refuse_excess, refuse_new_books, room_for_books
from .open_queries import OpenQueries
from .rate_limit import RateLimits
from .senders import WaitingFrame
from .sessions import Sessions
from .stalls import MAX_JOBS_IN_A_STALL, MAX_WAITING_REPEATS, REPEAT_STALLED, STALLED, STILL_UNDER_WAY, Stalls


class Admission:
    def __init__(
        self,
        incarnation: int,
        clock: Clock,
        store: Store,
        sessions: Sessions,
        dispatch: Dispatch,
        control: Control,
        repairs: Repairs,
        directory: Directory,
        is_listed_only: bool,
    ) -> None:
        self._incarnation = incarnation
        self._clock = clock
        self._store, self._journal, self._outages = store, store.journal, store.outages
        self._sessions = sessions
        self._dispatch = dispatch
        self._control = control
        self._repairs = repairs
        self._holds, self._senders = dispatch.holds, dispatch.senders
        self._table, self._delisted = dispatch.router.table, directory.delisted
        self._is_listed_only = is_listed_only
        self._rate_limits = RateLimits()
        self.open_queries = OpenQueries()
        self.stalls = Stalls(dispatch.router)
        self.commit_queue = CommitQueue(store.journal, dispatch, control.monitor)
        # The gateway's incarnation once it has said hello, the round that is next, and those that came before it.
        self.gateway = self._sequence = 0
        self._early: dict[int, list[Parsed]] = {}
        # The frames of earlier rounds that have yet to be admitted.
        self._next: deque[Parsed] = deque()
        # The gateway's frames that a recovery found in the journal.
        self.recovered: set[int] = set()
        # It is paused while the books take the settings file's instruments, which orders must hold funds by.
        self.is_stopping = self.is_paused = False
        self._timestamp, self._now = 0, 0.0

    def meet_gateway(self) -> None:
        self.gateway = self._sequence = 0
        self._early.clear()
        self._next.clear()
        self.recovered.clear()
        self.open_queries.frames.clear()
        self._senders.meet_gateway()
        self.stalls.is_backlog_full = False

    def progress(self) -> Progress:
        return Progress(self._sequence, list(self._early), self.stalls.is_any or self._senders.has_followers())

    def can_admit(self) -> bool:
        return self._can_take_next() or self._can_resume()

    def _can_take_next(self) -> bool:
        return bool(self._next) and self._has_room() and not self._senders.recovered

    def _can_resume(self) -> bool:
        return self._holds.has_returned and bool(self._senders.waiting) and self._has_room()

    def _has_room(self) -> bool:
        return (self._dispatch.has_room() or self._has_room_in_stall()) and not self.is_stopping and not self.is_paused

    def resume_recovered(self) -> None:
        """Go on with the frames that the last scheduler had taken only some steps of."""
        for split, entry in self._dispatch.splits.values():
            self._senders.wait(WaitingFrame(split, None, entry.gateway, entry.frame_id))
        self._holds.has_returned = True

    def _has_room_in_stall(self) -> bool:
        """The jobs that a stalled shard holds up leave the other shards as many again."""
        return self.stalls.is_any and self._dispatch.jobs_under_way < 2 * MAX_JOBS_UNDER_WAY

    def _is_shed(self, batch: ParsedFrame) -> bool:
        """Whether the frame is for a stalled book, and so much waits already that it would keep the others' out."""
        return (self.stalls.is_backlog_full or not self._dispatch.has_room()) and self.stalls.would_hold(batch)

    def take_round(self, message: ParsedRound) -> None:
        if message.incarnations == (self.gateway, self._incarnation) and message.sequence >= self._sequence:
            self._early[message.sequence] = message.frames
            self._control.monitor.record(message.timings)
            while self._sequence in self._early:
                self._next += self._early.pop(self._sequence)
                self._sequence += 1
            self.admit_in_sequence()

    def admit_in_sequence(self) -> None:
        if self._can_resume():
            self._resume()
        if self._next:
            self._read_clock()
        while self._can_take_next():
            parsed = self._next.popleft()
            if self.recovered and parsed.frame_id in self.recovered:
                self.recovered.remove(parsed.frame_id)
            elif parsed.batch is not None:
                self._admit(parsed, parsed.batch)
            elif parsed.refused is not None:
                self._refuse(parsed, Refusal(parsed.refused.code, parsed.refused.message), parsed.refused.envelope)

    def _admit(self, parsed: Parsed, batch: ParsedFrame) -> None:
        envelope = batch.envelope
        if self._senders.by_key and (ahead := self._senders.find(parsed)) is not None:
            self._follow(ahead, parsed, batch)
            return
        if envelope is not None:
            try:
                earlier = self._sessions.check(batch, envelope)
            except Refusal as refusal:
                self._refuse(parsed, refusal, envelope)
                return
            if earlier is not None:
                self._sessions.hear(batch.account, envelope, self._now)
                if earlier.reply is not None:
                    self.commit_queue.hold_answer(self.gateway, repeated_answer(parsed.frame_id, earlier.reply))
                elif parsed.is_tagged and len(earlier.waiters) >= MAX_WAITING_REPEATS and self.stalls.would_hold(batch):
                    self._refuse(parsed, STILL_UNDER_WAY, envelope)
                elif not parsed.is_tagged and self._is_shed(batch):
                    self._refuse(parsed, REPEAT_STALLED, envelope)
                else:
                    earlier.waiters.append((self.gateway, parsed.frame_id))
                return
        if parsed.is_tagged and self._dispatch.jobs_under_way >= MAX_JOBS_IN_A_STALL and self.stalls.would_hold(batch):
            self._refuse(parsed, STALLED, envelope)
            return
        if self._is_shed(batch):
            self._refuse_commands(parsed, batch, STALLED)
            return
        if parsed.grant is not None and self._is_over_limit(parsed, batch, parsed.grant):
            return
        if self._outages.current:
            self._repairs.refuse_legs(batch)
        parts = batch.parts
        sections = parts[0].sections if len(parts) == 1 else sum([part.sections for part in parts])
        is_trader = parsed.grant is not None and parsed.grant.is_confined
        opened = self._table.opened.get(batch.account, 0) if is_trader else None
        room = room_for_books(len(self._table.routes), len(self._delisted), opened)
        if sections > room:
            refuse_new_books(batch, self._table.routes, room, is_trader)
            parts = batch.parts
        if len(parts) == 1 and parts[0].kind == FOR_BOOKS and not parts[0].is_query:
            if self._holds.concerns(batch):
                self._admit_in_steps(parsed, batch, False, False)
            else:
                self._append_in_stream(Entry(0, batch, self.gateway, parsed.frame_id), parsed.stream)
        else:
            self._admit_parts(parsed, batch)

    def _follow(self, ahead: WaitingFrame, parsed: Parsed, batch: ParsedFrame) -> None:
        """Its sender waits for funds, perhaps a sync for each command, and must not fill the gateway's window."""
        if self.stalls.is_backlog_full:
            # In a session, it may be a copy of the frame that waits.
            repeat = STILL_UNDER_WAY if parsed.is_tagged else REPEAT_STALLED
            self._refuse_commands(parsed, batch, STALLED if batch.envelope is None else repeat)
            return
        self._senders.follow(ahead, (parsed,))
        if batch.envelope is not None:
            self._sessions.hear(batch.account, batch.envelope, self._now)

    def _admit_parts(self, parsed: Parsed, batch: ParsedFrame) -> None:
        """A frame that holds more than orders for named books."""
        parts = batch.parts
        # These promise no place among their connection's later commands, and so never need an entry to keep it.
        only_history = all(part.kind in (ANSWERED, FOR_HISTORY) for part in parts)
        if self._dispatch.ask_history is None:
            parts[:] = [put_to_books(part) if part.kind == FOR_HISTORY else part for part in parts]
        refuse_excess(batch, self._dispatch.book_count)
        changes, moves = self._answer_for_engine(batch, parsed.grant)
        self._read_clock()
        if self._holds.concerns(batch):
            self._admit_in_steps(parsed, batch, changes, moves)
        elif frame := self._enter(parsed, Entry(0, batch, self.gateway, parsed.frame_id), changes, only_history):
            frame.awaits_moves = moves

    def _enter(self, parsed: Parsed, entry: Entry, changes: bool, only_history: bool) -> Frame | None:
        """A frame that changes nothing stays out of the journal. None if it needs no book either."""
        batch, parts = entry.batch, entry.batch.parts
        if changes or batch.envelope is not None or not all(part.kind == ANSWERED or part.is_query for part in parts):
            return self._append_in_stream(entry, parsed.stream)
        if all(part.kind == ANSWERED for part in parts):
            outputs = [part.data for part in parts]
            answer = first_answer(parsed.frame_id, batch.reply(outputs), batch, outputs)
            if not self._store.is_shared or batch.concerns_funds:
                self.commit_queue.hold_answer(self.gateway, answer)
            else:
                # Not behind the journal, since `status` must be able to say why that is stalled.
                self._dispatch.answer(self.gateway, answer)
            return None
        if only_history and self._dispatch.ask_history is not None:
            return self._append(entry, False)
        # In a cluster, only the lease or a write shows that no other node has moved the books on.
        if self._is_in_doubt():
            return self._append_in_stream(entry, parsed.stream)
        frame = self._append(entry, False)
        if not (parsed.is_tagged or only_history):  # A tagged frame's connection has no order among its requests.
            self.open_queries.add(parsed.stream, frame)
        return frame

    def _is_in_doubt(self) -> bool:
        return self._store.is_shared and self._control.report.cluster_trouble() is not None

    def _admit_in_steps(self, parsed: Parsed, batch: ParsedFrame, changes: bool, moves: bool) -> None:
        waiting = WaitingFrame(SplitFrame(batch), parsed, self.gateway, parsed.frame_id)
        waiting.changes, waiting.moves = changes, moves
        if not self._take_step(waiting):
            self._senders.wait(waiting)

    def _resume(self) -> None:
        self._holds.has_returned = False
        self._read_clock()
        for waiting in list(self._senders.waiting):
            if self._senders.is_behind(waiting.keys):
                continue
            if not self._take_step(waiting):
                continue
            self._senders.leave(waiting)
            while waiting.later:
                parsed = waiting.later.popleft()
                assert parsed.batch is not None
                self._admit(parsed, parsed.batch)
                if (ahead := self._senders.find(parsed)) is not None:
                    self._senders.hand_over(waiting, ahead)
                    break

    def _take_step(self, waiting: WaitingFrame) -> bool:
        """Journal as many of the frame's commands as can be decided now. True if that was the last of them."""
        split, holds = waiting.split, self._holds
        holds.take_step(split, self._senders.is_behind(waiting.keys), self._timestamp)
        is_last = split.peek() is None
        if not split.has_step():
            return is_last
        parts, places, reserved = split.cut()
        # If its gateway has died, the step is the scheduler's own, so that a recovery tells the new one of its events.
        frame_id = waiting.frame_id if waiting.gateway == self.gateway else -1
        entry = Entry(0, msgspec.structs.replace(split.batch, parts=parts), self.gateway, frame_id)
        entry.account_changes = holds.changes or None
        if is_last and not split.first and waiting.parsed is not None:
            frame = self._enter(
                waiting.parsed, entry, waiting.changes or bool(holds.changes) or self._is_in_doubt(), False
            )
        else:
            entry.batch.order, entry.step = (
                b"",
                FrameStep(split.first, None if split.first else split.batch, split.taken, places),
            )
            frame = self._append_in_stream(entry, waiting.stream)
            self._dispatch.expect_step(frame, split)
        if frame is not None:
            frame.reserved, frame.awaits_moves = reserved, waiting.moves and is_last
            if holds.moves_funds:
                frame.sender = waiting.keys
                self._senders.begin(waiting.keys)
        if waiting in self._senders.waiting:
            self._senders.send_back(waiting)
        return is_last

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
        refusal = self._rate_limits.spend(grant.key_id, grant.rate_limit, batch, self._now)
        if refusal is not None:
            self._refuse_commands(parsed, batch, refusal)
        return refusal is not None

    def _refuse_commands(self, parsed: Parsed, batch: ParsedFrame, refusal: Refusal) -> None:
        """Outside a session, the reply has the shape of the frame."""
        if batch.envelope is None:
            reply = batch.reply([batch.refused(part, refusal).data for part in batch.parts])
            self.commit_queue.hold_answer(self.gateway, Answer(parsed.frame_id, reply, frames=batch.frames))
        else:
            self._refuse(parsed, refusal, batch.envelope)

    def _append_in_stream(self, entry: Entry, stream: int) -> Frame:
        if self.open_queries.frames:
            for query in self.open_queries.frames.pop(stream, ()):
                # It is answered as it first ran. This copy is for the next scheduler, in case that answer is lost.
                self._append(Entry(0, query.entry.batch, self.gateway, query.entry.frame_id), True, False)
        return self._append(entry)

    def _append(self, entry: Entry, is_journaled: bool = True, is_told: bool = True) -> Frame:
        entry.timestamp = self._timestamp
        entry.rules, entry.is_listed_only = CURRENT_RULES, self._is_listed_only
        batch, slot = entry.batch, None
        if batch.order and batch.shape == PACKED:
            batch.order = b""  # Only the holds had a use for it.
        if entry.step is not None and entry.step.first:
            slot = self._dispatch.splits[entry.step.first][0].slot
        elif batch.envelope is not None:
            slot = self._sessions.use(batch, batch.envelope, entry.timestamp, self._now)
        position = self._journal.append(entry) if is_journaled else self._journal.last
        frame = Frame(position, entry, slot, is_journaled, is_told)
        self._dispatch.expect(frame)
        self.commit_queue.hold_frame(frame)
        return frame

    def _refuse(self, parsed: Parsed, refusal: Refusal, envelope: Envelope | None) -> None:
        if envelope is None:
            self._reply(parsed, refusal._as_json())
        else:
            next_seq = self._sessions.hear(account_for(parsed.grant), envelope, self._now)
            if self._store.is_shared:
                # Only a write shows that no other scheduler has moved the session on.
                self.append_own(ParsedFrame(ARRAY, []))
            self._reply(parsed, refusal._as_json(session=envelope.session, seq=envelope.seq, next_seq=next_seq))

    def _reply(self, parsed: Parsed, reply: bytes) -> None:
        self.commit_queue.hold_answer(self.gateway, Answer(parsed.frame_id, reply))

    def append_own(self, batch: ParsedFrame, silenced: str | None = None, clock_step: int = 0) -> int:
        """A frame of the scheduler's own. Returns its position."""
        return self.own_frame(batch, silenced, clock_step).position

    def own_frame(self, batch: ParsedFrame, silenced: str | None = None, clock_step: int = 0) -> Frame:
        self._read_clock()
        return self._append(Entry(0, batch, self.gateway, silenced=silenced, clock_step=clock_step))

    def _read_clock(self) -> None:
        """Once for the frames that are admitted together."""
        self._timestamp, self._now = self._clock.timestamp(), self._clock.seconds()
