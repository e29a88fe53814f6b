"""What a slow WebSocket is left with."""

import asyncio

from shardbook.gateway.http import outbox as module
from shardbook.gateway.http.outbox import Outbox


def test_books_are_conflated_and_get_their_turn_among_trades():
    async def send_all():
        outbox, sent = Outbox(), asyncio.Queue()
        for version in range(1000):
            outbox.add([f"trade {version}"], 10)
            for symbol in "AB":
                outbox.add_book(symbol, f"{symbol} {version}")
        sending = asyncio.create_task(outbox.send_forever(sent.put))
        messages = [await sent.get() for _ in range(1002)]
        sending.cancel()
        assert sent.empty()
        return messages

    messages = asyncio.run(send_all())
    assert [each for each in messages if each.startswith("trade")] == [f"trade {version}" for version in range(1000)]
    assert [each for each in messages[:100] if not each.startswith("trade")] == ["A 999", "B 999"]


def test_unread_results_take_no_room_from_the_feed_and_end_only_a_stalled_socket(monkeypatch):
    monkeypatch.setattr(module, "MAX_UNSENT_BYTES", 10)
    monkeypatch.setattr(module, "STALL_SECONDS", 0)

    async def stall():
        outbox = Outbox()
        outbox.add_own(b"a large result")
        outbox.add(["trade"], 5)
        assert not outbox.has_room.is_set() and not outbox.ended.done()
        return await asyncio.wait_for(outbox.ended, 30)

    assert asyncio.run(stall()) == (1008, "too slow: results or reports were left unread for 0 s")
