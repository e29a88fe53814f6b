"""Splits safe frames into work for the router, and puts the results together into replies."""

from collections import deque
from collections.abc import Callable
from typing import Any

import msgspec

from ...funds.stored import restore_accounts
from ...protocol import codes
from ...protocol.commands.command import EVERY_ACCOUNT, HISTORY_OPS, decode_command
from ...protocol.commands.ignored import with_ignored
from ...protocol.commands.parsed_frame import (
    ANSWERED,
    BETWEEN_SECTIONS,
    FOR_BOOKS,
    FOR_ENGINE,
    FOR_HISTORY,
    PACKED,
    ParsedFrame,
    Part,
    add_up,
    section_of,
    too_many_results,
)
from ...protocol.limits import MAX_QUERY_BYTES
from ...protocol.packed.section import with_symbol
from ...protocol.refusal import Refusal
from ...protocol.results.history import join_shares
from ...registry.directory import Directory
from ...runtime.messages import GATEWAY, Answer, BalanceChanges, Done, Interest, Publication, Publish, Watching
from ...runtime.node import Node
from ...storage.digests import DigestCheck
from ...storage.jobs import book_sections, is_read_only
from ...storage.segment import Entry
from ...storage.snapshot import StoredSplit
from ..admission.frame_limits import MAX_JOBS_UNDER_WAY, count_jobs
from ..admission.holds import Holds
from ..admission.senders import Senders
from ..admission.sessions import Sessions
from ..store import Store
from .frame import Frame, Work
from .lean_replies import first_answer, repeated_answer
from .router import Router
from .split_frame import SplitFrame

# A few dozen orders.
_BRIEF_BYTES = 2048
_NO_RECORDS = bytes(codes.SECTION_SIZE)
_NOT_REPLAYED = Refusal("overloaded", "the engine has restarted since this history query came; send it in a new frame")


class Dispatch:
    def __init__(self, node: Node, directory: Directory, store: Store, sessions: Sessions) -> None:
        self._node = node
        self._journal = store.journal
        self._sessions = sessions
        self.router = Router(node, directory, store, self._on_done, self._on_refused)
        self.holds = Holds(restore_accounts(store.base.accounts), directory.delisted)
        for symbol, listing in store.base.listings.items():
            self.holds.note_listing(symbol, listing)
        store.base.accounts = []
        self.senders = Senders()
        # By first position, each unfinished frame that is taken in steps, with an entry for all of it.
        self.splits: dict[int, tuple[SplitFrame, Entry]] = {}
        # The journaled frames under way, by position.
        self.frames: dict[int, Frame] = {}
        self.frame_bytes = self.jobs_under_way = 0
        # Set while the journal is being replayed.
        self.digest_check: DigestCheck | None = None
        # Set if there is a history store. It takes a frame and the index of a part, and leads to `finish_part`.
        self.ask_history: Callable[[Frame, int], None] | None = None
        self._awaiting_moves: list[Frame] = []
        self._interest = Interest([], [])
        # The accounts of the watches that the gateway has not yet confirmed, and how many it has.
        self._new_watches: deque[bytes] = deque()
        self._watches_seen = 0

    @property
    def book_count(self) -> int:
        """No fewer than the books that the frames so far can have made."""
        return len(self.router.routes)

    def has_room(self) -> bool:
        return self.jobs_under_way < MAX_JOBS_UNDER_WAY

    @property
    def is_nearly_idle(self) -> bool:
        """Whether all that is under way should be done within one sync. Held work waits for this thread instead."""
        return self.frame_bytes < _BRIEF_BYTES and not self.router.held

    def expect(self, frame: Frame) -> None:
        """From here on its books are counted, and stay known."""
        entry, table = frame.entry, self.router.table
        batch = entry.batch
        table.opener = batch.account
        for index, part in enumerate(batch.parts):
            work = None
            if part.kind == FOR_BOOKS:
                run = part.run if part.symbol else part.data
                work = Work(
                    frame,
                    index,
                    run,
                    table.expect(run),
                    batch.shape != PACKED,
                    part.is_query and is_read_only(part, entry),
                )
                work.may_regroup = part.may_regroup
                if part.others:
                    work.others = table.expect(b"".join([with_symbol(_NO_RECORDS, symbol) for symbol in part.others]))
            frame.works.append(work)
            frame.outputs.append(part.data if part.kind == ANSWERED else b"")
            frame.jobs += 1 if work is not None else count_jobs(part, self.book_count)
            frame.size += len(part.data)
        self.jobs_under_way += frame.jobs
        table.opener = None

    def expect_step(self, frame: Frame, split: SplitFrame) -> None:
        frame.split = split
        split.running += 1
        split.is_quiet |= frame.is_quiet
        if not split.first:
            split.first, split.slot = frame.position, frame.slot
            self.splits[split.first] = (
                split,
                msgspec.structs.replace(frame.entry, batch=split.batch, step=None, account_changes=None),
            )

    def freeze_splits(self, position: int) -> Callable[[], list[StoredSplit]]:
        """For a snapshot. Call the result once the entries up to this position have finished."""
        unfinished = [(split, entry, split.taken) for split, entry in self.splits.values() if split.peek() is not None]
        return lambda: [
            StoredSplit(
                split.first, entry, taken, {at: each for at, each in split.outputs.copy().items() if at <= position}
            )
            for split, entry, taken in unfinished
        ]

    def start(self, frame: Frame) -> None:
        if frame.is_journaled:
            self.frames[frame.position] = frame
        frame.is_started, frame.waiting = True, 1
        self.frame_bytes += frame.size
        works, frame.works = frame.works, []
        for index, work in enumerate(works):
            if work is not None:
                frame.waiting += 1
                self.router.route(work)
            elif (part := frame.entry.batch.parts[index]).kind == FOR_HISTORY:
                self._start_history(frame, index)
            elif part.kind != ANSWERED:
                self._start_wide(frame, index, part)
        if frame.awaits_moves:
            self._awaiting_moves.append(frame)
        else:
            self._count_down(frame)

    def step(self) -> bool:
        has_more = self.router.step()
        if self._awaiting_moves and self.router.is_settled:
            frames, self._awaiting_moves = self._awaiting_moves, []
            for frame in frames:
                self._count_down(frame)
        return has_more

    def answer(self, gateway: int, answer: Answer | BalanceChanges) -> None:
        if self._is_for_this_gateway(gateway):
            self._node.send(GATEWAY, answer)

    def finish_part(self, frame: Frame, index: int, result: bytes) -> None:
        """The result of a history query."""
        batch = frame.entry.batch
        part = batch.parts[index]
        frame.query_bytes += len(result)
        frame.outputs[index] = batch.output(part.symbol, [with_ignored(result, decode_command(part.data).ignored)])
        self._count_down(frame)

    def meet_gateway(self) -> None:
        self._new_watches.clear()
        self._watches_seen = 0
        if self.digest_check is not None:
            # The gateway that these were being replayed for may have published them, and the new one cannot know.
            for frame in self.frames.values():
                frame.is_told = False

    def set_interest(self, interest: Interest) -> None:
        self._interest = interest
        while self._watches_seen < interest.watches_seen:
            self._new_watches.popleft()
            self._watches_seen += 1
        accounts = [*interest.accounts, *self._new_watches]
        self.holds.clearinghouse.balances.watched = frozenset(accounts)
        self.router.set_interest(Interest(interest.topics, accounts))

    def _is_for_this_gateway(self, gateway: int) -> bool:
        link = self._node.links.get(GATEWAY)
        return link is not None and link.peer_incarnation == gateway

    def _start_history(self, frame: Frame, index: int) -> None:
        frame.waiting += 1
        # A recovery must not wait for the store.
        if self.ask_history is None or self.digest_check is not None or frame.is_quiet:
            self.finish_part(frame, index, _NOT_REPLAYED._as_json())
        else:
            self.ask_history(frame, index)

    def _start_wide(self, frame: Frame, index: int, part: Part) -> None:
        command = decode_command(part.data)
        entry = frame.entry
        members: dict[str, Any] = {"ignored": command.ignored} if command.ignored else {}
        frame.wide = frame.wide or {}
        frame.wide[index] = command, members, {}
        if is_read_only(part, entry):
            self.router.route_to_all(frame, index, section_of(command))
            return
        run = book_sections(part, self.router.symbols())
        books = self.router.table.expect(run)
        if part.kind == FOR_ENGINE:
            account = entry.batch.account if command.account is None else command.account.encode()
            if command.all_accounts:
                account = EVERY_ACCOUNT
            members |= {"account": account.decode(), "timestamp": entry.timestamp}
            if frame.is_told and self._is_for_this_gateway(entry.gateway):
                self._node.send(GATEWAY, Watching(entry.frame_id, account, [route.symbol for route in books]))
                self._new_watches.append(account)
                self.set_interest(Interest(self._interest.topics, self._interest.accounts))
        if books:
            frame.waiting += 1
            self.router.route(Work(frame, index, run, books, True, False))

    def _on_refused(self, work: Work, refusals: list[Refusal]) -> None:
        frame = work.frame
        if frame.wide is None or work.index not in frame.wide:
            self._on_done(work, Done(self._refused(work, refusals), b"", []))
            return
        # The other books have done their part, so the command as a whole is no refusal.
        command, members, _ = frame.wide[work.index]
        symbols = [route.symbol for route in work.books]
        members.setdefault("out_of_service", []).extend(symbols)
        # A watcher waits for each book's missed reports before it takes that book's new ones.
        reports = {members["account"].encode(): b""} if command.op == "watch" else {}
        nothing_missed = [Publication(symbol, 0, {}, reports, is_catch_up=True) for symbol in symbols if reports]
        self._on_done(work, Done(b"", b"", nothing_missed, None, []))

    def _refused(self, work: Work, refusals: list[Refusal]) -> bytes:
        batch = work.frame.entry.batch
        parts = Part(FOR_BOOKS, "", work.data, 0, sections=len(work.books)).split()
        return batch.join_outputs([batch.refused(*pair).data for pair in zip(parts, refusals, strict=True)])

    def _on_done(self, work: Work, done: Done) -> None:
        frame, index, results = work.frame, work.index, done.results
        if done.movements or done.listings is not None:
            self.holds.settle(frame.position, done.movements, done.listings)
        if frame.reserved is not None and (frame.wide is None or index not in frame.wide):
            self.holds.release(frame.reserved[index], work.places)
        if done.publications and frame.is_told:
            frame_id = frame.entry.frame_id if self._is_for_this_gateway(frame.entry.gateway) else -1
            self._node.send(GATEWAY, Publish(frame_id, done.publications))
        # A query changes nothing, so it can still be refused after it has run.
        is_excess = work.is_query and frame.query_bytes > MAX_QUERY_BYTES
        frame.query_bytes += len(results) if work.is_query else 0
        if frame.is_quiet:
            pass
        elif frame.wide is not None and index in frame.wide:
            symbols = [route.symbol for route in work.books] if done.symbols is None else done.symbols
            shares = [too_many_results()._as_json()] * len(symbols) if is_excess else results.split(BETWEEN_SECTIONS)
            frame.wide[index][2].update(zip(symbols, shares, strict=False))
        else:
            if is_excess:
                results = self._refused(work, [too_many_results()] * len(work.books))
            self._place(work, results)
        self._count_down(frame)

    def _place(self, work: Work, results: bytes) -> None:
        outputs = work.frame.outputs
        if work.places is None:
            outputs[work.index] = results
            return
        batch = work.frame.entry.batch
        if not outputs[work.index]:
            outputs[work.index] = [b""] * batch.parts[work.index].sections
            work.frame.is_scattered = True
        sections = outputs[work.index]
        for place, output in zip(work.places, batch.split_output(results), strict=True):
            sections[place] = output

    def _count_down(self, frame: Frame) -> None:
        frame.waiting -= 1
        if frame.waiting:
            return
        entry = frame.entry
        self.jobs_under_way -= frame.jobs
        self.frame_bytes -= frame.size
        if frame.is_journaled:
            del self.frames[frame.position]
            if self.digest_check is None:
                self._journal.note_digest(frame.position, frame.digest)
            else:
                self.digest_check.replayed(frame.position, frame.digest)
        if frame.sender is not None:
            self.senders.finish(frame.sender)
            self.holds.has_returned = True
        is_wanted = not frame.is_quiet and (entry.frame_id >= 0 or frame.split is not None)
        if is_wanted and (frame.is_scattered or frame.wide):
            self._gather(frame)
        if frame.split is not None:
            self._finish_step(frame, frame.split)
        elif is_wanted:
            self._reply(frame, entry.batch, frame.outputs)

    def _finish_step(self, frame: Frame, split: SplitFrame) -> None:
        assert frame.entry.step is not None
        if not split.is_quiet:
            split.keep(frame.position, frame.entry.step.places, frame.outputs)
        split.running -= 1
        if not split.running and split.peek() is None:
            del self.splits[split.first]
            if not split.is_quiet:
                self._reply(frame, split.batch, split.whole_outputs())

    def _reply(self, frame: Frame, batch: ParsedFrame, outputs: list[bytes]) -> None:
        reply = batch.reply(outputs)
        if frame.is_told and frame.entry.frame_id >= 0:
            self.answer(frame.entry.gateway, first_answer(frame.entry.frame_id, reply, batch, outputs))
        if frame.slot is not None:
            self._sessions.fill(frame.slot, reply)
            for gateway, frame_id in frame.slot.waiters:
                self.answer(gateway, repeated_answer(frame_id, reply))
            frame.slot.waiters.clear()

    def _gather(self, frame: Frame) -> None:
        """Make one output of each that came in pieces."""
        entry = frame.entry
        if frame.is_scattered:
            frame.outputs = [entry.batch.join_outputs(each) if type(each) is list else each for each in frame.outputs]
        for index, (command, members, results) in frame.wide.items() if frame.wide else ():
            shares = [results[symbol] for symbol in sorted(results)]
            if command.op in HISTORY_OPS:
                total = join_shares(command, shares, entry.timestamp)
            else:
                total = add_up(command, shares)
            if members:
                total = msgspec.json.encode(msgspec.json.decode(total) | members)
            frame.outputs[index] = entry.batch.output("", [total])
