"""The mixed flow in which a tenth of the passive orders are icebergs, and another tenth are stops."""

import random
from collections import deque
from collections.abc import Sequence

from ...protocol import codes
from .flow import USUAL_SHAPE, Flow, FlowStep, ModelBook, ModelFill, flow_of

_SHARE = 0.1
_SLICES = 4


class ModelWithStops(ModelBook):
    """Its levels hold what each order shows. A stop's step has the trigger in place of a price."""

    def __init__(self, symbol: str, chance: random.Random) -> None:
        super().__init__(symbol, chance, USUAL_SHAPE)
        # By number: each iceberg's display quantity, and every order that was entered as a stop.
        self.displays: dict[int, int] = {}
        self.stops: set[int] = set()
        self._reserves: dict[int, int] = {}
        self._waiting: dict[int, FlowStep] = {}
        self._triggered: deque[FlowStep] = deque()
        self._last_ticks = 0

    def step(self, fills: list[ModelFill]) -> FlowStep:
        step = super().step(fills)
        while self._triggered:
            stop = self._triggered.popleft()
            # No result holds these trades, but every later fill depends on them.
            self._sweep(stop.side, stop.number, stop.quantity, [])
        return step

    def rest(self, side: int) -> FlowStep:
        draw = self._random()
        # Until the flow's first trade, the book's last price may be that of an earlier lap.
        if draw < _SHARE and self._last_ticks:
            return self._wait(side)
        order = super().rest(side)
        if draw >= 1 - _SHARE and order.quantity >= _SLICES:
            shown = self.displays[order.number] = order.quantity // _SLICES
            self._levels[side][order.ticks][order.number] = shown
            self._reserves[order.number] = order.quantity - shown
        return order

    def _wait(self, side: int) -> FlowStep:
        self._count += 1
        away = self._away(self._random(), self._count)
        # Beyond the last trade, or it would be refused.
        ticks = self._last_ticks + away if side == codes.BUY else self._last_ticks - away
        stop = FlowStep(self.symbol, self._count, side, ticks, 1 + int(self._random() * 20))
        self._waiting[stop.number] = stop
        self.stops.add(stop.number)
        self._add_live(stop)
        return stop

    def _leave_level(self, order: FlowStep) -> None:
        if self._waiting.pop(order.number, None) is None:
            super()._leave_level(order)

    def _use_up(self, order: FlowStep) -> None:
        if shown := min(self._reserves.get(order.number, 0), self.displays.get(order.number, 0)):
            self._reserves[order.number] -= shown
            level = self._levels[order.side][order.ticks]
            del level[order.number]
            level[order.number] = shown
        else:
            super()._use_up(order)

    def _trade_at(self, ticks: int) -> None:
        self._last_ticks = ticks
        for stop in list(self._waiting.values()):
            if ticks >= stop.ticks if stop.side == codes.BUY else ticks <= stop.ticks:
                self.cancel(stop)
                self._triggered.append(stop)


def stops_flow(commands: int, symbols: Sequence[str], seed: int) -> tuple[Flow, dict[str, ModelWithStops]]:
    """The flow, and by symbol the models that say which of its orders are icebergs and stops."""
    chance = random.Random(seed)
    books = {symbol: ModelWithStops(symbol, chance) for symbol in symbols}
    return flow_of(list(books.values()), commands, chance), books
