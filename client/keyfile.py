"""The file that `shardbook keys add` writes for a key's holder, and how a socket presents it."""

import os
from pathlib import Path
from typing import Protocol

import msgspec
import zmq
from zmq.utils import z85

FORMAT_VERSION = 1
_MAX_FILE_BYTES = 1 << 16


class BadKeyFile(ValueError):
    pass


class Credentials(Protocol):
    def present(self, socket: "zmq.Socket[bytes]") -> None:
        """Prepare a socket that has not yet connected."""


KeySource = str | os.PathLike[str] | Credentials | None


class KeyFile(msgspec.Struct, frozen=True):
    format: int
    id: str
    account: str
    role: str
    # For HTTP, WebSocket and FIX.
    token: str
    # For ZeroMQ CURVE, in Z85.
    public_key: str
    secret_key: str
    server_key: str

    def __repr__(self) -> str:
        return f"KeyFile(id={self.id!r}, account={self.account!r}, role={self.role!r})"

    def present(self, socket: "zmq.Socket[bytes]") -> None:
        socket.curve_serverkey = self.server_key.encode()
        socket.curve_publickey = self.public_key.encode()
        socket.curve_secretkey = self.secret_key.encode()


class _Version(msgspec.Struct):
    format: int


def credentials_of(key: KeySource) -> Credentials | None:
    return read_key_file(Path(key)) if isinstance(key, str | os.PathLike) else key


def read_key_file(path: Path) -> KeyFile:
    """No message quotes the file, which holds secrets."""
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise BadKeyFile(f"cannot read the key file {path}: {error.strerror}") from None
    try:
        # A shell or an editor may have saved it with a byte-order mark, or as UTF-16.
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        version = msgspec.json.decode(text, type=_Version).format
        key = msgspec.json.decode(text, type=KeyFile) if version <= FORMAT_VERSION else None
    except UnicodeError:
        raise BadKeyFile(f"{path} is not a key file, or has been saved as something other than UTF-8") from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise BadKeyFile(f"{path} is not a key file from `shardbook keys add` ({error})") from None
    if key is None:
        raise BadKeyFile(f"{path} has format {version}, from a later Shardbook; this one reads {FORMAT_VERSION}")
    for name in ("public_key", "secret_key", "server_key"):
        if not _is_curve_key(getattr(key, name)):
            raise BadKeyFile(f"the key file {path} is damaged: {name} is not 40 characters of Z85")
    if zmq.curve_public(key.secret_key.encode()).decode() != key.public_key:
        raise BadKeyFile(f"the key file {path} is damaged: public_key does not belong to secret_key")
    return key


def _is_curve_key(text: str) -> bool:
    digits = [z85.Z85CHARS.find(byte) for byte in text.encode()]
    if len(digits) != 40 or -1 in digits:
        return False
    return all(sum(digits[at + 4 - power] * 85**power for power in range(5)) < 1 << 32 for at in range(0, 40, 5))
