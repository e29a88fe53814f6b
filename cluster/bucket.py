"""The cluster's key-value bucket. Each value starts with its format version."""

from typing import NamedTuple

import msgspec
from nats.js import JetStreamContext

from ..runtime.errors import Fatal
from ..storage.disk import decoded
from .nats_connection import T
from .requests import find, follow, state_of
from .settings import ClusterSettings
from .streams import Names

_FORMAT_VERSION = 1
_decode_versioned = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw]).decode


class Value(NamedTuple):
    where: str
    revision: int
    data: bytes

    def decode(self, kind: type[T]) -> T:
        version, body = decoded(_decode_versioned, self.data, self.where)
        if version > _FORMAT_VERSION:
            raise Fatal(f"{self.where} has format {version}, from a later Shardbook")
        return decoded(msgspec.msgpack.Decoder(kind).decode, bytes(body), self.where)


class Bucket:
    def __init__(self, settings: ClusterSettings) -> None:
        self._name = Names(settings).state
        self._stream = Names(settings).state_stream
        self._prefix = f"$KV.{self._name}."

    async def get(self, js: JetStreamContext, key: str, newer_than: int = 0) -> Value | None:
        found = await find(js, self._stream, self._prefix + key, newer_than + 1 if newer_than else None)
        return None if found is None else Value(f"{key} in bucket {self._name}", found.seq or 0, found.data or b"")

    async def keys(self, js: JetStreamContext, pattern: str) -> list[str]:
        state = await state_of(js, self._stream, self._prefix + pattern)
        return [subject.removeprefix(self._prefix) for subject in state.subjects or ()]

    async def swap(self, js: JetStreamContext, key: str, old: Value | None, new: object) -> bool:
        """Store `new` unless the key has changed since `old` was read."""
        data = msgspec.msgpack.encode((_FORMAT_VERSION, new))
        return await follow(js, self._stream, self._prefix + key, 0 if old is None else old.revision, data) is not None

    async def remove(self, js: JetStreamContext, key: str, old: Value) -> None:
        """A value newer than `old` stays."""
        await js.purge_stream(self._stream, seq=old.revision + 1, subject=self._prefix + key)
