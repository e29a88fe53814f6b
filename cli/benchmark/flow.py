"""The seeded mixed flow: 50% passive orders, 40% cancels from anywhere in the queues, 10% crossing orders."""

import heapq
import random
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import msgspec

from ...protocol import codes
from ...protocol.commands.command import order_number
from ...runtime.errors import Failure

RESTING_ORDERS = 3000
LEVELS = 50


def near_the_touch(draw: float, number: int, levels: int = LEVELS) -> int:
    return 1 + int(draw * levels)


class Shape(NamedTuple):
    """What each book of a flow looks like. A tick is 0.01."""

    resting_orders: int = RESTING_ORDERS
    # How many ticks from the middle an order rests, by a random fraction and the order's number.
    away: Callable[[float, int], int] = near_the_touch
    mid_ticks: int = 10_000


USUAL_SHAPE = Shape()


class FlowStep(NamedTuple):
    """A limit order, or with no quantity its cancel. Each book numbers its orders from 1."""

    symbol: str
    number: int
    side: int = 0
    ticks: int = 0
    quantity: int = 0


class ModelFill(NamedTuple):
    symbol: str
    maker: int
    taker: int
    ticks: int
    quantity: int


class Flow(NamedTuple):
    """Only `steps` are timed. `opening` fills the books first, and `closing` empties them for the next run."""

    symbols: Sequence[str]
    opening: list[FlowStep]
    steps: list[FlowStep]
    closing: list[FlowStep]
    fills: list[ModelFill]

    def settings(self) -> list[dict[str, object]]:
        return [{"op": "configure", "symbol": each, "tick_size": "0.01", "lot_size": "1"} for each in self.symbols]

    def check(self, who: str, fills: Sequence[ModelFill]) -> None:
        if list(fills) != self.fills:
            agreed = next((n for n, (a, b) in enumerate(zip(fills, self.fills, strict=False)) if a != b), None)
            detail = f"{len(fills)} fills, not {len(self.fills)}" if agreed is None else f"{fills[agreed]}"
            raise Failure(f"the fills do not agree, so no figure counts: {who} gave {detail}")


class ModelBook:
    """A plain model, from which the flow knows its live orders and the right fills."""

    def __init__(self, symbol: str, chance: random.Random, shape: Shape) -> None:
        self.symbol = symbol
        self.live: list[FlowStep] = []
        self._random = chance.random
        self._place: dict[int, int] = {}
        # For each side and price, what is left of each order, in the order of arrival.
        self._levels: tuple[dict[int, dict[int, int]], ...] = ({}, {})
        # For each side, a heap of its prices with the best first. Some may have lost their level.
        self._ranks: tuple[list[int], ...] = ([], [])
        self.usual_size, self._away, self._mid = shape
        self._count = 0

    def step(self, fills: list[ModelFill]) -> FlowStep:
        draw = self._random()
        if draw < 0.4 and self.live:
            return self.cancel(self.live[int(self._random() * len(self.live))])
        side = int(self._random() * 2)
        return self._cross(side, fills) if draw >= 0.9 and self._levels[1 - side] else self.rest(side)

    def rest(self, side: int) -> FlowStep:
        self._count += 1
        away = self._away(self._random(), self._count)
        ticks = self._mid - away if side == codes.BUY else self._mid + away
        order = FlowStep(self.symbol, self._count, side, ticks, 1 + int(self._random() * 100))
        self._add_live(order)
        if ticks not in self._levels[side]:
            self._levels[side][ticks] = {}
            heapq.heappush(self._ranks[side], -ticks if side == codes.BUY else ticks)
        self._levels[side][ticks][order.number] = order.quantity
        return order

    def cancel(self, order: FlowStep) -> FlowStep:
        place, last = self._place.pop(order.number), self.live.pop()
        if last is not order:
            self.live[place], self._place[last.number] = last, place
        self._leave_level(order)
        return FlowStep(self.symbol, order.number)

    def _add_live(self, order: FlowStep) -> None:
        self._place[order.number] = len(self.live)
        self.live.append(order)

    def _leave_level(self, order: FlowStep) -> None:
        levels = self._levels[order.side]
        del levels[order.ticks][order.number]
        if not levels[order.ticks]:
            del levels[order.ticks]

    def _cross(self, side: int, fills: list[ModelFill]) -> FlowStep:
        self._count += 1
        # Larger orders against a larger book hold it near its first size.
        wanted = 1 + int(self._random() * (140 if len(self.live) > self.usual_size else 60))
        return FlowStep(self.symbol, self._count, side, *self._sweep(side, self._count, wanted, fills))

    def _sweep(self, side: int, taker: int, wanted: int, fills: list[ModelFill]) -> tuple[int, int]:
        """Trade at any price. Gives the last price, and the quantity that was traded."""
        levels, left, ticks = self._levels[1 - side], wanted, 0
        while left and levels:
            ticks = self._best(1 - side)
            maker, resting = next(iter(levels[ticks].items()))
            traded = min(left, resting)
            fills.append(ModelFill(self.symbol, maker, taker, ticks, traded))
            left -= traded
            levels[ticks][maker] -= traded
            if traded == resting:
                self._use_up(self.live[self._place[maker]])
            self._trade_at(ticks)
        return ticks, wanted - left

    def _use_up(self, order: FlowStep) -> None:
        """All that the order shows has traded."""
        self.cancel(order)

    def _trade_at(self, ticks: int) -> None:
        """For a model with stops."""

    def _best(self, side: int) -> int:
        ranks = self._ranks[side]
        while abs(ranks[0]) not in self._levels[side]:
            heapq.heappop(ranks)
        return abs(ranks[0])


def mixed_flow(commands: int, symbols: Sequence[str], seed: int = 1, shape: Shape = USUAL_SHAPE) -> Flow:
    chance = random.Random(seed)
    return flow_of([ModelBook(symbol, chance, shape) for symbol in symbols], commands, chance)


def flow_of(books: Sequence[ModelBook], commands: int, chance: random.Random) -> Flow:
    fills: list[ModelFill] = []
    opening = [book.rest(count % 2) for book in books for count in range(book.usual_size)]
    steps = [book.step(fills) for book in chance.choices(books, k=commands)]
    closing = [FlowStep(book.symbol, order.number) for book in books for order in book.live]
    return Flow([book.symbol for book in books], opening, steps, closing, fills)


@lru_cache(maxsize=1024)
def _price_of(ticks: int) -> str:
    return f"{ticks // 100}.{ticks % 100:02}"


@lru_cache(maxsize=1024)
def _ticks_of(price: str) -> int:
    return int(Decimal(price) * 100)


def commands_of(steps: Iterable[FlowStep]) -> list[dict[str, object]]:
    return [
        {
            "op": "new",
            "symbol": symbol,
            "side": codes.SIDES[side],
            "quantity": quantity,
            "price": _price_of(ticks),
            "client_order_id": number,
        }
        if quantity
        else {"op": "cancel", "symbol": symbol, "client_order_id": number}
        for symbol, number, side, ticks, quantity in steps
    ]


class _Trade(msgspec.Struct, gc=False):
    symbol: str
    price: str
    quantity: str
    maker_order_id: str
    taker_order_id: str


class _Result(msgspec.Struct, gc=False):
    ok: bool
    message: str = ""
    trades: tuple[_Trade, ...] = ()


_decode_results = msgspec.json.Decoder(list[_Result]).decode


def check_results(flow: Flow, who: str, arrays: Iterable[bytes], earlier_orders: dict[str, int]) -> None:
    """Check JSON arrays of results, from books that had numbered `earlier_orders` before the flow's opening."""
    fills, count = [], 0
    for array in arrays:
        for result in _decode_results(array):
            count += 1
            if not result.ok:
                raise Failure(f"{who} refused command {count} of the flow, so no figure counts: {result.message}")
            for trade in result.trades:
                maker = order_number(trade.maker_order_id) - earlier_orders[trade.symbol]
                taker = order_number(trade.taker_order_id) - earlier_orders[trade.symbol]
                fills.append(ModelFill(trade.symbol, maker, taker, _ticks_of(trade.price), int(trade.quantity)))
    if count != len(flow.steps):
        raise Failure(f"{who} gave {count} results for {len(flow.steps)} commands, so no figure counts")
    flow.check(who, fills)


def as_array(results: Iterable[bytes]) -> bytes:
    return b"[%b]" % b",".join(results)
