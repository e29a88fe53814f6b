"""Whether every shard is serving."""

import asyncio

import msgspec

from ...protocol.refusal import Refusal
from ..adapters.process import Adapter
from .callers import answer
from .replies import accepted

_TIMEOUT_SECONDS = 2.0
_SERVING = ("up", "drained")


class Health:
    def __init__(self, adapter: Adapter) -> None:
        self.client = adapter.system_multiplexer(_TIMEOUT_SECONDS)
        self._adapter = adapter
        self._query: asyncio.Task[bytes] | None = None

    async def check(self) -> bytes:
        # It needs no token, so however many ask, the engine has one query at a time.
        if self._query is None or self._query.done():
            self._query = asyncio.create_task(answer(self.client.execute_json({"op": "status"})))
        try:
            status = msgspec.json.decode(accepted(await asyncio.shield(self._query)))
        except Refusal:
            cause = self._adapter.trouble() or "it is starting, recovering or overloaded"
            raise Refusal("unhealthy", f"the engine does not answer: {cause}") from None
        if error := status.get("cluster", {}).get("error"):
            raise Refusal("unhealthy", error)
        shards = status["shards"]
        if down := [f"shard {each['id']} is {each['state']}" for each in shards if each["state"] not in _SERVING]:
            raise Refusal("unhealthy", ", ".join(down))
        return msgspec.json.encode({"ok": True, "status": "ok", "shards": len(shards)})
