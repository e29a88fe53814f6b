"""The session layer on one connection: logon, sequence numbers, heartbeats, resends and logout."""

import asyncio
import contextlib
import logging
import string
import time
from collections.abc import Callable, Sequence

from ...protocol.refusal import Refusal
from ..auth.keys import Key, Keys
from . import tags, wire
from .groups import check_counts
from .market_data import FixMarketData
from .market_requests import MarketRequests
from .phase_feed import PhaseFeed
from .records import Sent
from .resend import resend
from .security_requests import SecurityRequests
from .sender import FixSender
from .session import FixSession
from .translation import ORDER_MESSAGES
from .wire import FixMessage, Framer, Malformed, Oversized

_log = logging.getLogger(__name__)
MAX_HEARTBEAT_SECONDS = 3600
MAX_CLOCK_GAP_SECONDS = 120
# Messages that came early are kept up to this many. The resend brings the others again.
MAX_EARLY = 1000
# With this many order messages waiting for the engine, the socket is left unread.
MAX_WAITING = 2000
_READ_BYTES = 1 << 16
_TICK_SECONDS = 0.25
_ASK_AGAIN_SECONDS = 5.0
_CLOSE_SECONDS = 5.0
_AS_ASKED = "logged out as asked"
_UNSUPPORTED = Refusal("unsupported_message", "this message type is not supported")
_ONLY_COPIES = Refusal("forbidden", "a drop copy session takes no order messages")
_CLOCK_GAP = MAX_CLOCK_GAP_SECONDS * 10**6
_MSG_TYPES = frozenset(
    (*string.digits, *string.ascii_letters, *(f"A{c}" for c in string.ascii_uppercase), *(f"B{c}" for c in "ABCDEFGH"))
) - {"I", "O"}


class Logout(Exception):
    """The connection ends with a Logout that gives this cause."""


class TooLow(Logout):
    """The cause is a MsgSeqNum that the session has already had."""


class FixConnection:
    """A connection whose first message has been accepted as a Logon to this session."""

    def __init__(
        self, session: FixSession, sender: FixSender, key: Key | None, market: FixMarketData, phases: PhaseFeed
    ) -> None:
        self._session = session
        self._head = session.head
        self._sender = sender
        self._key = key
        self._keys: Keys = market.adapter.keys
        self._own_comp_id = session.settings.comp_id
        self._ignored_tags = frozenset(map(str, session.settings.ignored_tags)) - tags.USUAL
        self._market_requests = MarketRequests(market, session, key)
        self._security_requests = SecurityRequests(market.adapter, phases, session, key)
        self._cancels_on_disconnect = False
        # The next daily reset, if the session has one.
        self._day_ends_at: int | None = None
        self._heartbeat_s = 0
        # None while the socket is not being read, since the silence is then not the client's.
        self._heard_at: float | None = None
        self._is_tested = False
        # The present, less the time that the next message may have lain unread through no fault of its sender.
        self._read_up_to = wire.now()
        # Messages from beyond a gap. None stands for one that has been dealt with.
        self._early: dict[int, FixMessage | None] = {}
        self._gap_end = 0
        self._asked_at = 0.0

    def is_new_day(self, logon: FixMessage) -> bool:
        """Whether a daily reset has passed since the last Logon, by the engine's clock or by the client's."""
        assert logon.seq is not None
        head = self._head
        if (day := self._day_at(_time_of(logon))) is None:
            return False
        if not head.logged_on_at:  # An earlier version stored the session.
            return logon.seq == 1 < head.next_in
        if head.logged_on_at >= day[0]:
            return False
        if logon.seq >= head.next_in > 1 and wire.now() < day[0] + _CLOCK_GAP and not _is_reset(logon):
            # Its own reset is moments away, and would lose whatever it was sent now.
            raise Logout("the daily reset has passed, and the client still has the numbers from before it")
        return True

    def log_on(self, logon: FixMessage, is_new_day: bool = False, unsent: Sequence[Sent] = ()) -> None:
        """Raises Logout or Malformed, and then has changed nothing. A reset holds the `unsent` messages again."""
        assert logon.seq is not None
        session, resets = self._session, logon.flag(tags.RESET_SEQ_NUM_FLAG)
        heartbeat_s, cancels_on_disconnect = logon.count(tags.HEART_BT_INT), logon.flag(tags.CANCEL_ON_DISCONNECT)
        if logon.need(tags.ENCRYPT_METHOD) != "0":
            raise Logout("EncryptMethod must be 0")
        if heartbeat_s > MAX_HEARTBEAT_SECONDS or (cancels_on_disconnect and not heartbeat_s):
            raise Logout(f"HeartBtInt must be at most {MAX_HEARTBEAT_SECONDS}, and not 0 with cancel-on-disconnect")
        if resets and logon.seq != 1:
            raise Logout("a Logon with ResetSeqNumFlag must have MsgSeqNum 1")
        if not resets and not is_new_day and logon.seq < self._head.next_in:
            raise self._too_low(logon.seq)
        if session.sender is None:
            self._cancels_on_disconnect = cancels_on_disconnect
        if resets or is_new_day:
            session.reset(unsent)
            self._early.clear()
            self._gap_end = 0
        self._heartbeat_s = heartbeat_s
        self._head.logged_on_at = _time_of(logon)
        self._head.day_began, self._day_ends_at = self._day_at(self._head.logged_on_at) or (0, None)
        self._head.key_id = None if self._key is None else self._key.id
        reply = {
            tags.ENCRYPT_METHOD: 0,
            tags.HEART_BT_INT: heartbeat_s,
            tags.RESET_SEQ_NUM_FLAG: "Y" if resets else None,
        }
        session.attach(self._sender, wire.join(reply))
        if logon.seq == self._head.next_in:
            session.expect(logon.seq + 1)
        else:
            self._note_gap(logon.seq, None)

    async def serve(self, reader: asyncio.StreamReader, framer: Framer, stopping: "asyncio.Future[None]") -> None:
        tasks = [asyncio.create_task(self._read(reader, framer)), asyncio.create_task(self._keep_time())]
        try:
            await asyncio.wait([*tasks, stopping], return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            self._unsubscribe()
            cause = next((task.exception() for task in tasks if task.done()), Logout("the engine is stopping"))
            if isinstance(cause, Logout | Oversized):
                await self._log_out(str(cause))
            elif cause is not None and not isinstance(cause, OSError):
                raise cause
            self._session.detach(self._sender)
            await self._session.commit()
            _log.info("%s has left: %s", self._sender.name, wire.text(cause or "it closed the connection"))
        finally:
            for task in tasks:
                task.cancel()
            self._unsubscribe()
            self._session.detach(self._sender)

    def _unsubscribe(self) -> None:
        self._market_requests.close()
        self._security_requests.close()

    def _day_at(self, timestamp: int) -> tuple[int, int] | None:
        reset = self._session.settings.daily_reset(self._head.comp_id)
        return None if reset is None else reset.day_of(timestamp)

    async def _log_out(self, cause: str) -> None:
        if cause != _AS_ASKED:
            self._session.abandon()
        # The answers to what came before go first, if the engine gives them in time. At the end of its day a client
        # may not stay for them, and cannot ask for them after the reset, so they are better held.
        is_day_over = self._day_ends_at is not None and wire.now() + _CLOCK_GAP >= self._day_ends_at
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_SECONDS if self._keys.is_valid(self._key) and not is_day_over else 0):
                await self._until(lambda: not self._session.is_busy)
        self._session.send(tags.LOGOUT, wire.join({tags.TEXT: wire.text(cause)}))

    async def _read(self, reader: asyncio.StreamReader, framer: Framer) -> None:
        data = b""
        while True:
            for message in framer.feed(data):
                self._heard_at, self._is_tested = None, False
                if not self._take_in_turn(message):
                    await self._receive(message)
            await self._until(lambda: len(self._session.inbox) < MAX_WAITING)
            self._heard_at = self._heard_at or time.monotonic()
            await self._sender.drain()
            # A read that finds data does not give way by itself.
            await asyncio.sleep(0)
            idle_from = wire.now()
            if not (data := await reader.read(_READ_BYTES)):
                return
            self._read_up_to += wire.now() - idle_from

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._heard_at = None
            self._session.has_progressed.clear()
            await self._session.has_progressed.wait()

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            if not self._keys.is_valid(self._key):
                raise Logout(
                    "unauthorized: a key is now required" if self._key is None else "unauthorized: key revoked"
                )
            if self._day_ends_at is not None and wire.now() >= self._day_ends_at:
                raise Logout("the daily reset: log on again with MsgSeqNum 1")
            # While the socket is left unread, only a failed write shows that the client has gone.
            if self._cancels_on_disconnect and self._sender.is_closed:
                raise ConnectionResetError("the connection broke")
            if not self._heartbeat_s:
                continue
            now = time.monotonic()
            silence = 0.0 if self._heard_at is None else (now - self._heard_at) / self._heartbeat_s
            if silence > 2.4 and self._is_tested:
                raise Logout("no answer to a TestRequest")
            if silence > 1.2 and not self._is_tested:
                self._is_tested = True
                self._session.send(tags.TEST_REQUEST, wire.join({tags.TEST_REQ_ID: self._head.next_out}))
            elif now - self._sender.sent_at > self._heartbeat_s - _TICK_SECONDS:
                self._session.send(tags.HEARTBEAT, "")

    def _take_in_turn(self, message: FixMessage) -> bool:
        """An order message that has no gap before or behind it needs no waiting. False for any other message."""
        if message.type not in ORDER_MESSAGES or message.seq != self._head.next_in or self._early:
            return False
        self._session.expect(self._check_header(message) + 1)
        self._admit(message)
        return True

    async def _receive(self, message: FixMessage) -> None:
        seq, fields = self._check_header(message), message.fields
        if _is_reset(message):
            await self._handle(message)
        elif seq == self._head.next_in:
            self._session.expect(seq + 1)
            await self._handle(message)
        elif seq < self._head.next_in:
            if fields.get(tags.POSS_DUP_FLAG) != "Y":
                raise self._too_low(seq)
            try:
                _check_duplicate(message)
            except Malformed as flaw:
                self._reject(message, flaw)
        elif message.type in (tags.RESEND_REQUEST, tags.LOGOUT):
            # If both sides waited for their own gap to be filled first, neither would be.
            await self._handle(message)
            self._note_gap(seq, None)
        else:
            self._note_gap(seq, message)
        while self._head.next_in in self._early:
            early = self._early.pop(self._head.next_in)
            self._session.expect(self._head.next_in + 1)
            if early is not None:
                await self._handle(early)

    def _check_header(self, message: FixMessage) -> int:
        if message.version != wire.VERSION:
            raise Logout(f"BeginString must be {wire.VERSION}")
        if message.seq is None:
            raise Logout("MsgSeqNum is missing or is not a number")
        sender, target = message.fields.get(tags.SENDER_COMP_ID), message.fields.get(tags.TARGET_COMP_ID)
        if sender == self._head.comp_id and target == self._own_comp_id:
            return message.seq
        is_sender_wrong = sender not in (None, self._head.comp_id)
        if is_sender_wrong or target not in (None, self._own_comp_id):
            tag = tags.SENDER_COMP_ID if is_sender_wrong else tags.TARGET_COMP_ID
            flaw = Malformed(wire.WRONG_COMP_ID, tag, "SenderCompID and TargetCompID must be those of the Logon")
            if message.seq == self._head.next_in:
                self._session.expect(message.seq + 1)
            self._session.reject(message, flaw)
            raise Logout(str(flaw))
        # One that is there but empty is the message's flaw already.
        tag = tags.SENDER_COMP_ID if sender is None else tags.TARGET_COMP_ID
        message.flaw = message.flaw or Malformed(wire.TAG_MISSING, tag, f"tag {tag} is required")
        return message.seq

    def _note_gap(self, seq: int, message: FixMessage | None) -> None:
        if len(self._early) < MAX_EARLY:
            self._early[seq] = message
        now = time.monotonic()
        if self._head.next_in >= self._gap_end or now - self._asked_at > _ASK_AGAIN_SECONDS:
            self._gap_end, self._asked_at = seq, now
            wanted = {tags.BEGIN_SEQ_NO: self._head.next_in, tags.END_SEQ_NO: 0}
            self._session.send(tags.RESEND_REQUEST, wire.join(wanted))

    async def _handle(self, message: FixMessage) -> None:
        if self._admit(message):
            try:
                await self._handle_other(message)
            except Malformed as flaw:
                self._reject(message, flaw)

    def _admit(self, message: FixMessage) -> bool:
        """Reject a flawed message, and pass an order message on. True for one that is still to be handled."""
        try:
            if message.flaw is not None:
                raise message.flaw
            self._read_up_to = check_clock(message, self._read_up_to)
            if not message.is_usual:
                self._check_unusual(message)
        except Malformed as flaw:
            self._reject(message, flaw)
            return False
        if message.type not in ORDER_MESSAGES:
            return True
        if self._head.copied_account is None:
            self._session.take(message, self._cancels_on_disconnect)
        else:
            self._session.refuse(message, _ONLY_COPIES, message.fields.get(tags.CL_ORD_ID))
        return False

    def _check_unusual(self, message: FixMessage) -> None:
        for tag in self._ignored_tags:
            message.fields.pop(tag, None)
        check_counts(message)
        message.flag(tags.POSS_RESEND)
        message.flag(tags.GAP_FILL_FLAG)
        _check_duplicate(message)
        if self._head.day_began and message.type in ORDER_MESSAGES and message.flag(tags.POSS_DUP_FLAG):
            # A client that missed the reset answers a ResendRequest with orders that have had their day.
            if message.time(tags.ORIG_SENDING_TIME) < self._head.day_began - _CLOCK_GAP:
                raise Malformed(wire.WRONG_VALUE, tags.ORIG_SENDING_TIME, "this was first sent before the daily reset")

    async def _handle_other(self, message: FixMessage) -> None:
        session = self._session
        match message.type:
            case tags.HEARTBEAT:
                pass
            case tags.TEST_REQUEST:
                answer = wire.join({tags.TEST_REQ_ID: message.need(tags.TEST_REQ_ID)})
                if session.owes_answers:
                    session.take(message, self._cancels_on_disconnect)
                else:
                    session.send(tags.HEARTBEAT, answer)
            case tags.RESEND_REQUEST:
                self._note_life()
                await resend(session, self._sender, message, self._note_life)
            case tags.SEQUENCE_RESET:
                self._skip_to(message.count(tags.NEW_SEQ_NO))
            case tags.REJECT | tags.BUSINESS_MESSAGE_REJECT:
                seq, cause = (wire.text(message.fields.get(tag, "")) for tag in (tags.REF_SEQ_NUM, tags.TEXT))
                _log.warning("%s rejected message %s: %s", self._sender.name, seq, cause)
            case tags.LOGOUT:
                raise Logout(_AS_ASKED)
            case tags.LOGON:
                if not message.flag(tags.RESET_SEQ_NUM_FLAG):
                    raise Logout("the session is already logged on")
                self.log_on(message)
            case tags.MARKET_DATA_REQUEST:
                await self._market_requests.request(message)
            case tags.SECURITY_LIST_REQUEST:
                await self._security_requests.list_securities(message)
            case tags.SECURITY_STATUS_REQUEST:
                await self._security_requests.report_status(message)
            case other if other in _MSG_TYPES or other.startswith("U"):
                session.refuse(message, _UNSUPPORTED)
            case _:
                raise Malformed(wire.INVALID_MSG_TYPE, None, "FIX 4.4 has no such MsgType")

    def _skip_to(self, seq: int) -> None:
        if seq < self._head.next_in:
            cause = f"NewSeqNo must be at least {self._head.next_in}: the sequence cannot go back"
            raise Malformed(wire.WRONG_VALUE, tags.NEW_SEQ_NO, cause)
        self._session.expect(seq)
        self._early = {early: message for early, message in self._early.items() if early >= seq}

    def _note_life(self) -> None:
        self._heard_at = time.monotonic()

    def _reject(self, message: FixMessage, flaw: Malformed) -> None:
        self._session.reject(message, flaw)
        if flaw.reason == wire.WRONG_TIME:
            raise Logout(str(flaw))

    def _too_low(self, seq: int) -> TooLow:
        return TooLow(f"MsgSeqNum too low, expecting {self._head.next_in} but received {seq}")


def check_clock(message: FixMessage, unread_since: int | None = None) -> int:
    """Returns the time since which the messages behind this one may have been waiting."""
    sent_at, now, gap = message.time(tags.SENDING_TIME), wire.now(), _CLOCK_GAP
    earliest = unread_since or now
    if not earliest - gap <= sent_at <= now + gap:
        cause = f"SendingTime is over {MAX_CLOCK_GAP_SECONDS} seconds from the engine's clock"
        raise Malformed(wire.WRONG_TIME, tags.SENDING_TIME, cause)
    return min(now, max(earliest, sent_at))


def _time_of(logon: FixMessage) -> int:
    return max(wire.now(), logon.time(tags.SENDING_TIME))


def _is_reset(message: FixMessage) -> bool:
    """Such a message counts whatever its own number is."""
    if message.type == tags.SEQUENCE_RESET:
        return message.fields.get(tags.GAP_FILL_FLAG) != "Y"
    return message.type == tags.LOGON and message.fields.get(tags.RESET_SEQ_NUM_FLAG) == "Y"


def _check_duplicate(message: FixMessage) -> None:
    if message.flag(tags.POSS_DUP_FLAG) and message.type != tags.SEQUENCE_RESET:
        if message.time(tags.ORIG_SENDING_TIME) > message.time(tags.SENDING_TIME):
            raise Malformed(wire.WRONG_TIME, tags.ORIG_SENDING_TIME, "OrigSendingTime is later than SendingTime")
