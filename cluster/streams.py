"""What a cluster keeps in JetStream: one stream, one object store and one key-value bucket."""

import logging
import urllib.request
from collections.abc import Awaitable, Callable
from functools import partial
from http.client import HTTPException

import msgspec
from nats.js import JetStreamContext
from nats.js.api import DiscardPolicy
from nats.js.errors import APIError, NotFoundError

from ..runtime.errors import Fatal
from ..runtime.log_events import event
from .nats_connection import NatsConnection
from .requests import state_of
from .settings import ClusterSettings

_log = logging.getLogger(__name__)
# Well under the 1 MiB that a server takes by default, also as the base64 in which it is read back.
PIECE_BYTES = 512 << 10
# Its headers count too.
_LEAST_PAYLOAD_BYTES = PIECE_BYTES + 256
# JetStream's code for replicas on a server that stands alone.
_NOT_CLUSTERED = 10074
_MONITOR_SECONDS = 3
_MAX_MONITOR_BYTES = 1 << 20


class Names:
    def __init__(self, settings: ClusterSettings) -> None:
        self.journal = f"{settings.name}-journal"
        self.files = f"{settings.name}-files"
        self.state = f"{settings.name}-state"
        # The streams behind those two.
        self.files_stream, self.state_stream = f"OBJ_{self.files}", f"KV_{self.state}"


def create_missing(connection: NatsConnection) -> None:
    names, replicas = Names(connection.settings), connection.settings.replicas

    async def create(js: JetStreamContext) -> None:
        if (payload := connection.max_payload) is not None and payload < _LEAST_PAYLOAD_BYTES:
            raise Fatal(f"a NATS server takes messages of only {payload} bytes; set its max_payload to 1MB")
        subjects = [f"{names.journal}.>"]
        makers: dict[str, Callable[[], Awaitable[object]]] = {
            # If an operator sets a limit, a full journal refuses new entries and keeps the old.
            names.journal: partial(
                js.add_stream, name=names.journal, subjects=subjects, num_replicas=replicas, discard=DiscardPolicy.NEW
            ),
            names.files_stream: partial(js.create_object_store, names.files, replicas=replicas),
            names.state_stream: partial(js.create_key_value, bucket=names.state, replicas=replicas),
        }
        # Nothing is stored before all three are made. So once one has been written to, a missing one was lost.
        is_used = any([await _last_seq(js, stream) for stream in makers])
        for stream, make in makers.items():
            if await _last_seq(js, stream) is not None:
                continue
            if is_used:
                raise Fatal(
                    f"cluster {connection.settings.name} has lost its stream {stream}; restore it from a backup"
                )
            try:
                await make()
            except APIError as error:
                if error.err_code != _NOT_CLUSTERED:
                    raise
                raise Fatal(f"a lone NATS server cannot keep {replicas} copies; set cluster.replicas = 1") from None

    connection.call(create)


async def _last_seq(js: JetStreamContext, stream: str) -> int | None:
    """None if there is no such stream."""
    try:
        return (await state_of(js, stream)).last_seq
    except NotFoundError:
        return None


class _Config(msgspec.Struct):
    sync_always: bool = False


class _Report(msgspec.Struct):
    config: _Config


def warn_unless_syncing(settings: ClusterSettings) -> None:
    """A server tells its sync setting only on its monitoring port."""
    risk = "a power cut may lose acknowledged orders unless it has `sync_interval: always`"
    if not settings.monitors:
        _log.warning(
            "cluster.monitors is not set, so no NATS server was checked: %s", risk, extra=event("sync_unknown")
        )
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for monitor in settings.monitors:
        try:
            with opener.open(f"{monitor.rstrip('/')}/jsz", timeout=_MONITOR_SECONDS) as reply:
                report = msgspec.json.decode(reply.read(_MAX_MONITOR_BYTES), type=_Report)
        except (OSError, ValueError, HTTPException, msgspec.DecodeError) as error:
            _log.warning(
                "cannot check the NATS server at %s (%s): %s", monitor, error, risk, extra=event("sync_unknown")
            )
            continue
        if not report.config.sync_always:
            _log.warning("the NATS server at %s does not sync each write: %s", monitor, risk, extra=event("no_sync"))
