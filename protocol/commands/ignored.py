"""Fields that an op accepts although they have no effect on it. A result names those that were given."""

from collections.abc import Sequence

import msgspec

_FOR_NO_ACCOUNT = ("book", "trades", "symbols", "configure", "phase", "clock", "delist")
_FOR_THE_ENGINE = ("status", "stats", "move", "shards", "rebalance", "accept_clock", "repair")
NO_EFFECT: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_FOR_NO_ACCOUNT + _FOR_THE_ENGINE, ("account",)),
    **dict.fromkeys(("candles", "ticker"), ("account",)),
    "multi": ("symbol",),
}


def with_ignored(result: bytes, names: Sequence[str]) -> bytes:
    """An accepted command's result, with the member `ignored` at its end if there are any names."""
    if not names or not result.startswith(b'{"ok":true'):
        return result
    return b'%b,"ignored":%b}' % (result[:-1], msgspec.json.encode(names))


def ignored_in(result: bytes) -> list[str]:
    """The names that `with_ignored` added, found without decoding the rest."""
    start = result.rfind(b'"ignored":[', -100)
    return [] if start < 0 else msgspec.json.decode(result[start + len(b'"ignored":') : -1], type=list[str])
