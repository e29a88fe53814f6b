"""Takes a session's order messages to the engine, a frame at a time, and brings back what became of its orders.

A frame is stored before it is sent, and stays until its answers are stored. After a crash it is sent again under
the same number, and the engine repeats its first reply. Under load the next frame is made and stored while the
engine has this one.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass

from ...client import Unanswered
from ...client.session import ClientRequest
from ...protocol.envelope import Envelope
from ...protocol.refusal import Refusal
from ..adapters.process import Adapter
from ..auth.keys import Key
from . import tags, wire
from .engine_connection import RETRY_SECONDS, TRY_AGAIN, EngineConnection
from .engine_results import EngineOrder, EngineResult, refused
from .lost_results import LOST, look_up
from .order_lists import single_commands, single_results
from .order_terms import Command
from .order_tracker import OrderTracker, Place
from .reconciliation import Reconciliation
from .records import OrderFrame
from .session import FixSession
from .translation import Translation, Unconfirmed

_log = logging.getLogger(__name__)
FRAME_COMMANDS = 500
# If this process falls silent for so long, the engine itself cancels the orders that asked for cancel-on-disconnect.
_SILENCE_MS = 10_000
_BEAT_SECONDS = _SILENCE_MS / 4000
# The engine forgets a session after 24 idle hours, and would then take a first frame for a new one.
_REPEATABLE = 23 * 3600 * 10**6


@dataclass
class _Flight:
    """How a frame has fared. One from before a crash has no translation."""

    frame: OrderFrame
    translation: Translation | None = None
    stored: "asyncio.Future[None] | None" = None
    # A try that is already on its way.
    posted: ClientRequest | None = None
    may_be_applied: bool = False
    has_used_seq: bool = False
    # The engine can no longer say what became of it.
    is_forgotten: bool = False
    results: list[EngineResult] | None = None


class OrderEntry:
    def __init__(self, session: FixSession, adapter: Adapter) -> None:
        self._session = session
        self._head = session.head
        self._adapter = adapter
        self._engine: EngineConnection | None = None
        self._key: Key | None = None
        self._cancels_on_disconnect = False
        self._spoke_at = 0.0
        self._flights = [_Flight(frame, may_be_applied=True) for frame in session.frames]
        for frame in session.frames:
            for claim in _claims(frame):
                session.orders.claims.add(*claim)
        # No connection outlives the process.
        session.take(None)

    async def run(self) -> None:
        session = self._session
        try:
            while True:
                await self._wait_for_work()
                try:
                    await self._work()
                except Refusal as refusal:
                    self._note_shut_out(refusal)
                if session.sender is None and not session.orders.live and not session.is_busy:
                    await self._hang_up()
        finally:
            await self._hang_up()

    async def _wait_for_work(self) -> None:
        has_work = self._session.has_work
        while self._cancels_on_disconnect and self._engine is not None:
            if (wait_s := self._spoke_at + _BEAT_SECONDS - time.monotonic()) <= 0:
                await self._beat(self._engine)
                continue
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await has_work.wait()
                break
        await has_work.wait()
        has_work.clear()

    async def _beat(self, engine: EngineConnection) -> None:
        """A frame that skips ahead is refused, so it needs no storing, and is still a sign of life."""
        self._spoke_at = time.monotonic()
        with contextlib.suppress(Refusal, Unanswered):
            await engine.send([], Envelope(self._head.engine_session, self._head.engine_seq + 100))

    async def _work(self) -> None:
        session, flights = self._session, self._flights
        engine = await self._connect()
        tracker = OrderTracker(engine, session.orders)
        if not flights and session.inbox:
            self._take_in()
        # After a crash both frames may have been applied. Their reports are then mixed, and they are settled as one.
        due = flights[:1] + [flight for flight in flights[1:] if flight.may_be_applied]
        results = [result for flight in due for result in await self._results_of(flight, engine, tracker)]
        requests = [request for flight in due for request in flight.frame.requests]
        commands = [command for flight in due for command in single_commands(flight.frame)]
        ahead = flights[-1] if len(flights) > len(due) else None
        if ahead is not None and ahead.stored is not None:
            await ahead.stored
        is_plain = all(request.type == tags.NEW_ORDER_SINGLE for request in requests)
        try:
            reports, findings = await tracker.gather(*_places(commands, results), must_catch_up=not is_plain)
        except Refusal as refusal:
            # A frame that changed nothing must not wait for the next key, which would let it through.
            if any(result.ok for result in results):
                raise
            self._note_shut_out(refusal)
            reports, findings = [], {}
        # The reports in hand cannot be of the next frame, so that can go while these are told.
        if ahead is not None and ahead.frame.commands and flights[0].has_used_seq:
            if ahead.translation is not None and ahead.translation.new_accounts <= engine.collector.accounts:
                ahead.posted = self._post(ahead, engine)
        Reconciliation(session, reports, findings).run(requests, commands, results)
        if due:
            self._land(due)
        if session.is_busy:
            session.has_work.set()

    def _take_in(self) -> None:
        """Make a frame of the oldest messages in the inbox."""
        session, inbox, now = self._session, self._session.inbox, wire.now()
        if inbox[0].message is None:
            inbox.popleft()
            self._cancels_on_disconnect = False
            # Closing the engine's session frees it, and cancels the orders that asked for that.
            self._set_flights([_Flight(OrderFrame([], [], now, closes=True))] if self._head.engine_seq else [])
            return
        earlier = self._flights[0].translation if self._flights else None
        translation = Translation(
            session.orders, self._head.account, now, earlier, self._head.day_began, session.settings.currency
        )
        self._cancels_on_disconnect = inbox[0].cancels_on_disconnect
        # A frame above the rate limit would pass, and leave a debt that holds up the cancels behind it.
        size = min(FRAME_COMMANDS, (self._key and self._key.rate_limit) or FRAME_COMMANDS)
        while (
            inbox
            and (message := inbox[0].message)
            and len(translation.requests) < FRAME_COMMANDS
            and len(translation.commands) < size
        ):
            try:
                translation.add(message, inbox[0].is_abandoned)
            except wire.Malformed as flaw:
                session.reject(message, flaw)
            except Unconfirmed:
                break
            inbox.popleft()
        silence_ms = _SILENCE_MS if self._cancels_on_disconnect else 0
        frame = OrderFrame(translation.requests, translation.commands, now, False, silence_ms, translation.has_pairs)
        for claim in _claims(frame):
            session.orders.claims.add(*claim)
        self._set_flights([*self._flights, _Flight(frame, translation=translation)])
        self._flights[-1].stored = session.commit()

    async def _results_of(self, flight: _Flight, engine: EngineConnection, tracker: OrderTracker) -> list[EngineResult]:
        frame = flight.frame
        if not frame.commands and not frame.closes:
            return []
        if flight.results is None:
            try:
                if flight.posted is None:
                    if flight.translation is not None and not flight.may_be_applied:
                        await tracker.prepare(flight.translation.new_accounts)
                    await (flight.stored or self._session.commit())
                flight.results = await self._exchange(flight, engine)
            except Refusal as refusal:
                if flight.may_be_applied and frame.commands:
                    raise
                flight.results = [refused(refusal)] * len(single_commands(frame))
        return flight.results

    async def _exchange(self, flight: _Flight, engine: EngineConnection) -> list[EngineResult]:
        frame, inbox = flight.frame, self._session.inbox
        while not flight.may_be_applied or wire.now() - frame.made_at < _REPEATABLE:
            request, flight.posted = flight.posted or self._post(flight, engine), None
            if len(self._flights) == 1 and flight.translation and len(inbox) >= FRAME_COMMANDS and inbox[0].message:
                self._take_in()
            try:
                results = await engine.results_of(request)
                flight.has_used_seq = True
                return single_results(frame, results)
            except Unanswered:
                flight.may_be_applied = True
            except Refusal as refusal:
                if refusal.code.startswith("sequence_"):
                    if flight.may_be_applied or frame.closes:
                        break
                    self._start_afresh()
                    await self._session.commit()
                elif refusal.code not in TRY_AGAIN:
                    raise
            await asyncio.sleep(RETRY_SECONDS)
        flight.is_forgotten = True
        return await self._look_up(frame) if frame.commands else []

    def _post(self, flight: _Flight, engine: EngineConnection) -> ClientRequest:
        frame, seq = flight.frame, self._head.engine_seq + 1
        if flight is not self._flights[0]:
            seq += self._flights[0].has_used_seq or self._flights[0].is_forgotten
        self._spoke_at = time.monotonic()
        return engine.post(
            frame.commands, Envelope(self._head.engine_session, seq, frame.closes, frame.cancel_after_ms)
        )

    async def _look_up(self, frame: OrderFrame) -> list[EngineResult]:
        async with EngineConnection(self._adapter, self._key) as engine:
            return await look_up(engine, self._session.orders, frame)

    def _land(self, flights: list[_Flight]) -> None:
        """These frames' answers have been told."""
        for flight in flights:
            for claim in _claims(flight.frame):
                self._session.orders.claims.remove(*claim)
            self._head.engine_seq += flight.has_used_seq
        rest = self._flights[len(flights) :]
        if any(flight.frame.closes or flight.is_forgotten for flight in flights):
            self._start_afresh()
        for flight in rest:
            if flight.posted is None:
                flight.stored = None  # Its number follows from what has just changed.
        self._set_flights(rest)

    def _set_flights(self, flights: list[_Flight]) -> None:
        self._flights[:] = flights
        self._session.set_frames([flight.frame for flight in flights])

    def _note_shut_out(self, refusal: Refusal) -> None:
        _log.warning("%s gets no reports until its next logon: %s", self._head.comp_id, refusal)

    def _start_afresh(self) -> None:
        self._head.engine_session, self._head.engine_seq = new_engine_session(), 0

    async def _connect(self) -> EngineConnection:
        """A connection that acts as the key of the latest logon."""
        key_id = self._head.key_id
        if self._engine is not None and key_id != (self._key and self._key.id):
            await self._hang_up()
        if self._engine is None:
            self._key = None if key_id is None else self._adapter.keys.by_id(key_id)
            self._engine = EngineConnection(self._adapter, self._key, self._session.has_work.set)
        return self._engine

    async def _hang_up(self) -> None:
        engine, self._engine = self._engine, None
        if engine is not None:
            await engine.close()


def new_engine_session() -> str:
    return f"fix-{secrets.token_hex(12)}"


def _claims(frame: OrderFrame) -> Iterator[tuple[str, str]]:
    for command in single_commands(frame):
        if command["op"] == "new":
            yield str(command["account"]), str(command["client_order_id"])


def _places(commands: list[Command], results: list[EngineResult]) -> tuple[list[tuple[str, EngineOrder]], set[Place]]:
    """The orders that were accepted, with their accounts, and the places where a result was lost."""
    entered, doubted = [], set()
    for command, result in zip(commands, results, strict=True):
        if command["op"] == "new" and result.order is not None:
            entered.append((str(command["account"]), result.order))
        if (result.is_late or result.code == LOST.code) and "symbol" in command:
            doubted.add((str(command["account"]), str(command["symbol"]).upper()))
    return entered, doubted
