"""What one WebSocket has yet to be sent. Adding never waits, so a slow reader delays nobody."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from .limits import MAX_UNSENT_BYTES

POLICY_VIOLATION = 1008
_MESSAGES_A_TURN = 32


class Outbox:
    def __init__(self) -> None:
        # Runs of messages with their sizes. A run is shared by all who listen to its channel.
        self._runs: deque[tuple[Sequence[str], int]] = deque()
        self._size = 0
        # Only each symbol's latest book.
        self._books: dict[str, str] = {}
        self._has_news = asyncio.Event()
        # The code and reason to close with.
        self.ended: asyncio.Future[tuple[int, str]] = asyncio.get_running_loop().create_future()

    def add(self, messages: Sequence[str], size: int) -> None:
        if self._size > MAX_UNSENT_BYTES:
            self.end(
                POLICY_VIOLATION, f"too slow: over {MAX_UNSENT_BYTES >> 20} MiB of messages were waiting to be read"
            )
        elif not self.ended.done():
            self._runs.append((messages, size))
            self._size += size
            self._has_news.set()

    def add_one(self, message: bytes) -> None:
        self.add((message.decode(),), len(message))

    def add_book(self, symbol: str, message: str) -> None:
        self._books[symbol] = message
        self._has_news.set()

    def drop_books(self, is_unwanted: Callable[[str], bool]) -> None:
        self._books = {symbol: message for symbol, message in self._books.items() if not is_unwanted(symbol)}

    def end(self, code: int, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result((code, reason))
            self._runs.clear()

    async def pour(self, send: Callable[[str], Awaitable[None]]) -> None:
        """Send for ever. Runs and books take turns, so that neither starves the other."""
        sent = 0
        while True:
            if not self._runs and not self._books:
                self._has_news.clear()
                await self._has_news.wait()
            messages: Sequence[str] = ()
            if self._runs:
                messages, size = self._runs.popleft()
                self._size -= size
            elif self._books:
                messages = (self._books.pop(next(iter(self._books))),)
            for message in messages:
                await send(message)
                sent += 1
                if sent % _MESSAGES_A_TURN == 0:
                    if self._books:
                        await send(self._books.pop(next(iter(self._books))))
                    # Sending waits only when the socket is full, and the other sockets need their turns.
                    await asyncio.sleep(0)
