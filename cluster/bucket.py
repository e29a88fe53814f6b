"""The cluster's key-value bucket. Each value starts with its format version."""

from typing import NamedTuple

import msgspec
from nats.js import JetStreamContext
from nats.js.api import Header

from ..protocol.link import Fatal
from ..shard.store.disk import Damage
from .bus import T, find, publish_if, state_of
from .settings import ClusterSettings
from .streams import Names

_FORMAT_VERSION = 1


class Value(NamedTuple):
    where: str
    revision: int
    data: bytes

    def decode(self, kind: type[T]) -> T:
        try:
            version, body = msgspec.msgpack.decode(self.data, type=tuple[int, msgspec.Raw])
            if version > _FORMAT_VERSION:
                raise Fatal(f"{self.where} has format {version}, from a later Shardbook")
            return msgspec.msgpack.decode(body, type=kind)
        except msgspec.DecodeError as error:
            raise Damage(f"{self.where} is damaged: {error}") from None


class Bucket:
    def __init__(self, settings: ClusterSettings) -> None:
        self._name = Names(settings).state
        self._stream = f"KV_{self._name}"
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
        header, revision = Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value, 0 if old is None else old.revision
        if await publish_if(js, self._prefix + key, data, header, revision) is not None:
            return True
        # An earlier try may have been stored after all.
        found = await self.get(js, key)
        return found is not None and found.revision > revision and found.data == data

    async def remove(self, js: JetStreamContext, key: str, old: Value) -> None:
        """A value newer than `old` stays."""
        await js.purge_stream(self._stream, seq=old.revision + 1, subject=self._prefix + key)
