"""The store's whole files, snapshots and the placement, in JetStream's object store.

The library's own calls are not used. Its upload deletes the chunks when the answer to its last step is lost, though
that step may have replaced the file. Its download waits for ever for a lost chunk, and its delete leaves a marker.
"""

import base64
import contextlib
import hashlib
import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import msgspec
from nats.js import JetStreamContext

from ..runtime.errors import HostFault
from ..storage.disk import Damage, decoded
from .nats_connection import Attempt, NatsConnection, T
from .replicas import from_any_copy
from .requests import find, follow, state_of
from .settings import ClusterSettings
from .streams import PIECE_BYTES, Names


class _Info(msgspec.Struct):
    """The object store's own description of a file, so that other NATS tools can read it too."""

    name: str
    bucket: str
    nuid: str
    size: int = 0
    chunks: int = 0
    digest: str | None = None
    deleted: bool | None = None


class _Stored(NamedTuple):
    seq: int
    info: _Info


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
    """Files pass through nameless local ones in `spool`. `check_fence` is called before each change, and may raise."""

    def __init__(
        self,
        settings: ClusterSettings,
        connect: Callable[[], AbstractContextManager[NatsConnection]],
        spool: Path,
        check_fence: Callable[[], None] = lambda: None,
    ) -> None:
        self._bucket = Names(settings).files
        self._stream = Names(settings).files_stream
        self._connect = connect
        self._spool = spool
        self._check_fence = check_fence
        self._drafts: dict[str, IO[bytes]] = {}
        # Files are read one after another, so only the latest is kept.
        self._fetched: tuple[str, IO[bytes]] | None = None

    def names(self, folder: str) -> list[str]:
        return sorted(name for name in self._all_names() if name.startswith(f"{folder}/"))

    def size(self, name: str) -> int:
        if self._fetched is not None and self._fetched[0] == name:
            return os.fstat(self._fetched[1].fileno()).st_size
        return self._info(name).size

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
            self._upload(new_name, file)
        if self._fetched is not None and self._fetched[0] == new_name:
            self._forget()
        if not is_draft:
            self.remove(name)

    def remove(self, name: str) -> None:
        if name in self._drafts:
            self._drafts.pop(name).close()
        elif (stored := self._look_up(name)) is not None:
            self._check_fence()
            self._call(lambda js: js.purge_stream(self._stream, seq=stored.seq + 1, subject=self._name_subject(name)))
            self._purge_chunks(stored.info.nuid)

    def path(self, name: str) -> str:
        return f"{name} in object store {self._bucket}"

    def sweep(self) -> None:
        """Delete what interrupted uploads have left. None that counts may be under way."""
        chunks = self._subjects("C")
        for nuid in set(chunks) - {stored.info.nuid for stored in map(self._look_up, self._all_names()) if stored}:
            self._check_fence()
            self._purge_chunks(nuid)

    def _call(self, attempt: Attempt[T]) -> T:
        with self._connect() as connection:
            return connection.call(attempt)

    def _subject(self, kind: str, token: str) -> str:
        """An object is a message of kind M, under its name, and chunks of kind C, under its `nuid`."""
        return f"$O.{self._bucket}.{kind}.{token}"

    def _name_subject(self, name: str) -> str:
        return self._subject("M", base64.urlsafe_b64encode(name.encode()).decode())

    def _subjects(self, kind: str) -> list[str]:
        state = self._call(lambda js: state_of(js, self._stream, self._subject(kind, ">")))
        return [subject.rpartition(".")[2] for subject in state.subjects or ()]

    def _all_names(self) -> list[str]:
        return [base64.urlsafe_b64decode(token).decode() for token in self._subjects("M")]

    def _purge_chunks(self, nuid: str) -> None:
        self._call(lambda js: js.purge_stream(self._stream, subject=self._subject("C", nuid)))

    def _new_file(self) -> IO[bytes]:
        return tempfile.TemporaryFile(dir=self._spool)

    def _forget(self) -> None:
        if self._fetched is not None:
            self._fetched[1].close()
            self._fetched = None

    def _info(self, name: str) -> _Info:
        if (stored := self._look_up(name)) is None or stored.info.deleted:
            raise FileNotFoundError(f"{self.path(name)} is missing")
        return stored.info

    def _look_up(self, name: str) -> _Stored | None:
        found = self._call(lambda js: find(js, self._stream, self._name_subject(name)))
        if found is None:
            return None
        return _Stored(found.seq or 0, decoded(msgspec.json.Decoder(_Info).decode, found.data or b"", self.path(name)))

    def _upload(self, name: str, file: IO[bytes]) -> None:
        """The file's description goes last, and only in place of the one from before the fence was checked."""
        old, info, digest = self._look_up(name), _Info(name, self._bucket, secrets.token_hex(11)), hashlib.sha256()
        self._check_fence()
        file.seek(0)
        with self._connect() as connection:

            def store(subject: str, seq: int, data: bytes, *, replaces: bool = False) -> int:
                stored = connection.call(lambda js: follow(js, self._stream, subject, seq, data, replaces=replaces))
                if stored is None:
                    raise OSError(f"{self.path(name)} was changed by another node while it was being stored")
                return stored

            seq = 0
            while chunk := file.read(PIECE_BYTES):
                seq = store(self._subject("C", info.nuid), seq, chunk)
                digest.update(chunk)
                info.size += len(chunk)
                info.chunks += 1
            info.digest = f"SHA-256={base64.urlsafe_b64encode(digest.digest()).decode()}"
            store(self._name_subject(name), 0 if old is None else old.seq, msgspec.json.encode(info), replaces=True)
        if old is not None:
            self._purge_chunks(old.info.nuid)

    def _download(self, name: str) -> IO[bytes]:
        info = self._info(name)
        subject, gone = self._subject("C", info.nuid), f"{self.path(name)} is damaged: part of it is missing"
        with self._own_disk():
            file = self._new_file()

        async def fetch(js: JetStreamContext) -> None:
            file.seek(0)
            seq = 1
            for _ in range(info.chunks):
                if (chunk := await find(js, self._stream, subject, seq)) is None:
                    raise Damage(gone)
                with self._own_disk():
                    file.write(chunk.data or b"")
                    file.flush()
                seq = (chunk.seq or 0) + 1

        try:
            self._call(lambda js: from_any_copy(js, self._stream, partial(fetch, js)))
        except BaseException:
            with contextlib.suppress(OSError):
                file.close()
            raise
        return file

    @contextlib.contextmanager
    def _own_disk(self) -> Iterator[None]:
        """An OSError would be taken for a fault in the stored file, and a good snapshot be set aside."""
        try:
            yield
        except OSError as error:
            raise HostFault(f"it cannot write in {self._spool}: {error.strerror}") from None
