"""Follows the phase of each book whose status a client has subscribed to, for the whole endpoint."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec

from ...client import Unanswered
from ...protocol.refusal import Refusal
from ...protocol.zeromq import has_input
from ..adapters.feed import Feed
from ..adapters.multiplexer import Multiplexer
from ..adapters.process import Adapter
from .engine_results import EngineResult, decode_result

# What stands for the phase of a symbol that has no book.
UNLISTED = "unlisted"
_EVENTS_AT_ONCE = 100
# The feed can drop an event, and has none for a book's creation. So this many books a second are also asked.
_CHECKS_A_SECOND = 200
_QUERY_SECONDS = 10.0

# Takes a phase, and the reason for it if that is known.
OnPhase = Callable[[str, str | None], None]


class _StatusEvent(msgspec.Struct):
    event: str
    phase: str = UNLISTED
    reason: str | None = None


@dataclass
class _FollowedBook:
    followers: list[OnPhase] = field(default_factory=list)
    # As the feed or the checks have last given it.
    phase: str | None = None
    events: int = 0
    # What the last check found, if that was another phase.
    doubt: str | None = None


_decode_events = msgspec.json.Decoder(list[_StatusEvent]).decode


def phase_in(result: EngineResult) -> str:
    """From the result of `symbols` for one symbol."""
    return result.symbols[0].phase if result.symbols else UNLISTED


class PhaseFeed:
    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter
        # The one that was checked longest ago is first.
        self._books: dict[str, _FollowedBook] = {}
        self._wakeup = asyncio.Event()
        self._source = Feed(adapter.feed, self._wakeup.set)
        self._source.socket.connect(adapter.feed)

    async def join(self, symbol: str, follower: OnPhase) -> None:
        """From its return, the follower is told of every change."""
        if symbol not in self._books:
            self._books[symbol] = _FollowedBook()
            self._source.socket.subscribe(f"status|{symbol}|")
        self._books[symbol].followers.append(follower)
        await self._source.until_live()

    def leave(self, symbol: str, follower: OnPhase) -> None:
        followers = self._books[symbol].followers
        followers.remove(follower)
        if not followers:
            del self._books[symbol]
            if not self._source.socket.closed:
                self._source.socket.unsubscribe(f"status|{symbol}|")
            self._wakeup.set()

    async def read(self) -> None:
        loop, socket = asyncio.get_running_loop(), self._source.socket
        loop.add_reader(socket.fileno(), self._wakeup.set)
        try:
            while True:
                self._wakeup.clear()
                for _ in range(_EVENTS_AT_ONCE):
                    if not has_input(socket):
                        await self._wakeup.wait()
                        break
                    if (message := self._source.receive()) is not None:
                        self._take(*message)
                await asyncio.sleep(0)
        finally:
            loop.remove_reader(socket.fileno())
            socket.close()

    async def keep_checking(self) -> None:
        with contextlib.closing(self._adapter.system_multiplexer(_QUERY_SECONDS)) as client:
            while True:
                await asyncio.sleep(1)
                due = list(self._books)[:_CHECKS_A_SECOND]
                for symbol in due:
                    self._books[symbol] = self._books.pop(symbol)
                await asyncio.gather(*[self._check(client, symbol, self._books[symbol]) for symbol in due])

    def _take(self, topic: bytes, payload: bytes) -> None:
        if (book := self._books.get(topic.decode().split("|")[1])) is not None:
            for event in _decode_events(payload):
                if event.event != "indicative":
                    book.events += 1
                    _tell(book, event.phase if event.event == "phase" else UNLISTED, event.reason)

    async def _check(self, client: Multiplexer, symbol: str, book: _FollowedBook) -> None:
        """An answer can overtake the feed, so it counts only when the next is the same, with no event in between."""
        events = book.events
        with contextlib.suppress(Unanswered, Refusal):
            phase = phase_in(decode_result(await client.execute_json({"op": "symbols", "symbol": symbol})).checked())
            if book.events == events and phase != book.phase:
                if book.doubt == phase:
                    _tell(book, phase, None)
                else:
                    book.doubt = phase


def _tell(book: _FollowedBook, phase: str, reason: str | None) -> None:
    book.phase, book.doubt = phase, None
    for follower in book.followers:
        follower(phase, reason)
