"""The client for ordinary, blocking code."""

import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self

from ..protocol.typed import Balance, Report, Result
from .batch import BATCH_COMMANDS, Batch, Results, batches_of, up_to_failure
from .calls import BlockingCalls, accepted_fields
from .connection import wait_for
from .core import CLOSE_S, DEFAULT_ADDRESS, DEFAULT_TIMEOUT_S, Core
from .keyfile import KeySource
from .reports import decode_report
from .session import ClientRequest, is_far_ahead

# A thread that waits for reports gives the other threads a turn this often.
_SHARE_S = 0.02
_HANDOVER_S = 0.0001


class Client(BlockingCalls):
    """A connection to a running engine. Calls from several threads take turns."""

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout: float | None = DEFAULT_TIMEOUT_S,
        session: bool = True,
        cancel_after_ms: int | None = None,
        key: KeySource = None,
    ) -> None:
        self._core = Core(address, timeout, session, cancel_after_ms, key)
        self._lock = threading.Lock()
        if cancel_after_ms is not None:
            beat = weakref.WeakMethod(self._beat), min(self._core.session.heartbeat_s / 2, 0.1)
            threading.Thread(target=_keep_beating, args=beat, name="shardbook-heartbeat", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the session and the connection. With `cancel_after_ms`, that cancels the session's orders."""
        if self._core.is_inherited:
            return
        with self._checked_lock():
            if self._core.is_closed:
                return
            try:
                self._core.turn()
                last = ClientRequest(Batch())
                if self._core.farewell(last):
                    self._turn_until(lambda: last.outcome is not None or not self._core.link.is_up, CLOSE_S)
            finally:
                self._core.close()

    def execute_json(self, command: object) -> bytes:
        """Any command's result as JSON, a refusal too."""
        return self.send((command,)).json_lines()[0]

    def send(self, commands: Batch | Iterable[object]) -> Results:
        """One frame of commands. A refused command is a result like any other."""
        return self._exchange(ClientRequest(commands if isinstance(commands, Batch) else Batch(commands)))

    def pipeline(self, batches: Iterable[Batch]) -> Iterator[Results]:
        """Each batch's results in order, with later batches already on their way."""
        ahead: deque[ClientRequest] = deque()
        failures: list[Exception] = []
        try:
            for batch in up_to_failure(batches, failures):
                with self._checked_lock():
                    ahead.append(self._core.submit(ClientRequest(batch)))
                    self._core.turn()
                while ahead and (ahead[0].outcome is not None or is_far_ahead(ahead)):
                    yield self._next_results(ahead)
            while ahead:
                yield self._next_results(ahead)
            for failure in failures:
                raise failure
        finally:
            for request in ahead:
                self._core.abandon(request)

    def stream(self, commands: Iterable[object], batch_size: int = BATCH_COMMANDS) -> Iterator[Result]:
        """Each command's result in order, from an iterable of any length."""
        for results in self.pipeline(batches_of(commands, batch_size)):
            yield from results

    def stream_json(self, commands: Iterable[object], batch_size: int = BATCH_COMMANDS) -> Iterator[bytes]:
        """As `stream`, with each result as a line of JSON that has no newline."""
        for results in self.pipeline(batches_of(commands, batch_size)):
            yield from results.json_lines()

    def watch(self, account: str | None = None, after_seq: Mapping[str, int] | None = None) -> list[str]:
        """Start the account's `reports`. Returns the symbols whose `after_seq` is too old to resume from."""
        results = self._exchange(self._core.watch.opening(account, after_seq or {}))
        return list(accepted_fields(results.json_lines()[0])["too_old"])

    def reports(self, timeout: float | None = None) -> Iterator[Report]:
        """The watched accounts' reports. It ends when none has come for `timeout` seconds, or the client closes."""
        watch = self._core.watch
        self._core.check_process()
        watch.check_on()
        while True:
            deadline = time.monotonic() + (math.inf if timeout is None else timeout)
            while not watch.has_news():
                if self._core.is_closed:
                    return
                with self._checked_lock():
                    self._turn_until(watch.has_news, min(deadline - time.monotonic(), _SHARE_S))
                if not watch.has_news():
                    if time.monotonic() >= deadline:
                        return
                    time.sleep(_HANDOVER_S)
            if (report := watch.pop()) is not None:
                yield decode_report(report)
                self._core.check_process()

    def balance_changes(self, timeout: float = 0.0) -> list[Balance]:
        """The watched accounts' balances that have changed since the last call. It waits this long for a first."""
        watch, deadline = self._core.watch, time.monotonic() + timeout
        watch.check_on()
        while True:
            with self._checked_lock():
                self._core.turn()
                self._turn_until(lambda: bool(watch.balances), min(deadline - time.monotonic(), _SHARE_S))
                if watch.balances or self._core.is_closed or time.monotonic() >= deadline:
                    return watch.take_balances()
            time.sleep(_HANDOVER_S)

    def _checked_lock(self) -> threading.Lock:
        # A fork's copy of the lock may be held by a thread that the fork does not have.
        self._core.check_process()
        return self._lock

    def _call(self, command: object, decode: Callable[[bytes], object]) -> object:
        return decode(self.execute_json(command))

    def _exchange(self, request: ClientRequest) -> Results:
        with self._checked_lock():
            self._await(self._core.submit(request))
        return request.results()

    def _next_results(self, ahead: deque[ClientRequest]) -> Results:
        if ahead[0].outcome is None:
            with self._checked_lock():
                self._await(ahead[0])
        return self._core.first_results(ahead)

    def _await(self, request: ClientRequest) -> None:
        try:
            if not self._turn_until(lambda: request.outcome is not None, self._core.timeout or math.inf):
                self._core.expire(request)
        except BaseException:
            self._core.abandon(request)
            raise

    def _turn_until(self, is_done: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not is_done() and not self._core.is_closed:
            due_s = self._core.turn()
            left_s = deadline - time.monotonic()
            if is_done() or left_s <= 0:
                break
            wait_for(self._core.link.sockets, left_s if due_s is None else min(due_s, left_s))
        return is_done()

    def _beat(self) -> bool:
        with self._checked_lock():
            if not self._core.is_closed:
                self._core.turn()
            return not self._core.is_closed


def _keep_beating(beat: "weakref.WeakMethod[Callable[[], bool]]", pause_s: float) -> None:
    """Ends with its client, closed or collected."""
    while (method := beat()) is not None and method():
        del method
        time.sleep(pause_s)
