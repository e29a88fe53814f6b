"""Sessions: each frame is applied once, and a resent one gets its first reply."""

from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable

from ...protocol.commands.parsed_frame import ParsedFrame
from ...protocol.envelope import RECEIPT_PREFIX, Envelope
from ...protocol.limits import MAX_TEXT_CHARS
from ...protocol.refusal import Refusal
from ...storage.snapshot import StoredFrame, StoredSession
from .quota import Holder, Quota

KEPT_FRAMES = 64
# The limit of a Quota, as are those of receipts.
MAX_SESSIONS = 100_000
# Past this many bytes of kept replies, the account that holds most loses its oldest early.
MAX_REPLY_BYTES = 1 << 30
IDLE_MICROSECONDS = 24 * 3600 * 10**6
# A closed session lingers, so that a copy of one of its frames still on the way is not taken for a new session's.
CLOSED_MICROSECONDS = 60 * 10**6
# Receipts, the sessions of idempotency keys, have quotas of their own. While an account has used over half of
# what it may, its oldest go as early as a closed session would.
MAX_RECEIPTS = 200_000
MAX_RECEIPT_BYTES = 256 << 20

Key = tuple[bytes, str]


class Slot:
    """A used `seq`. `waiters` are the repeats that came before its reply was ready."""

    def __init__(self, fingerprints: tuple[int, int], holder: Holder, is_receipt: bool) -> None:
        self.fingerprints = fingerprints
        self.reply: bytes | None = None
        self.waiters: list[tuple[int, int]] = []
        self.is_kept = True
        self.is_receipt = is_receipt
        self.holder = holder


class Session:
    def __init__(self, key: Key) -> None:
        self.key = key
        self.holder = _holder(key)
        self.is_receipt = _is_receipt(key[1])
        self.next_seq = 1
        self.used_at = 0
        self.is_closed = False
        # Above zero while the session may have orders to cancel.
        self.cancel_after_ms = 0
        self.heard_at = 0.0
        self.slots: deque[Slot] = deque()


class Sessions:
    def __init__(self, stored: list[StoredSession]) -> None:
        self._sessions: dict[Key, Session] = {}
        # Each in the order that its sessions will expire.
        self._open: OrderedDict[Key, Session] = OrderedDict()
        self._closed: OrderedDict[Key, Session] = OrderedDict()
        self._receipts: OrderedDict[Key, Session] = OrderedDict()
        self._guarded: dict[Key, Session] = {}
        self._receipts_of: defaultdict[Holder, OrderedDict[Key, Session]] = defaultdict(OrderedDict)
        self._session_quota = Quota(MAX_SESSIONS)
        self._receipt_quota, self._receipt_bytes = Quota(MAX_RECEIPTS), Quota(MAX_RECEIPT_BYTES)
        self.reply_bytes = 0
        for each in sorted(stored, key=lambda each: each.used_at):
            session = Session((each.account, each.name))
            session.next_seq, session.used_at, session.is_closed = each.next_seq, each.used_at, each.is_closed
            session.cancel_after_ms = each.cancel_after_ms
            for frame in each.frames:
                slot = Slot(frame.fingerprints, session.holder, session.is_receipt)
                session.slots.append(slot)
                self.fill(slot, frame.reply)
            self._add(session)
            self._note_use(session)

    def __len__(self) -> int:
        return len(self._sessions) - len(self._receipts)

    def hear(self, account: bytes, envelope: Envelope, now: float) -> int:
        """Any frame is a sign of life, even a refused one. Returns the `seq` that the session expects."""
        session = self._sessions.get(_key(account, envelope))
        if session is None:
            return 1
        session.heard_at = now
        return session.next_seq

    def check(self, batch: ParsedFrame, envelope: Envelope) -> Slot | None:
        """The slot of a frame that was sent before, or None for the next new one. Any other is refused."""
        key, seq = _key(batch.account, envelope), envelope.seq
        session = self._sessions.get(key)
        next_seq = 1 if session is None else session.next_seq
        if seq > next_seq:
            raise Refusal("sequence_gap", f"seq {seq} skips ahead: the session expects {next_seq}")
        if session is None:
            holder = _holder(key)
            if _is_receipt(envelope.session):
                if self._receipt_quota.is_full_for(holder) or self._receipt_bytes.is_full_for(holder):
                    raise Refusal("overloaded", "this account has no room for another idempotency key just now")
            elif self._session_quota.is_full_for(holder):
                raise Refusal("overloaded", "this account has no room for another session")
            return None
        if seq == next_seq:
            return None
        if next_seq - seq > len(session.slots):
            raise Refusal("sequence_expired", f"seq {seq} was applied, but its results are no longer kept")
        slot = session.slots[len(session.slots) + seq - next_seq]
        if slot.fingerprints[0] != batch.fingerprints[0] and slot.fingerprints[1] != batch.fingerprints[1]:
            raise Refusal("sequence_conflict", f"seq {seq} was already used for other commands")
        return slot

    def use(self, batch: ParsedFrame, envelope: Envelope, timestamp: int, now: float) -> Slot:
        """Record a journaled frame, live or in a replay."""
        key, seq, closes = _key(batch.account, envelope), envelope.seq, envelope.close
        session = self._sessions.get(key)
        if session is None:
            session = Session(key)
            self._add(session)
        if closes != session.is_closed:
            del self._line(session)[key]
            session.is_closed = closes
            self._line(session)[key] = session
        # A replay meets seq 1 again where the session had expired in between.
        self._trim(session, 0 if closes or seq != session.next_seq else KEPT_FRAMES - 1)
        slot = Slot(batch.fingerprints, session.holder, session.is_receipt)
        session.slots.append(slot)
        session.next_seq, session.used_at, session.heard_at = seq + 1, timestamp, now
        session.cancel_after_ms = envelope.cancel_after_ms or session.cancel_after_ms
        self._note_use(session)
        return slot

    def reopen(self, batch: ParsedFrame, envelope: Envelope) -> Slot | None:
        """The slot of a frame that a snapshot caught between two steps. It is its session's last."""
        session = self._sessions.get(_key(batch.account, envelope))
        if session is None or not session.slots:
            return None
        slot = session.slots[len(session.slots) - 1]
        self._count(slot, -len(slot.reply or b""))
        slot.reply = None
        return slot

    def fill(self, slot: Slot, reply: bytes) -> None:
        slot.reply = reply
        if slot.is_kept:
            self._count(slot, len(reply))

    def silent(self, now: float) -> list[Key]:
        """The sessions whose orders are due to be cancelled."""
        return [
            key
            for key, session in self._guarded.items()
            if session.is_closed or now - session.heard_at >= session.cancel_after_ms / 1000
        ]

    def unguard(self, key: Key) -> None:
        if key in self._guarded:
            self._guarded.pop(key).cancel_after_ms = 0

    def hear_all(self, now: float) -> None:
        """Nobody could be heard while the engine was recovering."""
        for session in self._guarded.values():
            session.heard_at = now

    def shift(self, step: int) -> None:
        """The engine's time was set, but none has passed, so each session keeps its age."""
        for session in self._sessions.values():
            session.used_at += step

    def expire(self, timestamp: int) -> None:
        self._expire(self._open, timestamp - IDLE_MICROSECONDS)
        self._expire(self._closed, timestamp - CLOSED_MICROSECONDS)
        self._expire(self._receipts, timestamp - IDLE_MICROSECONDS)
        for quota in (self._receipt_quota, self._receipt_bytes):
            for holder in quota.tight_holders():
                receipts = self._receipts_of[holder]
                while quota.is_tight_for(holder) and self._drop_oldest(receipts, timestamp - CLOSED_MICROSECONDS):
                    pass
        if self.reply_bytes > MAX_REPLY_BYTES:
            self._make_room()

    def freeze(self) -> Callable[[], list[StoredSession]]:
        """Note how the sessions stand. Call the result once their frames so far have all been answered."""
        frozen = [
            (StoredSession(*key, each.next_seq, each.used_at, each.is_closed, each.cancel_after_ms, []), [*each.slots])
            for key, each in self._sessions.items()
        ]

        def stored() -> list[StoredSession]:
            for session, slots in frozen:
                session.frames = [StoredFrame(slot.fingerprints, slot.reply or b"") for slot in slots]
            return [session for session, _ in frozen]

        return stored

    def _expire(self, line: OrderedDict[Key, Session], used_before: int) -> None:
        while self._drop_oldest(line, used_before):
            pass

    def _drop_oldest(self, line: OrderedDict[Key, Session], used_before: int) -> bool:
        """False if none is old enough. One with cancel-on-disconnect stays, and holds up nobody behind it."""
        for key, session in line.items():
            if session.used_at >= used_before:
                break
            if key not in self._guarded:
                self._drop(key)
                return True
        return False

    def _drop(self, key: Key) -> None:
        session = self._sessions.pop(key)
        holder = session.holder
        del self._line(session)[key]
        self._trim(session, 0)
        self._quota(session).add(holder, -1)
        if session.is_receipt:
            del self._receipts_of[holder][key]
            if not self._receipts_of[holder]:
                del self._receipts_of[holder]

    def _make_room(self) -> None:
        """A frame whose reply has gone is still never applied twice: it gets `sequence_expired`."""
        sessions = [each for line in (self._open, self._closed) for each in line.values() if each.slots]
        sizes = {each: sum(len(slot.reply or b"") for slot in each.slots) for each in sessions}
        held: Counter[Holder] = Counter()
        for session, size in sizes.items():
            held[session.holder] += size
        sessions.sort(key=lambda each: (held[each.holder], sizes[each]), reverse=True)
        for session in sessions:
            while session.slots and session.slots[0].reply is not None:
                if self.reply_bytes <= MAX_REPLY_BYTES * 3 // 4:
                    return
                self._trim(session, len(session.slots) - 1)

    def _quota(self, session: Session) -> Quota:
        return self._receipt_quota if session.is_receipt else self._session_quota

    def _line(self, session: Session) -> OrderedDict[Key, Session]:
        if session.is_receipt:
            return self._receipts
        return self._closed if session.is_closed else self._open

    def _count(self, slot: Slot, size: int) -> None:
        if slot.is_receipt:
            self._receipt_bytes.add(slot.holder, size)
        else:
            self.reply_bytes += size

    def _add(self, session: Session) -> None:
        self._quota(session).add(session.holder, 1)
        self._sessions[session.key] = self._line(session)[session.key] = session
        if session.is_receipt:
            self._receipts_of[session.holder][session.key] = session

    def _note_use(self, session: Session) -> None:
        self._line(session).move_to_end(session.key)
        if session.is_receipt:
            self._receipts_of[session.holder].move_to_end(session.key)
        if session.cancel_after_ms:
            self._guarded[session.key] = session

    def _trim(self, session: Session, keep: int) -> None:
        while len(session.slots) > keep:
            slot = session.slots.popleft()
            slot.is_kept = False
            self._count(slot, -len(slot.reply or b""))


def _key(account: bytes, envelope: Envelope) -> Key:
    return account, envelope.scoped_name if envelope.scope else envelope.session


def _holder(key: Key) -> Holder:
    """The role is what follows the padding of a scoped name."""
    return key[0], key[1][MAX_TEXT_CHARS:].lstrip()


def _is_receipt(session: str) -> bool:
    return session.startswith(RECEIPT_PREFIX)
