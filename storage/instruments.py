"""Stores the settings file's instruments, as they were last applied."""

import msgspec

from ..registry.instrument import Instruments
from .disk import Disk, decoded, read_small, write_small

_NAME, _KIND = "state/instruments", b"instruments"
_decode = msgspec.msgpack.Decoder(Instruments).decode


def read_applied(disk: Disk) -> Instruments:
    if _NAME not in disk.names("state"):
        return {}
    return decoded(_decode, read_small(disk, _NAME, _KIND), disk.path(_NAME))


def write_applied(disk: Disk, instruments: Instruments) -> None:
    write_small(disk, _NAME, _KIND, msgspec.msgpack.encode(instruments))
