"""One connection's requests for the list of instruments, and for their trading status."""

import secrets

from ...protocol.commands.fields import read_symbol
from ...protocol.refusal import Refusal
from ..adapters.process import Adapter
from ..auth.keys import Key
from . import tags, wire
from .engine_connection import EngineConnection
from .engine_results import EngineInstrument, EngineResult
from .market_requests import MAX_SUBSCRIPTIONS, REQUEST_TYPES, SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE
from .phase_feed import UNLISTED, PhaseFeed, phase_in
from .refused_tags import OF_AN_INSTRUMENT, check_tags
from .session import FixSession
from .wire import FixMessage

_SYMBOLS_IN_A_MESSAGE = 100
# SecurityListRequestType
_BY_SYMBOL, _ALL_SECURITIES = "0", "4"
# SecurityRequestResult
_VALID, _UNSUPPORTED, _NONE_FOUND = 0, 1, 2
_RESULTS = {"unknown_symbol": _NONE_FOUND, "unauthorized": 3, "forbidden": 3, "out_of_service": 4}
# InstrAttribType
_AS_TEXT = 99
# SecurityTradingStatus
_STATUSES = {"halted": 2, "open": 17, "closed": 18, UNLISTED: 20, "auction": 21}


class StatusSubscription:
    def __init__(self, session: FixSession, message: FixMessage, symbol: str) -> None:
        self.symbol = symbol
        self.phase: str | None = None
        self._session = session
        self._start = message.route() + wire.join(
            {tags.SECURITY_STATUS_REQ_ID: message.fields[tags.SECURITY_STATUS_REQ_ID], tags.SYMBOL: symbol}
        )

    def show(self, phase: str, reason: str | None) -> None:
        if phase == self.phase:
            return
        fields = {
            tags.UNSOLICITED_INDICATOR: "N" if self.phase is None else "Y",
            tags.SECURITY_TRADING_STATUS: _STATUSES[phase],
            tags.TRANSACT_TIME: wire.write_time(wire.now()),
            tags.TEXT: wire.text(phase if reason is None else f"{phase}: {reason}"),
        }
        self.phase = phase
        self._session.send(tags.SECURITY_STATUS, self._start + wire.join(fields))


class SecurityRequests:
    def __init__(self, adapter: Adapter, phases: PhaseFeed, session: FixSession, key: Key | None) -> None:
        self._adapter = adapter
        self._phases = phases
        self._session = session
        self._key = key
        self._subscriptions: dict[str, StatusSubscription] = {}

    async def list_securities(self, message: FixMessage) -> None:
        request_id, kind = message.need(tags.SECURITY_REQ_ID), message.need(tags.SECURITY_LIST_REQUEST_TYPE)
        message.choice(tags.SECURITY_LIST_REQUEST_TYPE, frozenset("01234"))
        is_snapshot = message.choice(tags.SUBSCRIPTION_REQUEST_TYPE, REQUEST_TYPES) in (None, SNAPSHOT)
        found: tuple[EngineInstrument, ...] = ()
        outcome = _UNSUPPORTED
        if is_snapshot and kind in (_BY_SYMBOL, _ALL_SECURITIES):
            try:
                found = (await self._ask(_symbol_of(message) if kind == _BY_SYMBOL else None)).checked().symbols
                outcome = _VALID if found else _NONE_FOUND
            except Refusal as refusal:
                outcome = _RESULTS.get(refusal.code, _UNSUPPORTED)
        for first in range(0, len(found) or 1, _SYMBOLS_IN_A_MESSAGE):
            part = found[first : first + _SYMBOLS_IN_A_MESSAGE]
            head = {
                tags.SECURITY_REQ_ID: request_id,
                tags.SECURITY_RESPONSE_ID: secrets.token_hex(12),
                tags.SECURITY_REQUEST_RESULT: outcome,
                tags.TOT_NO_RELATED_SYM: len(found),
                tags.LAST_FRAGMENT: "Y" if first + len(part) == len(found) else "N",
                tags.NO_RELATED_SYM: len(part) or None,
            }
            self._session.send(tags.SECURITY_LIST, message.route() + wire.join(head) + "".join(map(_entry, part)))

    async def report_status(self, message: FixMessage) -> None:
        request_id, kind = message.need(tags.SECURITY_STATUS_REQ_ID), message.need(tags.SUBSCRIPTION_REQUEST_TYPE)
        message.choice(tags.SUBSCRIPTION_REQUEST_TYPE, REQUEST_TYPES)
        try:
            if kind == UNSUBSCRIBE:
                self._unsubscribe(request_id)
            elif kind == SUBSCRIBE:
                await self._subscribe(request_id, StatusSubscription(self._session, message, _symbol_of(message)))
            else:
                await self._show_present(StatusSubscription(self._session, message, _symbol_of(message)))
        except Refusal as refusal:
            self._session.refuse(message, refusal, request_id)

    def close(self) -> None:
        for request_id in list(self._subscriptions):
            self._unsubscribe(request_id)

    async def _subscribe(self, request_id: str, subscription: StatusSubscription) -> None:
        if request_id in self._subscriptions:
            raise Refusal("duplicate_request", "a subscription already has this SecurityStatusReqID")
        if len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
            raise Refusal("too_large", f"a connection has at most {MAX_SUBSCRIPTIONS} subscriptions to a status")
        self._subscriptions[request_id] = subscription
        await self._phases.join(subscription.symbol, subscription.show)
        try:
            await self._show_present(subscription)
        except Refusal:
            self._unsubscribe(request_id)
            raise

    def _unsubscribe(self, request_id: str) -> None:
        if (subscription := self._subscriptions.pop(request_id, None)) is None:
            raise Refusal("unknown_request", "no subscription has this SecurityStatusReqID")
        self._phases.leave(subscription.symbol, subscription.show)

    async def _show_present(self, subscription: StatusSubscription) -> None:
        result = await self._ask(subscription.symbol)
        phase = UNLISTED if result.code == "unknown_symbol" else phase_in(result.checked())
        # What the feed has said meanwhile may be newer.
        if subscription.phase is None:
            subscription.show(phase, None)

    async def _ask(self, symbol: str | None) -> EngineResult:
        async with EngineConnection(self._adapter, self._key) as engine:
            return (await engine.ask([{"op": "symbols", "symbol": symbol}]))[0]


def _symbol_of(message: FixMessage) -> str:
    symbol = message.need(tags.SYMBOL)
    check_tags(message, OF_AN_INSTRUMENT)
    return read_symbol("Symbol", symbol)


def _entry(instrument: EngineInstrument) -> str:
    fields = {
        tags.SYMBOL: instrument.symbol,
        # FIX 4.4 has no field for the tick.
        tags.NO_INSTR_ATTRIB: 1,
        tags.INSTR_ATTRIB_TYPE: _AS_TEXT,
        tags.INSTR_ATTRIB_VALUE: f"tick_size={instrument.tick_size}",
        tags.ROUND_LOT: instrument.lot_size,
        tags.MIN_TRADE_VOL: instrument.min_quantity,
    }
    return wire.join(fields)
