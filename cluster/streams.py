"""What a cluster keeps in JetStream: one stream, one object store and one key-value bucket."""

from collections.abc import Awaitable, Callable
from functools import partial

from nats.js import JetStreamContext
from nats.js.api import DiscardPolicy
from nats.js.errors import APIError, NotFoundError

from ..runtime.errors import Fatal
from .nats_connection import NatsConnection
from .requests import state_of
from .settings import ClusterSettings

# Well under the 1 MiB that a server takes by default, also as the base64 in which it is read back.
PIECE_BYTES = 512 << 10
# Its headers count too.
_LEAST_PAYLOAD_BYTES = PIECE_BYTES + 256
# JetStream's code for replicas on a server that stands alone.
_NOT_CLUSTERED = 10074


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
