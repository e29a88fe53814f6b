"""The keys as a running process sees them: it follows the changes that `shardbook keys` makes."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path

from ...protocol.roles import Role
from ...runtime.errors import Fatal
from ...storage.disk import is_present
from . import key_store

_log = logging.getLogger(__name__)
_REFRESH_SECONDS = 0.2


@dataclass(frozen=True, slots=True)
class Key:
    id: str
    account: str
    role: Role
    # Commands a second, over all endpoints together.
    rate_limit: int | None = None


class Keys:
    """`mark` is a file that lasts as long as the engine runs. It tells a restarted process that there were keys."""

    def __init__(self, data: Path, mark: Path | None = None) -> None:
        self._data = data
        self._mark = mark
        self._is_required = False
        self._by_id: dict[str, Key] = {}
        self._by_token: dict[str, Key] = {}
        self._by_public_key: dict[str, Key] = {}
        self._stamp: tuple[int, ...] | None = None
        self._looked_at = time.monotonic()
        self._trouble = ""
        # The engine's secret CURVE key, once there are keys.
        self.secret_key: str | None = None
        had_keys = mark is not None and is_present(mark)
        try:
            self._load()
        except OSError as error:
            raise Fatal(f"cannot read the keys: {error}") from None
        if had_keys and not self._is_required:
            raise Fatal(f"{data / key_store.FILE} has gone missing while the engine ran; restore it")

    @property
    def is_required(self) -> bool:
        """True once the folder has had a key, and from then on."""
        if not self._is_required:
            self._refresh()
        return self._is_required

    def by_token(self, token: str) -> Key | None:
        return self._find(key_store.hash_token(token), self._by_token)

    def by_public_key(self, public_key: str) -> Key | None:
        return self._find(public_key, self._by_public_key)

    def by_id(self, key_id: str) -> Key | None:
        return self._find(key_id, self._by_id)

    def is_valid(self, key: Key | None) -> bool:
        """Whether a connection that was let in with this key, or with none, may go on."""
        if key is None:
            return not self.is_required
        self._refresh()
        return key.id in self._by_id

    def _find(self, name: str, table: dict[str, Key]) -> Key | None:
        # An unknown key may have been added a moment ago.
        self._refresh(at_once=name not in table)
        return table.get(name)

    def _refresh(self, *, at_once: bool = False) -> None:
        now = time.monotonic()
        if now - self._looked_at < _REFRESH_SECONDS and (self._trouble or not at_once):
            return
        self._looked_at = now
        try:
            self._load()
            self._trouble = ""
        except (OSError, Fatal) as error:
            # The change that cannot be read may be a revocation.
            self._is_required, self._stamp = True, ()
            self._index([])
            if str(error) != self._trouble:
                self._trouble = str(error)
                _log.error("no key is accepted until the keys can be read again: %s", error)

    def _load(self) -> None:
        file, stamp = self._data / key_store.FILE, None
        if is_present(file):
            status = file.stat()
            stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        elif self.secret_key is not None:
            raise Fatal(f"{file} is missing")
        if stamp == self._stamp:
            return
        stored = key_store.read(self._data)
        self._stamp = stamp
        self._index([] if stored is None else stored.keys)
        if stored is not None:
            self._is_required, self.secret_key = True, stored.secret_key
            if self._mark is not None:
                self._mark.touch()

    def _index(self, stored: list[key_store.StoredKey]) -> None:
        for table in (self._by_id, self._by_token, self._by_public_key):
            table.clear()
        for each in stored:
            if each.revoked_at is None:
                key = Key(each.id, each.account, each.role, each.rate_limit)
                self._by_id[each.id] = self._by_token[each.token_hash] = self._by_public_key[each.public_key] = key
