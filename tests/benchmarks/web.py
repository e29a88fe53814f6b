"""REST orders on 32 connections beside the same orders over ZeroMQ, and trades fanned out to 200 WebSockets.

The journal syncs, and every response is checked. The load comes from this process, on the same cores as the engine.
"""

import asyncio
import base64
import os
import statistics
import tempfile
import time
from functools import partial

import httptools
import msgspec
import uvloop

from shardbook.cli.benchmark.flow import commands_of, mixed_flow
from shardbook.cli.benchmark.latency import percentiles
from shardbook.cli.benchmark.suite import SYMBOLS
from shardbook.client import AsyncClient
from shardbook.server.launch import ANY_PORTS, launched

CONNECTIONS, TARGET = 32, 5000
SOCKETS, SINGLE_TRADES, BURST_TRADES = 200, 300, 2000
PATIENCE_SECONDS = 600
TRADE = b'{"type":"trade"'


class Poster(asyncio.Protocol):
    """A keep-alive connection with one request under way. A full HTTP client would cost more than the server."""

    def connection_made(self, transport):
        self.transport, self.parser, self.body = transport, httptools.HttpResponseParser(self), b""

    def post(self, request):
        self.answered = asyncio.get_running_loop().create_future()
        self.transport.write(request)
        return self.answered

    def data_received(self, data):
        self.parser.feed_data(data)

    def on_body(self, body):
        self.body += body

    def on_message_complete(self):
        self.answered.set_result(self.body)
        self.body = b""


class Listener(asyncio.Protocol):
    """A WebSocket with no subscription, which counts the trades among its bytes."""

    def __init__(self, on_news):
        self.on_news, self.trades, self.tail, self.is_open = on_news, 0, b"", False

    def connection_made(self, transport):
        self.transport = transport
        upgrade = b"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
        transport.write(
            b"GET /ws HTTP/1.1\r\nHost: localhost\r\n%b%b\r\n\r\n" % (upgrade, base64.b64encode(os.urandom(16)))
        )

    def data_received(self, data):
        data = self.tail + data
        self.is_open = self.is_open or data.startswith(b"HTTP/1.1 101")
        self.trades += data.count(TRADE)
        self.tail = data[1 - len(TRADE) :]
        self.on_news()


def request_for(order, key=None):
    body = msgspec.json.encode({name: value for name, value in order.items() if name != "op"})
    head = "POST /orders HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    head += f"Idempotency-Key: {key}\r\n" if key else ""
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


async def closed_loop(senders, messages):
    """Each sender waits for one result before it sends the next. Returns the rate, and each round trip's time."""
    remaining, took = iter(messages), []

    async def work(send):
        for message in remaining:
            sent = time.perf_counter()
            result = await send(message)
            took.append(time.perf_counter() - sent)
            assert result.startswith(b'{"ok":true,"order"'), result

    started = time.perf_counter()
    await asyncio.gather(*map(work, senders))
    return len(took) / (time.perf_counter() - started), took


def new_orders(count):
    """The mixed flow without its cancels."""
    flow = commands_of(mixed_flow(2 * count + 100, SYMBOLS).steps)
    return [each for each in flow if each["op"] == "new"][:count]


def connector(engine):
    host, port = engine.endpoints["http"].split(":")
    return partial(asyncio.get_running_loop().create_connection, host=host, port=int(port))


async def post_all(engine, requests):
    """The seconds that they take on all the connections. The books are emptied afterwards."""
    async with asyncio.timeout(PATIENCE_SECONDS), AsyncClient(engine.orders) as client:
        posters = [(await connector(engine)(Poster))[1] for _ in range(CONNECTIONS)]
        rate, _ = await closed_loop([poster.post for poster in posters], requests)
        for poster in posters:
            poster.transport.close()
        await client.cancel_all()
    return len(requests) / rate


async def post_orders(client, connect, orders, repeats):
    entries = new_orders(orders)
    posters = [(await connect(Poster))[1] for _ in range(CONNECTIONS)]
    over_http = [poster.post for poster in posters]
    runs = {}
    for repeat in range(repeats):
        rows = {
            "POST /orders": (over_http, [request_for(each) for each in entries]),
            "with Idempotency-Key": (over_http, [request_for(each, f"{repeat}-{n}") for n, each in enumerate(entries)]),
            f"ZeroMQ client, {CONNECTIONS} under way": ([client.execute_json] * CONNECTIONS, entries),
        }
        for label, (senders, messages) in rows.items():
            runs.setdefault(label, []).append(await closed_loop(senders, messages))
            await client.cancel_all()
    rates = {label: statistics.median(rate for rate, _ in each) for label, each in runs.items()}
    print(
        f"{f'{CONNECTIONS} connections, journal on':<32}{'orders/s':>10}{'of ZeroMQ':>11}{'p50 us':>10}{'p99 us':>10}"
    )
    for label, each in runs.items():
        latency = percentiles(seconds for _, took in each for seconds in took)
        share = rates[label] / [*rates.values()][-1]
        print(f"{label:<32}{rates[label]:>10,.0f}{share:>11.2f}{latency.p50_us:>10,}{latency.p99_us:>10,}")
    print(f"target: {TARGET:,} orders/s by POST /orders: {'met' if rates['POST /orders'] >= TARGET else 'MISSED'}\n")


async def fan_out(client, connect):
    news = asyncio.Event()
    listeners = [(await connect(partial(Listener, news.set)))[1] for _ in range(SOCKETS)]
    pair = [{"op": "new", "symbol": "FAN", "side": side, "quantity": 1, "price": 1} for side in ("buy", "sell")]

    async def until_all(condition):
        while not all(map(condition, listeners)):
            news.clear()
            await news.wait()

    async def seconds_to_reach_all(trades):
        due, started = listeners[0].trades + trades, time.perf_counter()
        await client.send(pair * trades)
        await until_all(lambda listener: listener.trades == due)
        return time.perf_counter() - started

    await until_all(lambda listener: listener.is_open)
    single = percentiles([await seconds_to_reach_all(1) for _ in range(SINGLE_TRADES)])
    burst = await seconds_to_reach_all(BURST_TRADES)
    print(f"{SOCKETS} WebSockets, each given every trade")
    print(f"from an order to the last socket: p50 {single.p50_us:,} us, p99 {single.p99_us:,} us")
    print(f"a burst of {BURST_TRADES:,} trades: {SOCKETS * BURST_TRADES / burst:,.0f} messages/s")


async def measure(engine, orders, repeats):
    connect = connector(engine)
    async with asyncio.timeout(PATIENCE_SECONDS), AsyncClient(engine.orders) as client:
        await post_orders(client, connect, orders, repeats)
        await fan_out(client, connect)


def main(orders: int = 20_000, repeats: int = 3):
    # In the working folder, since the system's temporary one may be in memory, where a sync costs nothing.
    with (
        tempfile.TemporaryDirectory(prefix="shardbook-bench-", dir=".") as folder,
        launched(*ANY_PORTS, "--http", "127.0.0.1:0", "--data", folder) as engine,
    ):
        uvloop.run(measure(engine, orders, repeats))


if __name__ == "__main__":
    main()
