"""Splits safe frames into work for the router, and puts the results together into replies."""

from collections import deque
from typing import Any

import msgspec

from ...protocol.commands.command import decode_command
from ...protocol.commands.parsed_frame import ANSWERED, FOR_BOOK, FOR_ENGINE, PACKED, Section, add_up, too_many_results
from ...protocol.limits import MAX_QUERY_BYTES
from ...registry.directory import Directory
from ...runtime.messages import GATEWAY, Answer, Done, Interest, Publication, Publish, Watching
from ...runtime.node import Node
from ...storage.digests import DigestCheck, combine
from ...storage.jobs import book_commands
from ...storage.outages import Outage, out_of_service
from ..admission.frame_limits import MAX_JOBS_UNDER_WAY, count_jobs
from ..admission.sessions import Sessions
from ..store import Store
from .frame import Frame, Work
from .lean_replies import first_answer, repeated_answer
from .router import Router

# A few dozen orders.
_BRIEF_BYTES = 2048


class Dispatch:
    def __init__(self, node: Node, directory: Directory, store: Store, sessions: Sessions) -> None:
        self._node = node
        self._directory = directory
        self._journal = store.journal
        self._sessions = sessions
        self.router = Router(node, directory, store, self._on_done, self._on_refused)
        # The frames under way, by position.
        self.frames: dict[int, Frame] = {}
        self.frame_bytes = self._jobs = 0
        # The symbols of all journaled sections that have not finished.
        self.expected: dict[str, int] = {}
        # Set while the journal is being replayed.
        self.digest_check: DigestCheck | None = None
        self._awaiting_moves: list[Frame] = []
        self._interest = Interest([], [])
        # The accounts of the watches that the gateway has not yet confirmed, and how many it has.
        self._new_watches: deque[bytes] = deque()
        self._watches_seen = 0

    @property
    def book_count(self) -> int:
        """No fewer than the books that the frames so far can have made."""
        return len(self._directory.groups) + len(self.expected)

    @property
    def has_room(self) -> bool:
        return self._jobs < MAX_JOBS_UNDER_WAY

    @property
    def jobs_under_way(self) -> int:
        return self._jobs

    @property
    def is_nearly_idle(self) -> bool:
        """Whether all that is under way should be done within one sync. Held work waits for this thread instead."""
        return self.frame_bytes < _BRIEF_BYTES and not self.router.held

    def expect(self, frame: Frame) -> None:
        frame.jobs = count_jobs(frame.entry.batch, self.book_count)
        self._jobs += frame.jobs
        for section in frame.entry.batch.sections:
            if section.kind == FOR_BOOK:
                self.expected[section.symbol] = self.expected.get(section.symbol, 0) + 1

    def start(self, frame: Frame) -> None:
        self.frames[frame.position] = frame
        batch = frame.entry.batch
        frame.waiting = 1
        for index, section in enumerate(batch.sections):
            frame.size += len(section.data)
            if section.kind == FOR_BOOK:
                frame.waiting += 1
                symbols = section.symbol, *section.others
                self.router.route(Work(frame, index, symbols, section.data, batch.shape != PACKED, section.may_regroup))
            elif section.kind == ANSWERED:
                frame.outputs[index] = section.data
            else:
                self._start_wide(frame, index, section)
        self.frame_bytes += frame.size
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

    def answer(self, gateway: int, answer: Answer) -> None:
        if self._is_for_this_gateway(gateway):
            self._node.send(GATEWAY, answer)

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
        self.router.set_interest(Interest(interest.topics, [*interest.accounts, *self._new_watches]))

    def _is_for_this_gateway(self, gateway: int) -> bool:
        link = self._node.links.get(GATEWAY)
        return link is not None and link.peer_incarnation == gateway

    def _start_wide(self, frame: Frame, index: int, section: Section) -> None:
        command = decode_command(section.data)
        entry = frame.entry
        members: dict[str, Any] = {"ignored": command.ignored} if command.ignored else {}
        shares = book_commands(section, self.router.symbols())
        if section.kind == FOR_ENGINE:
            account = entry.batch.account if command.account is None else command.account.encode()
            members = {"account": account.decode(), "timestamp": entry.timestamp}
            if frame.is_told and self._is_for_this_gateway(entry.gateway):
                self._node.send(GATEWAY, Watching(entry.frame_id, account, [symbol for symbol, _ in shares]))
                self._new_watches.append(account)
                self.set_interest(Interest(self._interest.topics, self._interest.accounts))
        frame.parts[index] = command.op, members, {}
        frame.waiting += len(shares)
        for symbol, data in shares:
            self.router.route(Work(frame, index, (symbol,), data, as_json=True))

    def _on_refused(self, work: Work, outage: Outage) -> None:
        frame, symbol = work.frame, work.symbols[0]
        batch = frame.entry.batch
        if work.index not in frame.parts:
            refused = batch.refused(batch.sections[work.index], out_of_service(symbol, outage))
            self._on_done(work, Done(0, refused.data, 0, []))
            return
        # The other books have done their part, so the command as a whole is no refusal.
        op, members, _ = frame.parts[work.index]
        members.setdefault("out_of_service", []).append(symbol)
        # A watcher waits for each book's missed reports before it takes that book's new ones.
        nothing_missed = Publication(symbol, 0, {}, {members.get("account", "").encode(): b""}, is_catch_up=True)
        self._on_done(work, Done(0, b'{"ok":true}', 0, [nothing_missed] if op == "watch" else []))

    def _on_done(self, work: Work, done: Done) -> None:
        frame, symbol = work.frame, work.symbols[0]
        if done.publications and frame.is_told:
            frame_id = frame.entry.frame_id if self._is_for_this_gateway(frame.entry.gateway) else -1
            self._node.send(GATEWAY, Publish(frame_id, done.publications))
        frame.digest = combine(frame.digest, done.digest)
        section = frame.entry.batch.sections[work.index]
        if section.is_query:
            if frame.query_bytes > MAX_QUERY_BYTES:
                # A query changes nothing, so it can still be refused after it has run.
                refused = frame.entry.batch.refused(section, too_many_results())
                done.results = too_many_results()._as_json() if work.index in frame.parts else refused.data
            frame.query_bytes += len(done.results)
        if work.index in frame.parts:
            frame.parts[work.index][2][symbol] = done.results
        else:
            frame.outputs[work.index] = done.results
            self.expected[symbol] -= 1
            if not self.expected[symbol]:
                del self.expected[symbol]
        self._count_down(frame)

    def _count_down(self, frame: Frame) -> None:
        frame.waiting -= 1
        if frame.waiting:
            return
        entry = frame.entry
        del self.frames[frame.position]
        self._jobs -= frame.jobs
        self.frame_bytes -= frame.size
        if self.digest_check is None:
            self._journal.note_digest(frame.position, frame.digest)
        else:
            self.digest_check.replayed(frame.position, frame.digest)
        if frame.is_quiet or entry.frame_id < 0:
            return
        for index, (op, members, results) in frame.parts.items():
            total = add_up(op, [results[symbol] for symbol in sorted(results)])
            if members:
                total = msgspec.json.encode(msgspec.json.decode(total) | members)
            frame.outputs[index] = entry.batch.output("", [total])
        reply = entry.batch.reply(frame.outputs)
        if frame.is_told:
            self.answer(entry.gateway, first_answer(entry.frame_id, reply, entry.batch, frame.outputs))
        if frame.slot is not None:
            self._sessions.fill(frame.slot, reply)
            for gateway, frame_id in frame.slot.waiters:
                self.answer(gateway, repeated_answer(frame_id, reply))
            frame.slot.waiters.clear()
