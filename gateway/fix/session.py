"""A FIX session: what outlives its connections, and the group commit that makes that durable.

Nothing leaves, for the client or for the engine, before the state that it came from is on disk. The state only
changes between awaits, so each commit sees a whole one.
"""

import asyncio
from collections import deque
from collections.abc import Sequence
from itertools import takewhile

import msgspec

from ...protocol.refusal import Refusal
from ...runtime.errors import Fatal
from . import reasons, tags, wire
from .orders import Claims, Orders
from .records import FixOrder, Head, OrderFrame, Sent, SessionRecord
from .sender import FixSender
from .settings import DEFAULTS, FixSettings
from .store import SessionLog, pack
from .wire import FixMessage, Malformed

# Past this many, the oldest messages for an absent client are numbered, and reach it by a resend instead.
MAX_HELD = 100_000


class Inbound(msgspec.Struct, gc=False):
    """An order message that waits for its frame. With no message, it marks the end of a connection."""

    message: FixMessage | None
    cancels_on_disconnect: bool = False
    resets: int = 0
    is_abandoned: bool = False


class FixSession:
    def __init__(
        self, store: SessionLog, records: list[SessionRecord], claims: Claims, settings: FixSettings = DEFAULTS
    ) -> None:
        self.store = store
        self.settings = settings
        self._own_comp_id = settings.comp_id
        latest = records[len(records) - 1]
        self.head: Head = latest.head
        # At most two, oldest first.
        self.frames: list[OrderFrame] = []
        self._held: deque[tuple[str, str]] = deque()
        # While set, none of those is numbered, however many there are.
        self.holds_all = False
        self.cursors: dict[str, int] = {}
        orders: dict[str, FixOrder] = {}
        for record in records:
            orders.update((order.order_id, order) for order in record.orders)
            self._held.extend(record.held)
            for _ in range(min(record.released, len(self._held))):
                self._held.popleft()
            if record.frame is not msgspec.UNSET:
                self.frames = [frame for frame in (record.frame, record.next_frame) if frame is not None]
            self.cursors.update(record.cursors)
        spent = (each for record in records for each in record.spent)
        self.orders = Orders(orders.values(), claims, spent, latest.forgotten_until)
        self.sender: FixSender | None = None
        self.inbox: deque[Inbound] = deque()
        self.has_work = asyncio.Event()
        # Set whenever the inbox has shrunk or a frame has been answered.
        self.has_progressed = asyncio.Event()
        self._resets = 0
        self._must_restate = False
        self._changes = SessionRecord(self.head)
        self._senders: set[FixSender] = set()
        self._is_dirty = False
        self._has_changes = asyncio.Event()
        self._waiters: list[asyncio.Future[None]] = []

    @property
    def is_busy(self) -> bool:
        return bool(self.inbox or self.frames)

    @property
    def owes_answers(self) -> bool:
        """Unlike `is_busy`, it does not count the end of a connection."""
        return any(frame.requests for frame in self.frames) or any(each.message is not None for each in self.inbox)

    def attach(self, sender: FixSender, logon: str) -> None:
        self.sender = sender
        self.head.unsent_from = 0
        self.send(tags.LOGON, logon)
        while self._held:
            self._release()
        self.has_work.set()

    def detach(self, sender: FixSender) -> None:
        if self.sender is sender:
            self.sender = None
            self.abandon()
            if not self.inbox or self.inbox[len(self.inbox) - 1].message is not None:
                self.take(None)

    def abandon(self) -> None:
        """A connection is ending. Its cancel-on-disconnect overtakes its waiting messages, which then enter nothing."""
        waiting = list(
            takewhile(lambda each: each.cancels_on_disconnect and not each.is_abandoned, reversed(self.inbox))
        )
        for inbound in waiting:
            inbound.is_abandoned = True
        if waiting:
            self.inbox.insert(len(self.inbox) - len(waiting), Inbound(None))

    async def unsent(self) -> list[Sent]:
        """The messages that were numbered only because too many were held. Set `holds_all` until they are used."""
        first, last = self.head.unsent_from, self.head.next_out - 1
        found: list[Sent] = []
        if first:
            await self.commit()
            for segment in self.store.covering(first, last):
                found += await asyncio.to_thread(self.store.sent, segment, first, last)
        return found

    def reset(self, unsent: Sequence[Sent] = ()) -> None:
        self.head.next_in = self.head.next_out = 1
        self.head.unsent_from = 0
        self._resets += 1
        if self.sender is None:
            self._held.extendleft((sent.type, sent.body) for sent in reversed([*unsent, *self._changes.sent]))
        self._changes.sent.clear()
        self._must_restate = True

    def begin_copy(self, account: str | None, cursors: dict[str, int]) -> None:
        """The cursors are those of every book. Any that is left over is of a book that no longer has events."""
        self.head.copied_account = account
        for symbol, seq in cursors.items():
            self.note_copied(symbol, seq)
        self._note_change()

    def note_copied(self, symbol: str, seq: int) -> None:
        self._changes.cursors[symbol] = self.cursors[symbol] = seq
        self._note_change()

    def expect(self, seq: int) -> None:
        self.head.next_in = seq
        self._note_change()

    def take(self, message: FixMessage | None, cancels_on_disconnect: bool = False) -> None:
        self.inbox.append(Inbound(message, cancels_on_disconnect, self._resets))
        self.has_work.set()

    def set_frames(self, frames: list[OrderFrame]) -> None:
        self.frames = frames
        self._put_frames(self._changes)
        self.has_progressed.set()
        self._note_change()

    def send(self, msg_type: str, body: str, is_kept: bool = False) -> None:
        """Number a message. Unless it is kept, a resend fills its place with a gap."""
        seq, sent_at = self.head.next_out, wire.write_time(wire.now())
        self.head.next_out += 1
        if is_kept:
            self._changes.sent.append(Sent(seq, msg_type, sent_at, body))
        if self.sender is not None:
            self.sender.add(wire.encode(msg_type, self.head.comp_id, seq, sent_at, body, self._own_comp_id))
            self._senders.add(self.sender)
        self._note_change()

    def report(self, msg_type: str, body: str) -> None:
        """Send a message that must arrive. For an absent client it waits unnumbered, which a reset cannot lose."""
        if self.sender is not None:
            self.send(msg_type, body, is_kept=True)
            return
        self._held.append((msg_type, body))
        self._changes.held.append((msg_type, body))
        if len(self._held) > MAX_HELD and not self.holds_all:
            self.head.unsent_from = self.head.unsent_from or self.head.next_out
            self._release()
        self._note_change()

    def reject(self, message: FixMessage, flaw: Malformed) -> None:
        fields = {
            tags.REF_SEQ_NUM: message.seq,
            tags.REF_TAG_ID: flaw.tag,
            tags.REF_MSG_TYPE: message.type or None,
            tags.SESSION_REJECT_REASON: flaw.reason,
            tags.TEXT: wire.text(flaw),
        }
        self.send(tags.REJECT, message.route() + wire.join(fields), is_kept=True)

    def refuse(self, message: FixMessage, refusal: Refusal, request_id: str | None = None) -> None:
        """For a message that has no refusal of its own in FIX."""
        start = message.route() + wire.join({tags.REF_SEQ_NUM: message.seq})
        self.report(tags.BUSINESS_MESSAGE_REJECT, start + business_rejection(message.type, refusal, request_id))

    def commit(self) -> "asyncio.Future[None]":
        """Done when everything so far is on disk, and its messages are on their way."""
        waiter: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        self._note_change()
        return waiter

    async def keep_committing(self) -> None:
        while True:
            await self._has_changes.wait()
            self._has_changes.clear()
            self._is_dirty = False
            waiters, self._waiters = self._waiters, []
            outgoing = [(sender, sender.take()) for sender in self._senders]
            self._senders.clear()
            try:
                await self._store_changes()
            except OSError as error:
                raise Fatal(f"cannot store the FIX session {self.head.comp_id}: {error}") from error
            for sender, data in outgoing:
                sender.write(data)
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)

    async def _store_changes(self) -> None:
        record, self._changes = self._changes, SessionRecord(self.head)
        record.head = msgspec.structs.replace(self.head, next_in=self._first_unstored())
        record.orders = list(self.orders.changed.values())
        self.orders.changed.clear()
        record.spent, self.orders.newly_spent = self.orders.newly_spent, []
        record.forgotten_until = self.orders.forgotten_until
        if not self.store.is_full and not self._must_restate:
            await asyncio.to_thread(self.store.append, pack(record))
            return
        first_seq = 1 if self._must_restate else record.sent[0].seq if record.sent else self.head.next_out
        self._must_restate = False
        state = SessionRecord(record.head, record.sent, list(self.orders.by_id.values()), list(self._held))
        state.spent, state.forgotten_until = list(self.orders.spent.values()), record.forgotten_until
        state.cursors = {} if self.head.copied_account is None else self.cursors
        self._put_frames(state)
        await asyncio.to_thread(self.store.begin, pack(state), first_seq)

    def _note_change(self) -> None:
        if not self._is_dirty:
            self._is_dirty = True
            self._has_changes.set()

    def _put_frames(self, record: SessionRecord) -> None:
        record.frame, record.next_frame = (*self.frames, None, None)[:2]

    def _first_unstored(self) -> int:
        """The inbox is not stored. After a crash the client is asked for its messages again."""
        for inbound in self.inbox:
            if inbound.message is not None and inbound.message.seq is not None and inbound.resets == self._resets:
                return inbound.message.seq
        return self.head.next_in

    def _release(self) -> None:
        msg_type, body = self._held.popleft()
        self.send(msg_type, body, is_kept=True)
        self._changes.released += 1


def business_rejection(msg_type: str, refusal: Refusal, request_id: str | None) -> str:
    fields = {
        tags.REF_MSG_TYPE: msg_type,
        tags.BUSINESS_REJECT_REF_ID: request_id,
        tags.BUSINESS_REJECT_REASON: reasons.OF_A_BUSINESS_REJECTION.get(refusal.code, 0),
        tags.TEXT: wire.text(refusal.message),
    }
    return wire.join(fields)
