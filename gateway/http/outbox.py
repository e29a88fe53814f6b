"""What one WebSocket has yet to be sent. Adding never waits, so a slow reader delays nobody."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from .limits import MAX_UNSENT_BYTES, STALL_SECONDS

GOING_AWAY = 1001
POLICY_VIOLATION = 1008
_MESSAGES_A_TURN = 32


class Outbox:
    """The feed cannot wait, so too much of it ends the socket. The client's own results and reports wait for room."""

    def __init__(self, on_room: Callable[[], None] = lambda: None) -> None:
        # Runs of messages, with their sizes as feed and as the client's own. A feed's run is shared by its subscribers.
        self._runs: deque[tuple[Sequence[str], int, int]] = deque()
        self._size = self._own_size = 0
        self.has_room = asyncio.Event()
        self.has_room.set()
        self._on_room = on_room
        self._stall: asyncio.TimerHandle | None = None
        # Only each symbol's latest book.
        self._books: dict[str, str] = {}
        self._has_messages = asyncio.Event()
        # The code and reason to close with.
        self.ended: asyncio.Future[tuple[int, str]] = asyncio.get_running_loop().create_future()

    def add(self, messages: Sequence[str], size: int) -> None:
        if self._size > MAX_UNSENT_BYTES:
            self.end_as_too_slow()
        elif not self.ended.done():
            self._runs.append((messages, size, 0))
            self._size += size
            self._has_messages.set()

    def add_own(self, message: bytes) -> None:
        """Call this while `has_room` is set."""
        if not self.ended.done():
            self._runs.append(((message.decode(),), 0, len(message)))
            self._own_size += len(message)
            self._has_messages.set()
            self._check_room()

    def add_book(self, symbol: str, message: str) -> None:
        self._books[symbol] = message
        self._has_messages.set()

    def drop_books(self, is_unwanted: Callable[[str], bool]) -> None:
        self._books = {symbol: message for symbol, message in self._books.items() if not is_unwanted(symbol)}

    def end(self, code: int, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result((code, reason))
            self._runs.clear()
            self._own_size = 0
            self._check_room()

    def end_as_too_slow(self) -> None:
        self.end(POLICY_VIOLATION, f"too slow: over {MAX_UNSENT_BYTES >> 20} MiB of messages were waiting to be read")

    def _check_room(self) -> None:
        if self._stall is not None:
            self._stall.cancel()
            self._stall = None
        if self._own_size > MAX_UNSENT_BYTES:
            self.has_room.clear()
            reason = f"too slow: results or reports were left unread for {STALL_SECONDS} s"
            self._stall = self.ended.get_loop().call_later(STALL_SECONDS, self.end, POLICY_VIOLATION, reason)
        elif not self.has_room.is_set():
            self.has_room.set()
            self._on_room()

    async def send_forever(self, send: Callable[[str], Awaitable[None]]) -> None:
        """Runs and books take turns, so that neither starves the other."""
        sent = 0
        while True:
            if not self._runs and not self._books:
                self._has_messages.clear()
                await self._has_messages.wait()
            messages: Sequence[str] = ()
            if self._runs:
                messages, size, own_size = self._runs.popleft()
                self._size -= size
                self._own_size -= own_size
                self._check_room()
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
