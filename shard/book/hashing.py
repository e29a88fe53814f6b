"""A hash with a random key, so that senders cannot choose ids or prices that collide. No outcome depends on it."""

import secrets

from ...protocol import intrinsics

_VALUE_KEY = secrets.randbits(63)
_SALT_KEY = secrets.randbits(62) | 1 << 62


def scatter(salt: int, value: int) -> int:
    return intrinsics.blend(value ^ _VALUE_KEY, salt ^ _SALT_KEY)


def scatter_well(salt: int, value: int) -> int:
    """One round leaves evenly spaced values evenly spaced, which a few keys would make a poor spread."""
    return scatter(salt, scatter(salt, value))


def scatter_text(data: bytes, start: int, stop: int) -> int:
    """Of a part of `data`, so that a name need not be copied out of its frame to be looked up."""
    key = stop - start
    while start < stop:
        key = scatter(key, intrinsics.load_part(data, start, stop))
        start += 8
    return scatter(0, key)
