"""Well-formed commands, four bytes each, which reach further into a book than damaged frames do."""

import random
import struct

from fuzz_frames import EVERYONE, NOW, run_commands

from shardbook.protocol import codes
from shardbook.shard.book import state
from shardbook.shard.book_set import BookSet

_SIZES = (1, 2, 3, 5, 8, 13, 40, 10**18 - 1)
_SETTINGS = ("band_percent", "breaker_percent", "breaker_seconds", "history", "max_position", "reference_price")


def _command(kind, who, level, size, now):
    price, quantity = 92 + level % 16, _SIZES[size % 8]
    named = {"account": "ab"[who & 1], "client_order_id": (who >> 3, f"n{who >> 3}")[who >> 1 & 1]}
    new = named | {"op": "new", "side": codes.SIDES[who >> 2 & 1], "quantity": quantity}
    new["stp"] = codes.STP_MODES[(level >> 4) % len(codes.STP_MODES)]
    limit = new | {"price": price}
    choices = (
        limit,
        limit | {"price": 1 + level * size},
        limit | {"hidden": True},
        limit | {"post_only": True},
        limit | {"display_quantity": 1 + (size >> 6)},
        limit | {"expire_at": now + size * 10**5},
        limit | {"order_type": ("ioc", "fok")[size >> 7]},
        limit | {"order_type": "stop_limit", "trigger_price": 92 + (size >> 4)},
        new | {"order_type": "market"},
        new | {"order_type": "stop", "trigger_price": price},
        new | {"order_type": "trailing_stop", "trail_amount": 1 + level % 4},
        named | {"op": "cancel"},
        named | {"op": "reduce", "quantity": quantity},
        named | {"op": "modify", "price": price, "quantity": quantity},
        named | {"op": "modify", "trigger_price": price},
        named | {"op": "order"},
        {"op": "cancel_all", "account": named["account"], "side": new["side"]},
        {"op": "phase", "phase": codes.PHASES[level % len(codes.PHASES)]},
        {"op": "configure", _SETTINGS[level % len(_SETTINGS)]: 1 + size % 100},
    )
    return choices[kind % len(choices)] | {"symbol": "A"}


def commands(data):
    """A book that is stored and read back now and then gives the same results, and ends the same."""
    book_sets = kept, restored = BookSet(), BookSet()
    for book_set in book_sets:
        book_set.subscribers = EVERYONE
        run_commands(book_set, [{"op": "configure", "symbol": "A", "tick_size": 1, "lot_size": 1, "history": 6}])
    now, fields = NOW, list(struct.iter_unpack("4B", data[: len(data) // 4 * 4]))
    for start in range(0, len(fields), 16):
        now += 10**7
        batch = [_command(*each, now) for each in fields[start : start + 16]]
        assert run_commands(kept, batch, now) == run_commands(restored, batch, now)
        stored = state.dump(restored.release("A"))
        assert state.dump(restored.adopt(stored)) == stored == state.dump(kept.books.get("A"))


def seeds():
    return [random.Random(seed).randbytes(192) for seed in range(6)]
