"""Stores the set of shards and the moved groups."""

import msgspec

from ..registry.directory import Placement
from .disk import Damage, Disk, decoded, read_small, write_small

_NAME, _KIND = "state/placement", b"placement"


def read_placement(disk: Disk) -> Placement | None:
    if _NAME not in disk.names("state"):
        return None
    try:
        return decoded(msgspec.msgpack.Decoder(Placement).decode, read_small(disk, _NAME, _KIND), disk.path(_NAME))
    except Damage as damage:
        raise Damage(f"{damage}; delete it to place every book by its hash again, which loses no order") from None


def write_placement(disk: Disk, placement: Placement) -> None:
    write_small(disk, _NAME, _KIND, msgspec.msgpack.encode(placement))
