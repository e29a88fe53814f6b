"""A steady sender for each of a few books, which notes the longest that it has waited for a result."""

import threading
import time

from harness import wait_for

from shardbook.client import Client

SYMBOLS = [f"S{number}" for number in range(8)]
_BETWEEN_SECONDS = 0.05


def hosts_of_books(status):
    return {symbol: shard["node"] for shard in status["shards"] for symbol in shard["symbols"]}


class Probes:
    """Each has its own connection, since replies come in order."""

    def __init__(self, orders):
        self._counts, self._longest = dict.fromkeys(SYMBOLS, 0), dict.fromkeys(SYMBOLS, 0.0)
        self._is_over = threading.Event()
        self._threads = [threading.Thread(target=self._send, args=(orders, each), daemon=True) for each in SYMBOLS]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        self.reset()
        return self

    def __exit__(self, *_):
        self._is_over.set()
        for thread in self._threads:
            thread.join()

    def longest(self):
        """By symbol, once every order that is under way has been answered."""
        counts = dict(self._counts)
        wait_for(lambda: all(self._counts[each] > counts[each] + 1 for each in SYMBOLS), "every book to answer")
        return dict(self._longest)

    def reset(self):
        self.longest()
        self._longest = dict.fromkeys(SYMBOLS, 0.0)

    def _send(self, orders, symbol):
        order, last = {"op": "new", "symbol": symbol, "side": "buy", "quantity": "1", "price": "1"}, None
        with Client(orders, timeout=120) as client:
            while not self._is_over.wait(_BETWEEN_SECONDS):
                started = time.perf_counter()
                number = int(client.execute(order).order.order_id.rpartition(":")[2])
                self._longest[symbol] = max(self._longest[symbol], time.perf_counter() - started)
                assert last in (None, number - 1), f"an order for {symbol} was lost or repeated"
                self._counts[symbol], last = self._counts[symbol] + 1, number
