"""Ladders and a tape of trades: live on a terminal, and as plain lines anywhere else."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from datetime import datetime
from decimal import Decimal

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from ...client import Client, Event, Level, LocalBook, Subscriber, Trade
from ...protocol.decimals import EXACT, places, plain
from ...protocol.keywords import Channel

CHANNELS: tuple[Channel, ...] = ("depth", "trades", "status")
_FRAME_S = 0.1
# The feed has a heartbeat each second.
_SILENCE_S = 4.0
_TAPE_TRADES = 100
_PANEL_WIDTH = 38
_BAR_WIDTH = 10
_COLOURS = {"buy": "green", "sell": "red"}


class Screen:
    def __init__(self, client: Client, subscriber: Subscriber, depth: int, heading: Sequence[str] = ()) -> None:
        self._subscriber = subscriber
        self._depth = depth
        self._heading = heading
        self._console = Console()
        self._heard_at = time.monotonic()
        self._phases = {symbol: client.book(symbol, 1).phase for symbol in subscriber.books}
        earlier = (trade for symbol in subscriber.books for trade in client.trades(symbol, limit=_TAPE_TRADES).trades)
        self._tape = deque(sorted(earlier, key=lambda trade: trade.timestamp), maxlen=_TAPE_TRADES)
        self._last_trade = {trade.symbol: trade for trade in self._tape}
        self._touches: dict[str, str] = {}
        self._is_live = self._console.is_terminal and not self._console.is_dumb_terminal

    def run(self, seconds: float | None, each_frame: Callable[[], object] = lambda: None) -> None:
        """Show the market for this long, or until Ctrl-C."""
        end = time.monotonic() + (math.inf if seconds is None else seconds)
        live = Live(console=self._console, auto_refresh=False, vertical_overflow="crop")
        try:
            if self._is_live:
                live.start()
            elif self._heading:
                print(*self._heading, sep="\n", flush=True)
            while time.monotonic() < end:
                each_frame()
                self._follow(min(time.monotonic() + _FRAME_S, end))
                if self._is_live:
                    live.update(self._picture(), refresh=True)
                else:
                    self._print_touches()
        except KeyboardInterrupt:
            pass
        finally:
            live.stop()

    def _follow(self, until: float) -> None:
        while (left_s := until - time.monotonic()) > 0:
            if (event := next(self._subscriber.events(left_s), None)) is not None:
                self._note(event)

    def _note(self, event: Event) -> None:
        if event.channel == "status":
            self._heard_at = time.monotonic()
            if event.symbol and "phase" in event.data:
                self._phases[event.symbol] = event.data["phase"]
        elif event.channel == "trades":
            trade, last = event.data, self._last_trade.get(event.symbol)
            if last is not None and trade.trade_seq <= last.trade_seq and trade.timestamp <= last.timestamp:
                return  # It was already among the earlier trades.
            self._tape.append(trade)
            self._last_trade[trade.symbol] = trade
            if not self._is_live:
                deal = f"{trade.aggressor_side or 'auction'} {plain(trade.quantity)} @ {plain(trade.price)}"
                print(f"{trade.symbol} trade {deal}")

    def _print_touches(self) -> None:
        for symbol, book in self._subscriber.books.items():
            bid, ask = (_quote(levels) for levels in (book.bids(1), book.asks(1)))
            touch = f"bid {bid} ask {ask}{self._remarks(book)}"
            if self._touches.get(symbol) != touch and (book.is_synced or symbol in self._touches):
                self._touches[symbol] = touch
                print(f"{symbol} {touch}")
        print(end="", flush=True)

    def _remarks(self, book: LocalBook) -> str:
        if not book.is_synced:
            return " (waiting for the engine)"
        if time.monotonic() - self._heard_at > _SILENCE_S:
            return " (no feed: check --feed)"
        return "" if self._phases[book.symbol] == "open" else f" ({self._phases[book.symbol]})"

    def _picture(self) -> RenderableType:
        width, height = self._console.size
        books = list(self._subscriber.books.values())
        shown = books[: max(1, width // _PANEL_WIDTH)]
        heading = [Text(line, no_wrap=True, overflow="ellipsis") for line in self._heading]
        if len(shown) < len(books):
            hidden = " ".join(book.symbol for book in books[len(shown) :])
            heading.append(Text(f"A wider window also shows {hidden}", style="dim", no_wrap=True))
        # Borders, column heads and the spread take seven lines, and the cursor one.
        room = height - len(heading) - 8
        depth = max(1, min(self._depth, room // 3))
        ladders = Table.grid(expand=True)
        for _ in shown:
            ladders.add_column(ratio=1)
        ladders.add_row(*(self._ladder(book, depth) for book in shown))
        return Group(*heading, ladders, self._tape_panel(max(1, room - 2 * depth)))

    def _ladder(self, book: LocalBook, depth: int) -> Panel:
        bids, asks = book.bids(depth), book.asks(depth)
        levels = bids + asks
        largest = max((level.quantity for level in levels), default=1)
        price = _aligned([level.price for level in levels])
        quantity = _aligned([level.quantity for level in levels])
        table = _table("price", "quantity")
        table.add_column(width=_BAR_WIDTH, no_wrap=True)

        def add_side(side: Sequence[Level | None], colour: str) -> None:
            for level in side:
                if level is None:
                    table.add_row("")
                else:
                    bar = "|" if self._console.options.ascii_only else "▇"
                    bar *= math.ceil(level.quantity / largest * _BAR_WIDTH)
                    table.add_row(price(level.price), quantity(level.quantity), bar, style=colour)

        add_side([*[None] * (depth - len(asks)), *reversed(asks)], _COLOURS["sell"])
        spread = price(EXACT.subtract(asks[0].price, bids[0].price)) if bids and asks else "-"
        table.add_row(spread, "spread", style="dim")
        add_side([*bids, *[None] * (depth - len(bids))], _COLOURS["buy"])
        last = self._last_trade.get(book.symbol)
        title = Text(book.symbol + self._remarks(book), style="bold")
        return Panel(table, title=title, subtitle=None if last is None else f"last {plain(last.price)}")

    def _tape_panel(self, rows: int) -> Panel:
        table = _table("time", "symbol", "side", "quantity", "price")
        trades: list[Trade] = list(self._tape)[: -rows - 1 : -1]
        for trade in trades:
            moment = datetime.fromtimestamp(trade.timestamp / 1e6).strftime("%H:%M:%S.%f")[:-3]
            side = trade.aggressor_side or "auction"
            table.add_row(
                moment, trade.symbol, side, plain(trade.quantity), plain(trade.price), style=_COLOURS.get(side)
            )
        return Panel(table, title="trades", height=rows + 3)


def _table(*heads: str) -> Table:
    table = Table(box=None, expand=True, pad_edge=False, header_style="dim")
    for head in heads:
        table.add_column(head, justify="right", no_wrap=True, ratio=1)
    return table


def _aligned(numbers: list[Decimal]) -> Callable[[Decimal], str]:
    """A format that gives all these numbers as many places as the longest needs."""
    return f"{{:.{max(map(places, numbers), default=0)}f}}".format


def _quote(levels: list[Level]) -> str:
    return f"{plain(levels[0].quantity)} @ {plain(levels[0].price)}" if levels else "none"
