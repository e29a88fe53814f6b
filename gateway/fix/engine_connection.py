"""A session's connection to the engine. The caller numbers the frames and resumes the reports, from what it stores."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Self

from ...client import Batch, Unanswered
from ...client.reports import ReportWatch
from ...client.session import ClientRequest
from ...protocol.envelope import Envelope
from ...protocol.refusal import Refusal
from ..adapters.process import Adapter
from ..auth.keys import Key
from .engine_results import EngineReport, EngineResult, decode_reports, decode_result

MAX_UNREAD_REPORTS = 1_000_000
RETRY_SECONDS = 0.05
TRY_AGAIN = ("overloaded", "rate_limited")


class ReportCollector(ReportWatch):
    """Takes the place of a client's own watch. It only collects, and notes when the reports have stopped."""

    def __init__(self, wake: Callable[[], None]) -> None:
        super().__init__()
        self.reports: list[EngineReport] = []
        # The accounts whose reports are coming, with none missing.
        self.accounts: set[str] = set()
        self.interruptions = 0
        # Whether reports have ever been dropped here, so that later ones may follow a gap.
        self.has_overflowed = False
        self._wake = wake

    def receive(self, data: bytes, now: float) -> None:
        frame = decode_reports(data)
        has_room = len(self.reports) < MAX_UNREAD_REPORTS
        if has_room:
            self.reports += frame.reports
        else:
            self.reports.clear()
            self.has_overflowed = True
        if not frame.ok or not has_room:
            self.interrupted(now)
        self._wake()

    def interrupted(self, now: float) -> None:
        self.interruptions += 1
        if self.accounts:
            self.accounts.clear()
            self._wake()

    def take(self) -> list[EngineReport]:
        reports, self.reports = self.reports, []
        return reports


class EngineConnection:
    def __init__(self, adapter: Adapter, key: Key | None, wake: Callable[[], None] = lambda: None) -> None:
        self._client = adapter.client(key, session=False, timeout=None)
        self.collector = self._client._core.watch = ReportCollector(wake)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def send(self, commands: Sequence[object], envelope: Envelope | None = None) -> list[EngineResult]:
        """One try. Raises Unanswered if the connection breaks, and Refusal if the whole frame is refused."""
        return await self.results_of(self.post(commands, envelope))

    def post(self, commands: Sequence[object], envelope: Envelope | None) -> ClientRequest:
        """The frame leaves at once, so that the engine works while the caller does."""
        request = ClientRequest(Batch(commands))
        request.envelope = envelope
        self._client._submit(request)
        self._client._turn()
        return request

    async def results_of(self, request: ClientRequest) -> list[EngineResult]:
        try:
            await self._client._future_of(request)
        finally:
            self._client._core.abandon(request)
        return list(map(decode_result, request.results().json_lines()))

    async def ask(self, queries: Sequence[object]) -> list[EngineResult]:
        """Try until the engine answers."""
        while True:
            try:
                results = await self.send(queries)
                if not any(result.code in TRY_AGAIN for result in results):
                    return results
            except Refusal as refusal:
                if refusal.code not in TRY_AGAIN:
                    raise
            except Unanswered:
                pass
            await asyncio.sleep(RETRY_SECONDS)

    async def close(self) -> None:
        await self._client.close()
