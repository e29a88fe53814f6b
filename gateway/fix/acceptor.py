"""The FIX process: listens, lets clients log on, and keeps every stored session at work."""

import asyncio
import contextlib
import gc
import logging
import socket
import ssl
from collections.abc import Callable, Coroutine
from typing import Any

from ...protocol.refusal import Refusal, excerpt
from ...runtime.errors import Fatal
from ...storage.disk import LocalDisk
from ..adapters.process import Adapter
from ..adapters.tcp_listener import address_of, listen
from ..auth.keys import Key
from . import tags, wire
from .connection import FixConnection, Logout, TooLow, check_clock
from .drop_copy import DropCopy, copied_account, present_cursors
from .groups import check_counts
from .listener import keep_accepting
from .market_data import FixMarketData
from .order_entry import OrderEntry, new_engine_session
from .orders import Claims
from .phase_feed import PhaseFeed
from .records import Head, SessionRecord
from .sender import FixSender
from .session import FixSession
from .settings import COMP_ID, FixSettings
from .store import SessionFiles, SessionLogs
from .wire import FixMessage, Framer, Malformed, Oversized

_log = logging.getLogger(__name__)
LOGON_SECONDS = 10.0
MAX_SESSIONS = 1000
MAX_SESSIONS_PER_ACCOUNT = 100
# Connections that are not logged on. One more ends the oldest, so that idle ones cannot keep a client out.
MAX_STRANGERS = 256
_STOP_SECONDS = 7.0
_CLOSE_SECONDS = 5.0
_LINGER_SECONDS = 0.5
_LOOK_SECONDS = 0.02
_LEAVING_LOOKS = 25
_FILES_MISSING = "the session's files are missing; restore them and restart, or log on with ResetSeqNumFlag"


class Acceptor:
    def __init__(self, adapter: Adapter, settings: FixSettings, logs: SessionLogs) -> None:
        loop = asyncio.get_running_loop()
        self._adapter = adapter
        self._settings = settings
        self._logs = logs
        self._claims = Claims()
        self._market = FixMarketData(adapter)
        self._phases = PhaseFeed(adapter)
        self._sessions: dict[str, FixSession] = {}
        # Those whose Logon is being dealt with, new ones too.
        self._arriving: dict[str, FixSession] = {}
        # Each drop copy's task, and the key and the account that it was started for.
        self._copying: dict[str, tuple[asyncio.Task[None], tuple[str | None, str]]] = {}
        self._strangers: dict[asyncio.StreamWriter, None] = {}
        self._connections: set[asyncio.Task[None]] = set()
        self._workers: set[asyncio.Task[None]] = set()
        self._stopping: asyncio.Future[None] = loop.create_future()
        self._failure: asyncio.Future[None] = loop.create_future()

    async def run(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        logs = await asyncio.to_thread(self._logs.stored)
        recovered = await asyncio.gather(*(asyncio.to_thread(log.recover) for log in logs.values()))
        for log in logs.values():
            self._start(FixSession(log, recovered.pop(0), self._claims, self._settings))
            await asyncio.sleep(0)
        for session in self._sessions.values():
            self._follow_copy(session)
        for comp_id in sorted(self._logs.noted - self._sessions.keys()):
            _log.warning("%s: %s", comp_id, _FILES_MISSING)
        for work in (self._market.run(), self._phases.read(), self._phases.keep_checking()):
            self._spawn(work)
        accepting = self._spawn(keep_accepting(listener, tls, self._accept, MAX_STRANGERS, LOGON_SECONDS))
        self._adapter.ready({"fix": address_of(listener)})
        try:
            await asyncio.shield(self._failure)
        except asyncio.CancelledError:
            accepting.cancel()
            await self._stop()
            raise

    async def _stop(self) -> None:
        """Log everyone out, and let cancel-on-disconnect reach the engine."""
        self._stopping.set_result(None)
        for writer in self._strangers:
            writer.transport.abort()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STOP_SECONDS):
                while self._connections or any(session.is_busy for session in self._sessions.values()):
                    await asyncio.sleep(_LOOK_SECONDS)
                await asyncio.gather(
                    *(session.commit() for session in self._sessions.values() if session.store.segments)
                )
        for worker in self._workers:
            worker.cancel()
        await asyncio.wait(self._workers)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """If it fails, so does the process, which starts again from what is stored."""

        def check(task: asyncio.Task[None]) -> None:
            self._workers.discard(task)
            if not task.cancelled() and (error := task.exception()) and not self._failure.done():
                self._failure.set_exception(error)

        task = asyncio.create_task(work)
        task.add_done_callback(check)
        self._workers.add(task)
        return task

    def _start(self, session: FixSession) -> None:
        self._sessions[session.head.comp_id] = session
        self._spawn(session.keep_committing())
        self._spawn(OrderEntry(session, self._adapter).run())

    def _follow_copy(self, session: FixSession) -> None:
        head = session.head
        if head.comp_id in self._copying:
            task, purpose = self._copying[head.comp_id]
            if purpose == (head.key_id, head.copied_account) and not task.done():
                return
            self._copying.pop(head.comp_id)[0].cancel()
        if head.copied_account is not None:
            task = self._spawn(DropCopy(session, self._adapter).run())
            self._copying[head.comp_id] = task, (head.key_id, head.copied_account)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._add_stranger(writer)
        task = asyncio.create_task(self._serve(reader, writer))
        self._connections.add(task)
        task.add_done_callback(self._connections.discard)

    def _add_stranger(self, writer: asyncio.StreamWriter) -> None:
        self._strangers[writer] = None
        if len(self._strangers) > MAX_STRANGERS:
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer, framer = (writer.get_extra_info("peername") or ("?",))[0], Framer()
        try:
            async with asyncio.timeout(LOGON_SECONDS):
                logon = await _first_message(reader, framer)
            if logon is not None and (connection := await self._log_on(logon, writer, peer)) is not None:
                self._strangers.pop(writer, None)
                await connection.serve(reader, framer, self._stopping)
        except (OSError, Oversized):
            pass  # Among them the timeout. Whoever has not logged on is owed no answer.
        except Exception:
            _log.exception("the connection from %s failed", peer)
        finally:
            if not writer.is_closing():
                self._add_stranger(writer)
            await _close(reader, writer)
            self._strangers.pop(writer, None)

    async def _log_on(self, logon: FixMessage, writer: asyncio.StreamWriter, peer: str) -> FixConnection | None:
        comp_id = logon.fields.get(tags.SENDER_COMP_ID, "")
        if logon.type != tags.LOGON or not COMP_ID.fullmatch(comp_id):
            _log.warning("%s did not start with a Logon that has a SenderCompID of 1 to 64 ASCII characters", peer)
            return None
        name = f"{comp_id} at {peer}"
        # A client counts every Logout, whatever its number. One that no session has counted would cost it a report.
        try:
            key = self._authenticate(logon)
            await self._wait_if_leaving(comp_id)
            session = self._session_for(comp_id, key, logon.seq)
        except (Logout, Malformed) as refusal:
            _log.warning("%s was turned away: %s", name, wire.text(refusal))
            return None
        self._arriving[comp_id] = session
        try:
            connection = FixConnection(session, FixSender(writer, name), key, self._market, self._phases)
            await self._admit(logon, session, connection, key)
        except (Logout, Malformed) as refusal:
            _log.warning("%s was turned away: %s", name, wire.text(refusal))
            # Even a counted one can take the place of a report that the client missed, unless there has been none.
            # FIX demands one all the same for a number that is too low.
            if session.head.next_in == 1 or isinstance(refusal, TooLow):
                await self._refuse(session, refusal, writer)
            return None
        finally:
            del self._arriving[comp_id]
        if key is not None:
            session.head.account, session.head.role = key.account, key.role
        if comp_id not in self._sessions:
            self._start(session)
        self._follow_copy(session)
        _log.info("%s has logged on", name)
        return connection

    async def _admit(self, logon: FixMessage, session: FixSession, connection: FixConnection, key: Key | None) -> None:
        _check_logon(logon)
        copied = copied_account(logon, session.head.account if key is None else key.account)
        is_other_copy, cursors = copied != session.head.copied_account, {}
        if copied is not None and is_other_copy:
            if session.orders.live or session.owes_answers:
                raise Logout("a session that has live orders cannot become a drop copy")
            try:
                async with asyncio.timeout(LOGON_SECONDS):
                    cursors = await present_cursors(self._adapter, key, copied)
            except Refusal as refusal:
                raise Logout(f"{refusal.code}: {refusal.message}") from None
            except TimeoutError:
                raise Logout("the engine has not answered in time to start the drop copy") from None
        is_new_day = connection.is_new_day(logon)
        session.holds_all = True
        try:
            unsent = await session.unsent() if is_new_day or logon.flag(tags.RESET_SEQ_NUM_FLAG) else []
            connection.log_on(logon, is_new_day, unsent)
        finally:
            session.holds_all = False
        if is_other_copy:
            session.begin_copy(copied, cursors)

    async def _refuse(self, session: FixSession, refusal: Exception, writer: asyncio.StreamWriter) -> None:
        """Send a Logout under the session's next number, once that is stored as used."""
        head, body = session.head, wire.join({tags.TEXT: wire.text(refusal)})
        logout = wire.encode(
            tags.LOGOUT, head.comp_id, head.next_out, wire.write_time(wire.now()), body, self._settings.comp_id
        )
        session.send(tags.LOGOUT, body)
        if head.comp_id not in self._sessions:
            self._start(session)
        await session.commit()
        if not writer.is_closing():
            writer.write(logout)

    async def _wait_if_leaving(self, comp_id: str) -> None:
        """A client that reconnects at once can be here before the end of its last connection has been read."""
        for _ in range(_LEAVING_LOOKS):
            if comp_id not in self._sessions or self._sessions[comp_id].sender is None:
                return
            await asyncio.sleep(_LOOK_SECONDS)

    def _authenticate(self, logon: FixMessage) -> Key | None:
        if logon.version != wire.VERSION:
            raise Logout(f"BeginString must be {wire.VERSION}")
        if (target := logon.need(tags.TARGET_COMP_ID)) != self._settings.comp_id:
            raise Logout(f"TargetCompID must be {self._settings.comp_id}, not {excerpt(target)}")
        if not self._adapter.keys.is_required:
            return None
        key = self._adapter.keys.by_token(logon.fields.get(tags.PASSWORD, ""))
        if key is None:
            raise Logout("unauthorized: Password must be the token of a key")
        return key

    def _session_for(self, comp_id: str, key: Key | None, seq: int | None) -> FixSession:
        """The CompID's session, or a new one that is not yet started."""
        account, role = ("default", "") if key is None else (key.account, key.role)
        if comp_id in self._arriving:
            raise Logout("that CompID is already logging on")
        if (session := self._sessions.get(comp_id)) is not None:
            if (session.head.account, session.head.role) != (account, role) and not _may_inherit(session, key):
                raise Logout("forbidden: this SenderCompID belongs to another account or role")
            if session.sender is not None:
                raise Logout("that CompID is already logged on")
            return session
        if comp_id in self._logs.noted and seq != 1:
            # The endpoint would ask for all the client's messages again, and take its old orders for new ones.
            raise Logout(_FILES_MISSING)
        sessions = self._sessions | self._arriving
        own = sum(session.head.account == account for session in sessions.values())
        if len(sessions) >= MAX_SESSIONS or (key is not None and own >= MAX_SESSIONS_PER_ACCOUNT):
            raise Logout(
                f"too_large: there can be {MAX_SESSIONS} CompIDs, and {MAX_SESSIONS_PER_ACCOUNT} to an account"
            )
        head = Head(comp_id, account, role, None if key is None else key.id, engine_session=new_engine_session())
        return FixSession(self._logs.new(comp_id), [SessionRecord(head)], self._claims, self._settings)


def _check_logon(logon: FixMessage) -> None:
    if logon.flaw is not None:
        raise logon.flaw
    logon.count(tags.MSG_SEQ_NUM)
    check_clock(logon)
    check_counts(logon)


def _may_inherit(session: FixSession, key: Key | None) -> bool:
    """A session from before there were keys goes to the first key that could have entered all its orders."""
    if session.head.role or key is None or key.role == "read-only" or any(frame.commands for frame in session.frames):
        return False
    accounts = {order.account for order in session.orders.by_id.values()} | {session.head.copied_account}
    return key.role == "operator" or accounts <= {key.account, None}


async def _first_message(reader: asyncio.StreamReader, framer: Framer) -> FixMessage | None:
    while framer.garbled_bytes <= wire.MAX_BODY_BYTES and (data := await reader.read(wire.MAX_BODY_BYTES)):
        for message in framer.feed(data):
            return message
    return None


async def _close(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Closing with input unread would reset the connection, and the client could lose the last messages."""
    with contextlib.suppress(OSError):
        async with asyncio.timeout(_CLOSE_SECONDS):
            if not writer.is_closing() and writer.can_write_eof():
                writer.write_eof()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_SECONDS):
                    while await reader.read(1 << 16):
                        await asyncio.sleep(0)
            writer.close()
            await writer.wait_closed()
    writer.transport.abort()


async def serve(
    address: str,
    settings: FixSettings,
    tls: ssl.SSLContext | None,
    open_logs: Callable[[], SessionLogs] | None,
    adapter: Adapter,
) -> None:
    """Without `open_logs` the sessions are kept in files."""
    # A batch keeps thousands of messages alive for a moment, and the collector would walk them again and again.
    gc.set_threshold(50_000)
    listener = listen("fix", address, 9878)
    # Accepted sockets inherit this. A client that has vanished would otherwise hold its CompID.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    # With the journal off the books end with the engine, and so must what is known of them here.
    disk = LocalDisk(adapter.data if adapter.is_durable else adapter.scratch)
    try:
        logs = await asyncio.to_thread(open_logs or (lambda: SessionFiles(disk)))
        await Acceptor(adapter, settings, logs).run(listener, tls)
    except OSError as error:
        raise Fatal(f"cannot read the FIX sessions: {error}") from error
