"""What a slow WebSocket is left with."""

import asyncio

from shardbook.gateway.http.outbox import Outbox


def test_books_are_conflated_and_get_their_turn_among_trades():
    async def pour():
        outbox, sent = Outbox(), asyncio.Queue()
        for version in range(1000):
            outbox.add([f"trade {version}"], 10)
            for symbol in "AB":
                outbox.add_book(symbol, f"{symbol} {version}")
        pouring = asyncio.create_task(outbox.pour(sent.put))
        messages = [await sent.get() for _ in range(1002)]
        pouring.cancel()
        assert sent.empty()
        return messages

    messages = asyncio.run(pour())
    assert [each for each in messages if each.startswith("trade")] == [f"trade {version}" for version in range(1000)]
    assert [each for each in messages[:100] if not each.startswith("trade")] == ["A 999", "B 999"]
