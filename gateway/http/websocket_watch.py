"""One WebSocket's order reports and balance changes. A watch belongs to its connection, so it has one of its own."""

import asyncio
import contextlib

import msgspec

from ...client import AsyncClient, ReportsMissed
from ...protocol.commands.command import parse
from ...protocol.commands.ignored import with_ignored
from ...protocol.decimals import plain
from ...protocol.refusal import Refusal, invalid
from .outbox import Outbox

_WAIT_SECONDS = 3600


class WebSocketWatch:
    def __init__(self, client: AsyncClient, outbox: Outbox) -> None:
        self._client = client
        self._outbox = outbox
        self._tasks: list[asyncio.Task[None]] = []
        self._has_resumed = asyncio.Event()
        client._core.watch.on_resume = self._has_resumed.set

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await self._client.close()

    async def start(self, fields: object) -> bytes:
        command = parse(fields)
        if command.all_accounts:
            raise invalid("a watch of all_accounts needs the ZeroMQ order socket, or a FIX drop copy")
        after_seq = command.after_seq if isinstance(command.after_seq, dict) else None
        too_old = await self._client.watch(command.account, after_seq)
        if not self._tasks:
            self._tasks += map(asyncio.create_task, (self._send_reports(), self._send_balances(), self._send_breaks()))
        ignored = () if command.timestamp is None else ("timestamp",)
        return with_ignored(msgspec.json.encode({"ok": True, "too_old": too_old}), ignored)

    async def _send_reports(self) -> None:
        while True:
            try:
                async for report in self._client._reports_json():
                    await self._send(b"report", report)
            except ReportsMissed as missed:
                await self._send(b"reports_missed", msgspec.json.encode({"symbols": missed.symbols}))
            except Refusal:
                return  # The key has been revoked, for which the socket is closed.
            else:
                return

    async def _send_balances(self) -> None:
        # The client raises this once a revoked key has ended its watch.
        with contextlib.suppress(ValueError):
            while True:
                for each in await self._client.balance_changes(_WAIT_SECONDS):
                    amounts = {"total": plain(each.total), "held": plain(each.held), "available": plain(each.available)}
                    await self._send(b"balance", msgspec.json.encode(msgspec.structs.asdict(each) | amounts))

    async def _send_breaks(self) -> None:
        """The engine does not repeat balance changes, and the socket's client cannot see that there was a break."""
        while await self._has_resumed.wait():
            self._has_resumed.clear()
            await self._send(b"balances_missed", b"{}")

    async def _send(self, kind: bytes, data: bytes) -> None:
        await self._outbox.has_room.wait()
        self._outbox.add_own(b'{"type":"%b","data":%b}' % (kind, data))
