"""The cluster's FIX sessions: a stream with a log for each, and in the bucket a register of who may write which.

A process takes the register before it claims the logs that it lists, and a session enters the register before its log
is first written. So a deposed leader can neither add to a session nor begin one.
"""

import asyncio
import threading
from functools import partial

import msgspec
from nats.js import JetStreamContext
from nats.js.api import DiscardPolicy
from nats.js.errors import NotFoundError

from ..gateway.fix.store import FixStore, SessionLog, noted_sessions, stored_sessions
from ..runtime.errors import Fatal
from ..storage.disk import Disk
from .bucket import Bucket, Value
from .fix_log import FixFenced, ReplicatedFixLog
from .nats_connection import NatsConnection
from .requests import state_of

_REGISTER_KEY = "fix"
_CLAIMS_AT_ONCE = 50


class _Register(msgspec.Struct):
    epoch: int = 0
    # Each CompID, and whether its log has ever held a session.
    comp_ids: dict[str, bool] = {}


def _stream_of(connection: NatsConnection) -> str:
    return f"{connection.settings.name}-fix"


class ReplicatedFixLogs:
    """Opening it fences every earlier writer. `epoch` rises with the term, and with each start within one."""

    def __init__(self, connection: NatsConnection, epoch: int, *, discards_all: bool = False) -> None:
        self._connection = connection
        self._bucket = Bucket(connection.settings)
        self._stream = _stream_of(connection)
        self._epoch = epoch
        self._lock = threading.Lock()
        self._value: Value | None = None
        self._register = _Register(epoch)
        connection.call(partial(self._take_register, discards_all))
        self.noted = {comp_id for comp_id, has_existed in self._register.comp_ids.items() if has_existed}
        self._logs = {comp_id: _RegisteredLog(self, comp_id) for comp_id in self._register.comp_ids}
        logs = list(self._logs.values())
        for first in range(0, len(logs), _CLAIMS_AT_ONCE):
            connection.wait(connection.start(self._claim(logs[first : first + _CLAIMS_AT_ONCE])))

    def stored(self) -> dict[str, SessionLog]:
        return {comp_id: log for comp_id, log in self._logs.items() if log.exists}

    def new(self, comp_id: str) -> ReplicatedFixLog:
        return self._logs.get(comp_id) or _RegisteredLog(self, comp_id)

    def take_files(self, disk: Disk) -> None:
        """Copy in the sessions of a data folder that the cluster does not have. The folder is not changed."""
        noted = noted_sessions(disk)
        for comp_id, segments in stored_sessions(disk).items():
            if not (log := self.new(comp_id)).exists:
                files = FixStore(disk, comp_id, segments, noted.get(comp_id, 0))
                files.check_none_missing()
                for segment in segments:
                    log.begin(files.contents(segment), segment.first_seq, is_latest=segment is segments[-1])

    def _enter(self, comp_id: str, log: "_RegisteredLog", has_existed: bool) -> None:
        with self._lock:
            self._logs[comp_id] = log
            if self._register.comp_ids.get(comp_id) not in (True, has_existed):
                self._register.comp_ids[comp_id] = has_existed
                if not self._connection.call(self._swap):
                    raise FixFenced

    async def _claim(self, logs: "list[_RegisteredLog]") -> None:
        await asyncio.gather(*(self._connection.persist(log.claim) for log in logs))

    async def _take_register(self, discards_all: bool, js: JetStreamContext) -> None:
        while True:
            self._value = await self._bucket.get(js, _REGISTER_KEY)
            found = _Register() if self._value is None else self._value.decode(_Register)
            if found.epoch > self._epoch:
                raise FixFenced
            await self._find_stream(js, is_used=bool(found.comp_ids) and not discards_all)
            if discards_all:
                await js.purge_stream(self._stream)
            self._register = _Register(self._epoch, {} if discards_all else found.comp_ids)
            if await self._swap(js):
                return

    async def _swap(self, js: JetStreamContext) -> bool:
        if not await self._bucket.swap(js, _REGISTER_KEY, self._value, self._register):
            return False
        value = await self._bucket.get(js, _REGISTER_KEY)
        if value is None or value.decode(_Register) != self._register:
            return False
        self._value = value
        return True

    async def _find_stream(self, js: JetStreamContext, *, is_used: bool) -> None:
        """It is made when first needed, so a cluster with no FIX endpoint has none."""
        try:
            await state_of(js, self._stream)
        except NotFoundError:
            settings = self._connection.settings
            if is_used:
                cause = f"cluster {settings.name} has lost its stream {self._stream}; restore it from a backup"
                raise Fatal(cause) from None
            subjects = [f"{self._stream}.*"]
            await js.add_stream(
                name=self._stream, subjects=subjects, num_replicas=settings.replicas, discard=DiscardPolicy.NEW
            )


class _RegisteredLog(ReplicatedFixLog):
    def __init__(self, logs: ReplicatedFixLogs, comp_id: str) -> None:
        super().__init__(logs._connection, logs._stream, comp_id, logs._epoch)
        self._enter = partial(logs._enter, comp_id, self)

    def begin(self, state: bytes, first_seq: int, *, is_latest: bool = True) -> None:
        self._enter(self.exists)
        super().begin(state, first_seq, is_latest=is_latest)
        self._enter(self.exists)


def copy_fix_sessions(connection: NatsConnection, target: Disk) -> None:
    """Write them into a data folder, while the cluster runs."""
    value = connection.call(lambda js: Bucket(connection.settings).get(js, _REGISTER_KEY))
    for comp_id in () if value is None else value.decode(_Register).comp_ids:
        log = ReplicatedFixLog(connection, _stream_of(connection), comp_id, 0)
        connection.call(log.look)
        if log.exists:
            log.recover()
            files = FixStore(target, comp_id, [])
            for segment in log.segments:
                files.begin(log.contents(segment), segment.first_seq)
