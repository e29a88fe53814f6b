"""Gathers what has happened to a session's orders: by watching, by resuming a watch, and else by asking."""

import asyncio
from collections.abc import Iterable
from operator import attrgetter

from .engine_connection import RETRY_SECONDS, EngineConnection
from .engine_results import EngineOrder, EngineReport, EngineTrade, Finding
from .orders import Orders

# An account and a symbol.
Place = tuple[str, str]

_MAX_TRADES = 100_000
_QUERIES_PER_FRAME = 1000


class OrderTracker:
    def __init__(self, engine: EngineConnection, orders: Orders) -> None:
        self._engine = engine
        self._collector = engine.collector
        self._orders = orders

    async def prepare(self, accounts: set[str]) -> None:
        """Start watching these accounts, if they have no orders yet, so that there will be nothing to resume."""
        if fresh := sorted(accounts - self._collector.accounts - self._orders.live.keys()):
            interruptions = self._collector.interruptions
            results = await self._engine.ask([{"op": "watch", "account": account} for account in fresh])
            if self._collector.interruptions == interruptions:
                self._collector.accounts.update(
                    account for account, result in zip(fresh, results, strict=True) if result.ok
                )

    async def gather(
        self, entered: list[tuple[str, EngineOrder]], doubted: set[Place], *, must_catch_up: bool
    ) -> tuple[list[EngineReport], dict[str, Finding]]:
        """The reports that have come, and findings for the orders whose reports may not all come.

        `entered` are the accounts and orders that the engine has just accepted. With `must_catch_up`, no report
        from before this call is still on its way.
        """
        collector = self._collector
        accounts = self._orders.live.keys() | {account for account, _ in entered}
        is_resumed = False
        while True:
            interruptions = collector.interruptions
            unwatched = accounts - collector.accounts
            findings: dict[str, Finding] = {}
            if unwatched or doubted:
                is_resumed = True
                wanted: dict[Place, list[str]] = {}
                for order in self._orders.all_live():
                    wanted.setdefault((order.account, order.symbol), []).append(order.order_id)
                for account, state in entered:
                    wanted.setdefault((account, state.symbol), []).append(state.order_id)
                doubted = doubted | await self._resume(unwatched, wanted)
                for place in sorted(doubted & wanted.keys()):
                    findings |= await self._find(place, wanted[place])
            if is_resumed or must_catch_up:
                # A connection's replies and reports keep their order, so this reply follows every report so far.
                await self._engine.ask([])
            if collector.interruptions == interruptions:
                collector.accounts |= unwatched
                reports = collector.take()
                # Where a watch was resumed, some reports have come twice, and so out of order.
                return sorted(reports, key=attrgetter("seq")) if is_resumed else reports, findings
            await asyncio.sleep(RETRY_SECONDS)

    async def _resume(self, accounts: set[str], places: Iterable[Place]) -> set[Place]:
        """Returns the places whose reports do not reach back far enough."""
        cursors = self._orders.cursors()
        after: dict[str, dict[str, int]] = {account: {} for account in sorted(accounts)}
        for account, symbol in places:
            if account in after:
                after[account][symbol] = cursors.get((account, symbol), 0)
        results = await self._engine.ask(
            [{"op": "watch", "account": name, "after_seq": seqs} for name, seqs in after.items()]
        )
        answers = zip(after, results, strict=True)
        return {(account, symbol) for account, result in answers for symbol in result.checked().too_old}

    async def _find(self, place: Place, order_ids: list[str]) -> dict[str, Finding]:
        account, symbol = place
        # In one frame, so that the trades and the live orders are of the same moment. The others can change no more.
        recent, live = await self._engine.ask(
            [
                {"op": "trades", "symbol": symbol, "limit": _MAX_TRADES},
                {"op": "orders", "symbol": symbol, "account": account},
            ]
        )
        states: dict[str, EngineOrder | None] = {state.order_id: state for state in live.checked().orders}
        ended = [order_id for order_id in order_ids if order_id not in states]
        for first in range(0, len(ended), _QUERIES_PER_FRAME):
            asked = ended[first : first + _QUERIES_PER_FRAME]
            results = await self._engine.ask([{"op": "order", "order_id": each, "account": account} for each in asked])
            states.update(zip(asked, (result.order for result in results), strict=True))
        trades: dict[str, list[EngineTrade]] = {order_id: [] for order_id in order_ids}
        for trade in recent.trades:
            for order_id in (trade.maker_order_id, trade.taker_order_id):
                if order_id in trades:
                    trades[order_id].append(trade)
        return {order_id: Finding(states[order_id], trades[order_id]) for order_id in order_ids}
