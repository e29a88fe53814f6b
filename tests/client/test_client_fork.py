"""A fork's copy of a client refuses to work, and does nothing to the parent's."""

import asyncio
import gc
import multiprocessing

import pytest
from flows import order
from harness import PATIENCE_SECONDS, Engine

from shardbook.client import AsyncClient, AsyncSubscriber, Batch, Client, Subscriber

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
STATUS = {"op": "status"}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("fork"), "--shards", 1) as engine:
        yield engine


def in_fork(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(PATIENCE_SECONDS)
    status = child.exitcode
    child.kill()
    assert status == 0


def refused():
    return pytest.raises(RuntimeError, match="cannot be used after a fork; make a new one")


def test_every_call_is_refused_even_if_another_thread_had_the_client(engine):
    def child():
        for call in (
            client.status,
            client.watch,
            lambda: client.send([STATUS]),
            lambda: next(client.stream([STATUS])),
            lambda: next(client.reports()),
            lambda: list(begun),
            lambda: next(subscriber.events()),
        ):
            with refused():
                call()
        client.close()

    with Client(engine.orders) as client, Subscriber("NONE", feed=engine.feed, orders=engine.orders) as subscriber:
        client.watch()
        begun = client.pipeline([Batch([STATUS])] * 200)
        next(begun)
        with client._lock:
            in_fork(child)
        assert len(list(begun)) == 199


@pytest.mark.parametrize("ending", ["close", "collect"])
def test_the_parent_goes_on_and_the_child_makes_its_own(engine, ending):
    def subscriber():
        return Subscriber(symbol, feed=engine.feed, orders=engine.orders, channels="depth")

    def child():
        while inherited:
            inherited.pop().close() if ending == "close" else inherited.pop()
        gc.collect()
        with Client(engine.orders) as own, subscriber() as feed:
            own.limit(symbol, "buy", 1, 11)
            assert any(event.data.best_bid == 11 for event in feed.events(PATIENCE_SECONDS))

    symbol = ending.upper()
    inherited = [Client(engine.orders, cancel_after_ms=600_000), subscriber()]
    order_id = inherited[0].limit(symbol, "buy", 1, 10).order.order_id
    assert next(inherited[1].events(PATIENCE_SECONDS)).data.best_bid == 10
    sockets = inherited[0]._core.link.sockets
    in_fork(child)
    with inherited[0] as client, inherited[1] as feed:
        assert client.order(order_id).order.status == "open"
        assert client._core.link.sockets == sockets
        assert any(event.data.best_bid == 11 for event in feed.events(PATIENCE_SECONDS))


def test_the_clients_for_asyncio(engine):
    async def child(client, subscriber):
        for call in (
            client.status,
            client.watch,
            lambda: client.execute_json(STATUS),
            lambda: client.send([STATUS]),
            lambda: anext(client.stream([STATUS])),
            lambda: anext(client.reports()),
            lambda: anext(subscriber.events()),
        ):
            with refused():
                await call()
        await client.close()
        await subscriber.close()
        async with AsyncClient(engine.orders) as own:
            await own.execute(order("ASYNC", "buy", 1, 11))

    async def best_bid(subscriber, price):
        async for event in subscriber.events():
            if event.data.best_bid == price:
                return

    async def parent():
        feed = AsyncSubscriber("ASYNC", feed=engine.feed, orders=engine.orders, channels="depth")
        async with AsyncClient(engine.orders, cancel_after_ms=600_000) as client, feed:
            await client.watch()
            resting = await client.limit("ASYNC", "buy", 1, 10)
            await best_bid(feed, 10)
            waiting = asyncio.create_task(best_bid(feed, 11))
            await client.status()
            in_fork(lambda: asyncio.run(child(client, feed)))
            async with asyncio.timeout(PATIENCE_SECONDS):
                await waiting
                assert (await client.order(resting.order.order_id)).order.status == "open"

    asyncio.run(parent())
