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
        cluster, shards = status.get("cluster", {}), status["shards"]
        if error := cluster.get("error"):
            raise Refusal("unhealthy", error)
        faults = [_fault_of(each) for each in shards if each["state"] not in _SERVING]
        if faults and not cluster:
            raise Refusal("unhealthy", ", ".join(faults))
        # A cluster mends these itself, and a balancer that dropped its leader would have nowhere else to go.
        faults += [f"node {each['name']} is out" for each in cluster.get("out", ())]
        verdict = {"status": "degraded", "message": ", ".join(faults)} if faults else {"status": "ok"}
        return msgspec.json.encode({"ok": True, **verdict, "shards": len(shards)})


def _fault_of(shard: dict[str, object]) -> str:
    where = f" on node {node}" if (node := shard.get("node")) else ""
    return f"shard {shard['id']}{where} is {shard['state']}"
