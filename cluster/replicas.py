"""Reads round a NATS server whose copy of a stream is damaged.

Only a stream's leader answers reads, and it reports a message that it cannot read as missing. So the lead is handed to
each of the other servers in turn.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

import msgspec
from nats.js import JetStreamContext

from ..runtime.log_events import event
from ..storage.disk import Damage
from .nats_connection import T, Unsettled

_log = logging.getLogger(__name__)
# A read can also fail because a write overtook it.
_TRIES_A_SERVER, _PAUSE_SECONDS = 3, 0.05
_HANDOVERS, _HANDOVER_SECONDS = 12, 0.25
_REMEMBERED_SECONDS = 3600.0
# When this process last found each server's copy damaged.
_found_at: dict[str, float] = {}


def damaged_servers() -> list[str]:
    return sorted(name for name, at in _found_at.copy().items() if time.monotonic() - at < _REMEMBERED_SECONDS)


async def from_any_copy(js: JetStreamContext, stream: str, read: Callable[[], Awaitable[T]]) -> T:
    """`read` raises Damage if what it gets is wrong. So does this, but only once every server has been asked."""
    try:
        return await read()
    except Damage:
        pass
    damaged: dict[str, Damage] = {}
    for _ in range(_HANDOVERS):
        leader, others = await _servers_of(js, stream)
        try:
            result = await _insist(read)
        except Damage as damage:
            if (await _servers_of(js, stream))[0] != leader:
                continue
            damaged[leader] = damage
            untried = {name: is_up for name, is_up in others.items() if name not in damaged}
            if not untried:
                where = f" on every NATS server ({', '.join(sorted(damaged))})" if others else ""
                raise Damage(f"{damage}{where}; restore it from a backup") from None
            if not any(untried.values()):
                raise Unsettled(f"{damage} on server {leader}; start server {min(untried)}, which has a copy") from None
            await _hand_over(js, stream, max(untried, key=untried.__getitem__))
        else:
            for server in damaged.keys() - {leader}:
                _report(server, damaged[server])
            return result
    raise Unsettled(f"stream {stream} is damaged on server {', '.join(damaged)}, and no other server takes it over")


async def _insist(read: Callable[[], Awaitable[T]]) -> T:
    for _ in range(_TRIES_A_SERVER - 1):
        try:
            return await read()
        except Damage:
            await asyncio.sleep(_PAUSE_SECONDS)
    return await read()


async def _servers_of(js: JetStreamContext, stream: str) -> tuple[str, dict[str, bool]]:
    """The stream's leader, and whether each of the others is up."""
    cluster = (await js.stream_info(stream)).cluster
    if cluster is None or not cluster.replicas:
        return "", {}
    if not cluster.leader:
        raise Unsettled(f"stream {stream} has no leader")
    return cluster.leader, {peer.name or "": not peer.offline for peer in cluster.replicas}


async def _hand_over(js: JetStreamContext, stream: str, server: str) -> None:
    # The library has no call of its own for this request.
    body = msgspec.json.encode({"placement": {"preferred": server}})
    await js._api_request(f"$JS.API.STREAM.LEADER.STEPDOWN.{stream}", body, timeout=js._timeout)
    await asyncio.sleep(_HANDOVER_SECONDS)


def _report(server: str, damage: Damage) -> None:
    _found_at[server] = time.monotonic()
    _log.error(
        "%s on NATS server %s. Another server's copy was used, and nothing is lost. Do not restore a backup: while the"
        " other servers run, stop %s, move its store folder away, and start it again, so that it copies theirs",
        *(damage, server, server),
        extra=event("nats_damaged", server=server),
    )
