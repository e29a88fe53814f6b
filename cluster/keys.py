"""The cluster's keys: the key file of a data folder, held in the bucket and copied to each node."""

import contextlib
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from nats.js import JetStreamContext

from ..gateway.auth import key_store
from ..runtime.errors import Fatal
from ..storage.disk import Damage, LocalDisk, is_present, write_whole
from .bucket import Bucket, Value
from .nats_connection import NatsConnection
from .settings import ClusterSettings

KEYS_KEY = "keys"
MAX_KEY_BYTES = 700 << 10


class KeyMirror:
    def __init__(self, settings: ClusterSettings, data: Path) -> None:
        self._bucket = Bucket(settings)
        self._data = data
        self._revision = 0

    async def follow(self, js: JetStreamContext) -> None:
        has_copy = is_present(self._data / key_store.FILE)
        # A copy that has gone missing is made again, or the node would take the cluster to have no keys.
        value = await self._bucket.get(js, KEYS_KEY, newer_than=self._revision if has_copy else 0)
        if value is not None:
            _unpack(value, self._data)
            self._revision = value.revision
        elif not self._revision and has_copy:
            raise Fatal(f"{self._data} has keys and the cluster has none; give this node an empty --data")


@contextlib.contextmanager
def checked_out(connection: NatsConnection) -> Iterator[Path]:
    """A data folder that has the cluster's keys. What is changed there is stored."""
    bucket = Bucket(connection.settings)
    old = connection.call(lambda js: bucket.get(js, KEYS_KEY))
    with tempfile.TemporaryDirectory(prefix="shardbook-keys-") as folder:
        file = Path(folder, key_store.FILE)
        before = None if old is None else _unpack(old, Path(folder))
        yield Path(folder)
        if is_present(file) and file.read_bytes() != before:
            packed = zlib.compress(file.read_bytes())
            if len(packed) > MAX_KEY_BYTES:
                raise Fatal(f"the cluster has room for only {MAX_KEY_BYTES} bytes of keys, compressed")
            if not connection.call(lambda js: bucket.swap(js, KEYS_KEY, old, packed)):
                raise Fatal("someone else changed the cluster's keys meanwhile, so this change was not made; try again")


def _unpack(value: Value, data: Path) -> bytes:
    try:
        content = zlib.decompress(value.decode(bytes))
        write_whole(LocalDisk(data), key_store.FILE, [content])
    except zlib.error as error:
        raise Damage(f"{value.where} is damaged: {error}") from None
    except OSError as error:
        raise Fatal(f"cannot copy the cluster's keys to {data}: {error}") from None
    return content
