"""One connection to the gateway for many callers, none of whom waits for another's book.

A frame is answered when its slowest book is, so only commands for one book share a frame. Each frame has a tag, which
lets the gateway answer it out of order. The frames still take effect in the order of their commands.
"""

import asyncio
import itertools
import time
from collections import OrderedDict

import msgspec
import zmq

from ...client import Batch, Results, Unanswered
from ...client.batch import book_of
from ...client.connection import ClientConnection
from ...client.keyfile import Credentials
from ...protocol.envelope import Envelope
from ...protocol.packed.frame import is_packed
from ...protocol.refusal import Refusal
from ...protocol.zeromq import NOBLOCK, SNDMORE

MAX_UNSENT_FRAMES = 10_000
_REPLIES_A_TURN = 128
# Commands share their frame's deadline, so a frame that has waited this long takes no more of them.
_JOIN_SECONDS = 0.05


class _TaggedFrame:
    __slots__ = ("batch", "envelope", "opened_at", "callers")

    def __init__(self, envelope: Envelope | None, now: float) -> None:
        self.batch = Batch()
        self.envelope = envelope
        self.opened_at = now
        self.callers: list[asyncio.Future[bytes]] = []

    def answer(self, reply: bytes) -> None:
        if not is_packed(reply):
            refused = msgspec.json.decode(reply)
            self.fail(Refusal(refused["code"], refused["message"]))
            return
        for caller, line in zip(self.callers, Results(self.batch, reply).json_lines(), strict=True):
            if not caller.done():
                caller.set_result(line)

    def fail(self, failure: Exception) -> None:
        for caller in self.callers:
            if not caller.done():
                # A shared exception would collect every caller's traceback.
                caller.set_exception(type(failure)(*failure.args))


class Multiplexer:
    """It sends nothing twice. A result that does not come raises Unanswered, and a refused frame raises Refusal."""

    def __init__(self, address: str, credentials: Credentials, timeout: float) -> None:
        self._loop = asyncio.get_running_loop()
        self._link = ClientConnection(address, time.monotonic(), credentials)
        self._timeout = timeout
        self._tags = itertools.count()
        # By tag, oldest first. A frame leaves these at its deadline, and a later reply to it is dropped.
        self._unsent: OrderedDict[bytes, _TaggedFrame] = OrderedDict()
        self._sent: OrderedDict[bytes, _TaggedFrame] = OrderedDict()
        # The frame that each book's next command joins.
        self._open: dict[str, _TaggedFrame] = {}
        self._descriptors: list[int] = []
        self._next_turn: asyncio.Handle | None = None
        self._alarm: asyncio.TimerHandle | None = None
        self._is_closed = self._has_link_news = False
        self._turn_soon()

    def execute_json(self, command: object, session: str | None = None) -> asyncio.Future[bytes]:
        """The command takes its place in line at once. With `session`, it is that session's only frame."""
        result: asyncio.Future[bytes] = self._loop.create_future()
        book, now = book_of(command) if session is None else None, time.monotonic()
        frame = None if book is None else self._open.get(book)
        if frame is None or not frame.batch._is_open() or now > frame.opened_at + _JOIN_SECONDS:
            try:
                frame = self._start_frame(book, session, now)
            except Unanswered as failure:
                result.set_exception(failure)
                return result
        frame.batch.add(command)
        frame.callers.append(result)
        return result

    def execute_together(self, commands: list[object], session: str | None = None) -> asyncio.Future[list[bytes]]:
        """As `execute_json`, in a frame of their own."""
        frame = self._start_frame(None, session, time.monotonic())
        frame.batch.extend(commands)
        frame.callers += (self._loop.create_future() for _ in commands)
        return asyncio.gather(*frame.callers)

    def _start_frame(self, book: str | None, session: str | None, now: float) -> _TaggedFrame:
        if self._is_closed or len(self._unsent) >= MAX_UNSENT_FRAMES:
            raise Unanswered("no more frames can wait to be sent", outcome_unknown=False)
        frame = _TaggedFrame(None if session is None else Envelope(session, 1), now)
        self._unsent[b"%d" % next(self._tags)] = frame
        if book is None:
            # It may reach any book, so no later command may join a frame that is ahead of it.
            self._open.clear()
        else:
            self._open[book] = frame
        self._turn_soon()
        return frame

    def close(self) -> None:
        self._is_closed = True
        self._open.clear()
        for handle in (self._next_turn, self._alarm):
            if handle is not None:
                handle.cancel()
        self._drop(0)
        while self._unsent:
            self._unsent.popitem()[1].fail(Unanswered("the endpoint is closing", outcome_unknown=False))

    def _turn_soon(self) -> None:
        if self._next_turn is None:
            self._next_turn = self._loop.call_soon(self._turn)

    def _hear_monitor(self) -> None:
        self._has_link_news = True
        self._turn_soon()

    def _turn(self) -> None:
        self._next_turn = None
        link, now = self._link, time.monotonic()
        must_look, self._has_link_news = self._has_link_news or not link.is_up, False
        if must_look and link.has_broken(now):
            while self._receive():
                pass
            self._drop(now)
        if link.is_up:
            self._send()
            if self._receive() or (self._unsent and self._is_ready()):
                self._turn_soon()
        if not self._descriptors:
            self._descriptors = [socket.fileno() for socket in link.sockets]
            for descriptor, reader in zip(self._descriptors, (self._turn_soon, self._hear_monitor), strict=False):
                self._loop.add_reader(descriptor, reader)
        self._expire(now)
        self._set_alarm(now)

    def _is_ready(self) -> bool:
        """Asking may swallow the descriptor's signal, for input as well as for room."""
        return bool(int(self._link.sockets[0].getsockopt(zmq.EVENTS)) & (zmq.POLLOUT | zmq.POLLIN))

    def _send(self) -> None:
        socket = self._link.sockets[0]
        while self._unsent:
            tag = next(iter(self._unsent))
            try:
                socket.send(tag, SNDMORE | NOBLOCK)
            except zmq.Again:
                return
            frame = self._sent[tag] = self._unsent.pop(tag)
            socket.send(frame.batch._frame(frame.envelope), NOBLOCK)
        self._open.clear()

    def _receive(self) -> bool:
        """True if there may be more. To read until that fails costs less than to ask before each reply."""
        socket = self._link.sockets[0]
        for _ in range(_REPLIES_A_TURN):
            try:
                tag = socket.recv(NOBLOCK)
            except zmq.Again:
                return False
            reply = socket.recv()
            if (frame := self._sent.pop(tag, None)) is not None:
                frame.answer(reply)
        return True

    def _expire(self, now: float) -> None:
        for frames in (self._sent, self._unsent):
            while frames and now >= next(iter(frames.values())).opened_at + self._timeout:
                failure = Unanswered(f"no reply within {self._timeout:g} s", outcome_unknown=frames is self._sent)
                frames.popitem(last=False)[1].fail(failure)
                self._open.clear()

    def _set_alarm(self, now: float) -> None:
        """While the link is up, deadlines only move later, so an alarm that is set is early enough."""
        if self._alarm is not None:
            if self._link.is_up:
                return
            self._alarm.cancel()
        due = [next(iter(frames.values())).opened_at + self._timeout for frames in (self._sent, self._unsent) if frames]
        if (retry_at := self._link.wake_at()) is not None:
            due.append(retry_at)
        self._alarm = self._loop.call_later(min(*due, now + self._timeout) - now, self._ring) if due else None

    def _ring(self) -> None:
        self._alarm = None
        self._turn_soon()

    def _drop(self, now: float) -> None:
        while self._descriptors:
            self._loop.remove_reader(self._descriptors.pop())
        self._link.drop(now)
        while self._sent:
            self._sent.popitem()[1].fail(Unanswered("the connection broke before the reply came", outcome_unknown=True))
