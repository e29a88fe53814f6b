"""The store's whole files, snapshots and the placement, in JetStream's object store."""

import base64
import io
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO, cast

from nats.js import JetStreamContext
from nats.js.api import ObjectInfo, ObjectMeta, ObjectMetaOptions
from nats.js.errors import ObjectNotFoundError

from ..shard.store.disk import Damage
from .bus import Attempt, Bus, T, find, state_of
from .settings import ClusterSettings
from .streams import PIECE_BYTES, Names


class _Draft:
    """A file that is stored only when it is renamed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def append(self, data: bytes) -> None:
        self._file.write(data)

    def truncate(self, size: int) -> None:
        self._file.truncate(size)

    def sync(self) -> None:
        self._file.flush()

    def close(self) -> None:
        """Its content is needed until the rename."""


class ObjectDisk:
    """Files pass through nameless local ones in `spool`. `guard` is asked before each change, and may raise."""

    def __init__(
        self,
        settings: ClusterSettings,
        connect: Callable[[], AbstractContextManager[Bus]],
        spool: Path,
        guard: Callable[[], None] = lambda: None,
    ) -> None:
        self._bucket = Names(settings).files
        self._stream = f"OBJ_{self._bucket}"
        self._connect = connect
        self._spool = spool
        self._guard = guard
        self._drafts: dict[str, IO[bytes]] = {}
        # Files are read one after another, so only the latest is kept.
        self._fetched: tuple[str, IO[bytes]] | None = None

    def names(self, folder: str) -> list[str]:
        return sorted(name for name in self._all_names() if name.startswith(f"{folder}/"))

    def size(self, name: str) -> int:
        if self._fetched is not None and self._fetched[0] == name:
            return os.fstat(self._fetched[1].fileno()).st_size
        return self._info(name).size or 0

    def read(self, name: str, offset: int, size: int) -> bytes:
        if self._fetched is None or self._fetched[0] != name:
            self._forget()
            self._fetched = name, self._download(name)
        self._fetched[1].seek(offset)
        return self._fetched[1].read(size)

    def open(self, name: str) -> _Draft:
        self._drafts[name] = self._new_file()
        return _Draft(self._drafts[name])

    def rename(self, name: str, new_name: str) -> None:
        is_draft = name in self._drafts
        with self._drafts.pop(name) if is_draft else self._download(name) as file:
            self._guard()
            self._call(partial(self._upload, new_name, file))
        if self._fetched is not None and self._fetched[0] == new_name:
            self._fetched = None
        if not is_draft:
            self.remove(name)

    def remove(self, name: str) -> None:
        if name in self._drafts:
            self._drafts.pop(name).close()
        elif (info := self._call(partial(self._look_up, name))) is not None:
            self._guard()
            # The library's own delete would leave a marker behind for every snapshot ever taken.
            self._purge(self._subject("M", base64.urlsafe_b64encode(name.encode()).decode()))
            self._purge(self._subject("C", str(info.nuid)))

    def path(self, name: str) -> str:
        return f"{name} in object store {self._bucket}"

    def sweep(self) -> None:
        """Delete what interrupted uploads have left. None that counts may be under way."""
        chunks = self._subjects("C")
        infos = (self._call(partial(self._look_up, name)) for name in self._all_names())
        for nuid in set(chunks) - {info.nuid for info in infos if info is not None}:
            self._guard()
            self._purge(self._subject("C", nuid))

    def _call(self, attempt: Attempt[T]) -> T:
        with self._connect() as bus:
            return bus.call(attempt)

    def _subject(self, kind: str, token: str) -> str:
        """An object is a message of kind M, under its name, and chunks of kind C, under its `nuid`."""
        return f"$O.{self._bucket}.{kind}.{token}"

    def _subjects(self, kind: str) -> list[str]:
        state = self._call(lambda js: state_of(js, self._stream, self._subject(kind, ">")))
        return [subject.rpartition(".")[2] for subject in state.subjects or ()]

    def _all_names(self) -> list[str]:
        return [base64.urlsafe_b64decode(token).decode() for token in self._subjects("M")]

    def _purge(self, subject: str) -> None:
        self._call(lambda js: js.purge_stream(self._stream, subject=subject))

    def _new_file(self) -> IO[bytes]:
        return tempfile.TemporaryFile(dir=self._spool)

    def _forget(self) -> None:
        if self._fetched is not None:
            self._fetched[1].close()
            self._fetched = None

    def _info(self, name: str) -> ObjectInfo:
        if (info := self._call(partial(self._look_up, name))) is None:
            raise FileNotFoundError(f"{self.path(name)} is missing")
        return info

    async def _look_up(self, name: str, js: JetStreamContext) -> ObjectInfo | None:
        try:
            return await (await js.object_store(self._bucket)).get_info(name)
        except ObjectNotFoundError:
            return None

    async def _upload(self, name: str, file: IO[bytes], js: JetStreamContext) -> None:
        file.seek(0)
        meta = ObjectMeta(options=ObjectMetaOptions(max_chunk_size=PIECE_BYTES))
        await (await js.object_store(self._bucket)).put(name, cast(io.BufferedIOBase, file), meta)

    def _download(self, name: str) -> IO[bytes]:
        """Chunk by chunk, since the library's own download waits for ever for one that is lost."""
        info, file, seq = self._info(name), self._new_file(), 1
        with self._connect() as bus:
            for _ in range(info.chunks or 0):
                chunk = bus.call(
                    partial(find, stream=self._stream, subject=self._subject("C", str(info.nuid)), seq=seq)
                )
                if chunk is None:
                    file.close()
                    raise Damage(f"{self.path(name)} is damaged: part of it is missing")
                file.write(chunk.data or b"")
                seq = (chunk.seq or 0) + 1
        file.flush()
        return file
