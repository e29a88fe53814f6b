"""The client for asyncio. Calls made at about the same time share a frame."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from functools import partial
from typing import Self

from ..protocol.typed import Balance, Report, Result
from .batch import BATCH_COMMANDS, Batch, Results, asks_history, batches_of, up_to_failure
from .calls import AsyncCalls, accepted_fields
from .core import CLOSE_S, DEFAULT_ADDRESS, DEFAULT_TIMEOUT_S, Core
from .keyfile import KeySource
from .reports import decode_report
from .session import ClientRequest, is_far_ahead

# Calls share their frame's timeout, so a frame that has waited this long takes no more of them.
_JOIN_S = 0.05


class AsyncClient(AsyncCalls):
    """A connection to a running engine, for the event loop that is running when it is made."""

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout: float | None = DEFAULT_TIMEOUT_S,
        session: bool = True,
        cancel_after_ms: int | None = None,
        key: KeySource = None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._core = Core(address, timeout, session, cancel_after_ms, key)
        self._core.before_drop = self._stop_reading
        self._descriptors: list[int] = []
        self._is_turn_due = False
        self._alarm: asyncio.TimerHandle | None = None
        self._news, self._balance_news = asyncio.Event(), asyncio.Event()
        # The frame that the next single call joins, and the futures of the calls in it.
        self._shared: ClientRequest | None = None
        self._shared_until = 0.0
        self._callers: list[asyncio.Future[bytes]] = []
        self._turn_soon()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Calls that are under way get a moment to finish."""
        if self._core.is_closed or self._core.is_inherited:
            return
        try:
            self._turn()
            last = ClientRequest(Batch())
            if self._core.farewell(last):
                self._turn_soon()
                await asyncio.wait([self._future_of(last)], timeout=CLOSE_S)
        finally:
            self._core.close()
            self._news.set()
            self._balance_news.set()
            if self._alarm is not None:
                self._alarm.cancel()

    def execute_json(self, command: object) -> asyncio.Future[bytes]:
        """Any command's result as JSON, a refusal too. The command takes its place in line at once, unawaited."""
        self._core.check_open()
        shared, now = self._shared, self._loop.time()
        # Beside a command, a history query would be journaled, and the command's result would wait for the store.
        if shared is not None and shared.batch._only_asks_history() != asks_history(command):
            shared = None
        if shared is None or not shared.batch._is_open() or shared.outcome is not None or now > self._shared_until:
            shared = self._shared = self._submit(ClientRequest(Batch()))
            self._shared_until = now + _JOIN_S
            self._callers = []
            shared.on_done.append(partial(_answer, self._callers))
        shared.batch.add(command)
        self._callers.append(self._loop.create_future())
        return self._callers[-1]

    async def send(self, commands: Batch | Iterable[object]) -> Results:
        """One frame of commands. A refused command is a result like any other."""
        return await self._exchange(ClientRequest(commands if isinstance(commands, Batch) else Batch(commands)))

    async def pipeline(self, batches: Iterable[Batch]) -> AsyncIterator[Results]:
        """Each batch's results in order, with later batches already on their way."""
        ahead: deque[ClientRequest] = deque()
        failures: list[Exception] = []
        try:
            for batch in up_to_failure(batches, failures):
                ahead.append(self._submit(ClientRequest(batch)))
                await asyncio.sleep(0)
                while ahead and (ahead[0].outcome is not None or is_far_ahead(ahead)):
                    await self._future_of(ahead[0])
                    yield self._core.first_results(ahead)
            while ahead:
                await self._future_of(ahead[0])
                yield self._core.first_results(ahead)
            for failure in failures:
                raise failure
        finally:
            for request in ahead:
                self._core.abandon(request)

    async def stream(self, commands: Iterable[object], batch_size: int = BATCH_COMMANDS) -> AsyncIterator[Result]:
        """Each command's result in order, from an iterable of any length."""
        async for results in self.pipeline(batches_of(commands, batch_size)):
            for result in results:
                yield result

    async def stream_json(self, commands: Iterable[object], batch_size: int = BATCH_COMMANDS) -> AsyncIterator[bytes]:
        """As `stream`, with each result as a line of JSON that has no newline."""
        async for results in self.pipeline(batches_of(commands, batch_size)):
            for line in results.json_lines():
                yield line

    async def watch(self, account: str | None = None, after_seq: Mapping[str, int] | None = None) -> list[str]:
        """Start the account's `reports`. Returns the symbols whose `after_seq` is too old to resume from."""
        results = await self._exchange(self._core.watch.opening(account, after_seq or {}))
        return list(accepted_fields(results.json_lines()[0])["too_old"])

    async def reports(self, timeout: float | None = None) -> AsyncIterator[Report]:
        """The watched accounts' reports. It ends when none has come for `timeout` seconds, or the client closes."""
        async for report in self._reports_json(timeout):
            yield decode_report(report)

    async def balance_changes(self, timeout: float = 0.0) -> list[Balance]:
        """The watched accounts' balances that have changed since the last call. It waits this long for a first."""
        watch = self._core.watch
        watch.check_on()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not watch.balances and not self._core.is_closed:
                    self._balance_news.clear()
                    await self._balance_news.wait()
        return watch.take_balances()

    async def _reports_json(self, timeout: float | None = None) -> AsyncIterator[bytes]:
        watch = self._core.watch
        self._core.check_process()
        watch.check_on()
        while True:
            if (report := watch.pop()) is not None:
                yield report
                self._core.check_process()
                continue
            if self._core.is_closed:
                return
            self._news.clear()
            try:
                async with asyncio.timeout(timeout):
                    await self._news.wait()
            except TimeoutError:
                return

    async def _call(self, command: object, decode: Callable[[bytes], object]) -> object:
        return decode(await self.execute_json(command))

    async def _exchange(self, request: ClientRequest) -> Results:
        self._submit(request)
        try:
            await self._future_of(request)
        finally:
            self._core.abandon(request)
        return request.results()

    def _submit(self, request: ClientRequest) -> ClientRequest:
        self._core.submit(request)
        # A later call must not join a frame that is ahead of this one.
        self._shared = None
        if self._core.timeout is not None:
            timer = self._loop.call_later(self._core.timeout, self._expire, request)
            request.on_done.append(lambda _: timer.cancel())
        self._turn_soon()
        return request

    def _expire(self, request: ClientRequest) -> None:
        # If the loop was held up, the reply may be waiting in the socket.
        self._turn()
        self._core.expire(request)

    def _future_of(self, request: ClientRequest) -> asyncio.Future[None]:
        self._core.check_process()
        future: asyncio.Future[None] = self._loop.create_future()
        if request.outcome is None:
            request.on_done.append(lambda _: None if future.done() else future.set_result(None))
        else:
            future.set_result(None)
        return future

    def _turn_soon(self) -> None:
        if not self._is_turn_due:
            self._is_turn_due = True
            self._loop.call_soon(self._turn)

    def _turn(self) -> None:
        self._is_turn_due = False
        if self._core.is_closed or self._core.is_inherited:
            return
        if self._alarm is not None:
            self._alarm.cancel()
        due_s = self._core.turn()
        self._alarm = None if due_s is None else self._loop.call_later(due_s, self._turn)
        if not self._descriptors:
            self._descriptors = [socket.fileno() for socket in self._core.link.sockets]
            for descriptor in self._descriptors:
                self._loop.add_reader(descriptor, self._turn)
        if self._core.watch.has_news():
            self._news.set()
        if self._core.watch.balances:
            self._balance_news.set()

    def _stop_reading(self) -> None:
        while self._descriptors:
            self._loop.remove_reader(self._descriptors.pop())


def _answer(callers: list[asyncio.Future[bytes]], request: ClientRequest) -> None:
    outcome = request.outcome
    if isinstance(outcome, Results):
        for caller, line in zip(callers, outcome.json_lines(), strict=True):
            if not caller.done():
                caller.set_result(line)
        return
    assert outcome is not None
    for caller in callers:
        if not caller.done():
            # A shared exception would collect every caller's traceback.
            caller.set_exception(type(outcome)(*outcome.args))
