"""The keys of a data folder, on disk. Revoked keys stay in the file, so that revoking the last one opens nothing."""

import contextlib
import fcntl
import hashlib
import os
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import zmq

from ...client.keyfile import FORMAT_VERSION, KeyFile
from ...protocol.commands.fields import read_text
from ...protocol.refusal import Refusal, excerpt, invalid
from ...protocol.roles import Role
from ...runtime.errors import Fatal
from ...storage.disk import LocalDisk, decoded, is_present, read_small, sync_folder, write_small

FILE = "access/keys"
MAX_KEYS = 100_000
_KIND = b"keys"


class StoredKey(msgspec.Struct):
    id: str
    account: str
    role: Role
    rate_limit: int | None
    token_hash: str
    public_key: str
    created_at: int
    revoked_at: int | None = None


class Stored(msgspec.Struct):
    # The engine's own CURVE pair.
    public_key: str
    secret_key: str
    keys: list[StoredKey]


def hash_token(token: str) -> str:
    """A token is 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def read(data: Path) -> Stored | None:
    """None if the folder has never had a key."""
    if not is_present(data / FILE):
        return None
    return decoded(msgspec.json.Decoder(Stored).decode, read_small(LocalDisk(data), FILE, _KIND), str(data / FILE))


def add(
    data: Path,
    account: str,
    role: Role,
    rate_limit: int | None = None,
    hand_over: Callable[[KeyFile], None] | None = None,
) -> KeyFile:
    """Make a key. If `hand_over` cannot pass its secrets on, the key is not stored."""
    account = read_text("account", account)
    with _changing(data) as stored:
        if len(stored.keys) >= MAX_KEYS:
            raise Refusal("too_large", f"a data folder holds at most {MAX_KEYS} keys, revoked ones included")
        key_id, token = f"k{secrets.token_hex(6)}", f"sb_{secrets.token_hex(32)}"
        public_key, secret_key = _curve_pair()
        stored.keys.append(StoredKey(key_id, account, role, rate_limit, hash_token(token), public_key, _now()))
        file = KeyFile(FORMAT_VERSION, key_id, account, role, token, public_key, secret_key, stored.public_key)
        if hand_over is not None:
            hand_over(file)
    return file


def revoke(data: Path, key_id: str) -> StoredKey:
    if read(data) is None:
        raise invalid(f"{data} has no keys")
    with _changing(data) as stored:
        key = next((key for key in stored.keys if key.id == key_id), None)
        if key is None:
            raise invalid(f"{data} has no key with id {excerpt(key_id)}")
        key.revoked_at = key.revoked_at or _now()
    return key


@contextlib.contextmanager
def _changing(data: Path) -> Iterator[Stored]:
    """One change at a time. The lock is on the keys' own folder, since a running engine holds the data folder's."""
    folder = (data / FILE).parent
    is_present(data / FILE)  # Names what is in the way, where `mkdir` would only say that it exists.
    # Only root can write into another user's folder by mistake.
    if os.geteuid() == 0 and is_present(data) and (folder if is_present(folder) else data).stat().st_uid != 0:
        raise Fatal(f"{data} belongs to another user; change keys as that user, or the engine could not read them")
    for each in (data, folder):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
        sync_folder(each.parent)
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX)
        stored = read(data) or Stored(*_curve_pair(), [])
        yield stored
        write_small(LocalDisk(data), FILE, _KIND, msgspec.json.encode(stored))
    finally:
        os.close(fd)


def _curve_pair() -> tuple[str, str]:
    public_key, secret_key = zmq.curve_keypair()
    return public_key.decode(), secret_key.decode()


def _now() -> int:
    return time.time_ns() // 1000
