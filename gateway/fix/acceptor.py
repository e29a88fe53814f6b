"""The FIX process: listens, lets clients log on, and keeps every stored session at work."""

import asyncio
import contextlib
import gc
import logging
import re
import socket
from collections.abc import Coroutine
from typing import Any

from ...protocol.refusal import excerpt
from ...runtime.errors import Fatal
from ...storage.disk import LocalDisk
from ..adapters.process import Adapter
from ..adapters.tcp_listener import BACKLOG, address_of, listen
from ..auth.keys import Key
from . import tags, wire
from .connection import FixConnection, Logout, TooLow, check_clock
from .market_data import FixMarketData
from .order_entry import OrderEntry, new_engine_session
from .orders import Claims
from .records import Head, SessionRecord
from .sender import FixSender
from .session import FixSession
from .store import FixStore, noted_sessions, stored_sessions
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
_COMP_ID = re.compile(r"[ -~]{1,64}")
_FILES_MISSING = "the session's files are missing; restore them and restart, or log on with ResetSeqNumFlag"


class Acceptor:
    def __init__(self, adapter: Adapter) -> None:
        loop = asyncio.get_running_loop()
        self._adapter = adapter
        # With the journal off the books end with the engine, and so must what is known of them here.
        self._disk = LocalDisk(adapter.data if adapter.is_durable else adapter.scratch)
        self._claims = Claims()
        self._market = FixMarketData(adapter)
        self._sessions: dict[str, FixSession] = {}
        # As found at the start: the CompIDs that have had files, and the number of the newest.
        self._noted: dict[str, int] = {}
        self._strangers: dict[asyncio.StreamWriter, None] = {}
        self._connections: set[asyncio.Task[None]] = set()
        self._workers: set[asyncio.Task[None]] = set()
        self._stopping: asyncio.Future[None] = loop.create_future()
        self._failure: asyncio.Future[None] = loop.create_future()

    async def run(self, address: str) -> None:
        listener = listen("fix", address, 9878)
        # Accepted sockets inherit this. A client that has vanished would otherwise hold its CompID.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        try:
            self._noted = noted_sessions(self._disk)
            for comp_id, segments in stored_sessions(self._disk).items():
                store = FixStore(self._disk, comp_id, segments, self._noted.get(comp_id, 0))
                self._start(FixSession(store, store.recover(), self._claims))
                await asyncio.sleep(0)
        except OSError as error:
            raise Fatal(f"cannot read the FIX sessions: {error}") from error
        for comp_id in sorted(self._noted.keys() - self._sessions.keys()):
            _log.warning("%s: %s", comp_id, _FILES_MISSING)
        self._spawn(self._market.run())
        server = await asyncio.start_server(self._accept, sock=listener, backlog=BACKLOG)
        self._adapter.ready({"fix": address_of(listener)})
        try:
            await asyncio.shield(self._failure)
        except asyncio.CancelledError:
            server.close()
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

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """If it fails, so does the process, which starts again from what is stored."""

        def check(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()) and not self._failure.done():
                self._failure.set_exception(error)

        task = asyncio.create_task(work)
        task.add_done_callback(check)
        self._workers.add(task)

    def _start(self, session: FixSession) -> None:
        self._sessions[session.head.comp_id] = session
        self._spawn(session.keep_committing())
        self._spawn(OrderEntry(session, self._adapter).run())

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
        if logon.type != tags.LOGON or not _COMP_ID.fullmatch(comp_id):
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
        try:
            _check_logon(logon)
            connection = FixConnection(session, FixSender(writer, name), key, self._adapter.keys, self._market)
            connection.log_on(logon)
        except (Logout, Malformed) as refusal:
            _log.warning("%s was turned away: %s", name, wire.text(refusal))
            # Even a counted one can take the place of a report that the client missed, unless there has been none.
            # FIX demands one all the same for a number that is too low.
            if session.head.next_in == 1 or isinstance(refusal, TooLow):
                await self._refuse(session, refusal, writer)
            return None
        if key is not None:
            session.head.account, session.head.role = key.account, key.role
        if comp_id not in self._sessions:
            self._start(session)
        _log.info("%s has logged on", name)
        return connection

    async def _refuse(self, session: FixSession, refusal: Exception, writer: asyncio.StreamWriter) -> None:
        """Send a Logout under the session's next number, once that is stored as used."""
        head, body = session.head, wire.join({tags.TEXT: wire.text(refusal)})
        logout = wire.encode(tags.LOGOUT, head.comp_id, head.next_out, wire.write_time(wire.now()), body)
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
        if logon.need(tags.TARGET_COMP_ID) != wire.OUR_COMP_ID:
            raise Logout(f"TargetCompID must be {wire.OUR_COMP_ID}, not {excerpt(logon.fields[tags.TARGET_COMP_ID])}")
        if not self._adapter.keys.is_required:
            return None
        key = self._adapter.keys.by_token(logon.fields.get(tags.PASSWORD, ""))
        if key is None:
            raise Logout("unauthorized: Password must be the token of a key")
        return key

    def _session_for(self, comp_id: str, key: Key | None, seq: int | None) -> FixSession:
        """The CompID's session, or a new one that is not yet started."""
        account, role = ("default", "") if key is None else (key.account, key.role)
        if (session := self._sessions.get(comp_id)) is not None:
            if (session.head.account, session.head.role) != (account, role) and not _may_inherit(session, key):
                raise Logout("forbidden: this SenderCompID belongs to another account or role")
            if session.sender is not None:
                raise Logout("that CompID is already logged on")
            return session
        if comp_id in self._noted and seq != 1:
            # The endpoint would ask for all the client's messages again, and take its old orders for new ones.
            raise Logout(_FILES_MISSING)
        own = sum(session.head.account == account for session in self._sessions.values())
        if len(self._sessions) >= MAX_SESSIONS or (key is not None and own >= MAX_SESSIONS_PER_ACCOUNT):
            raise Logout(
                f"too_large: there can be {MAX_SESSIONS} CompIDs, and {MAX_SESSIONS_PER_ACCOUNT} to an account"
            )
        head = Head(comp_id, account, role, None if key is None else key.id, engine_session=new_engine_session())
        return FixSession(
            FixStore(self._disk, comp_id, [], self._noted.get(comp_id, 0)), [SessionRecord(head)], self._claims
        )


def _check_logon(logon: FixMessage) -> None:
    if logon.flaw is not None:
        raise logon.flaw
    logon.count(tags.MSG_SEQ_NUM)
    check_clock(logon)


def _may_inherit(session: FixSession, key: Key | None) -> bool:
    """A session from before there were keys goes to the first key that could have entered all its orders."""
    if session.head.role or key is None or key.role == "read-only" or any(frame.commands for frame in session.frames):
        return False
    return key.role == "operator" or all(order.account == key.account for order in session.orders.by_id.values())


async def _first_message(reader: asyncio.StreamReader, framer: Framer) -> FixMessage | None:
    while framer.garbled_bytes <= wire.MAX_BODY_BYTES and (data := await reader.read(wire.MAX_BODY_BYTES)):
        for message in framer.feed(data):
            return message
    return None


async def _close(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Closing with input unread would reset the connection, and the client could lose the last messages."""
    with contextlib.suppress(OSError):
        async with asyncio.timeout(_CLOSE_SECONDS):
            if not writer.is_closing():
                writer.write_eof()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_SECONDS):
                    while await reader.read(1 << 16):
                        await asyncio.sleep(0)
            writer.close()
            await writer.wait_closed()
    writer.transport.abort()


async def serve(address: str, adapter: Adapter) -> None:
    # A batch keeps thousands of messages alive for a moment, and the collector would walk them again and again.
    gc.set_threshold(50_000)
    await Acceptor(adapter).run(address)
