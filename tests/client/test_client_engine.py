"""The clients against real processes."""

import asyncio
import json
import os
import re
import signal
import socket
import threading
from decimal import Decimal
from pathlib import Path

import pytest
import uvloop
from harness import PATIENCE_SECONDS, Engine, wait_for

from shardbook.cli.benchmark.flow import commands_of, mixed_flow
from shardbook.client import AsyncClient, Batch, Client, Refusal, ReportsMissed, SessionLost, Timeout, Unanswered
from shardbook.client.reports import MAX_UNREAD_REPORTS, ReportWatch
from shardbook.embedded.runner import Runner


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("clients"), "--shards", 2, "--injectors", 2) as engine:
        yield engine


def kill_gateway(engine):
    os.kill(engine.pids()["gateway"], signal.SIGKILL)


def timeless(lines):
    return [re.sub(rb'"(timestamp|created_at)":\d+', b"", line) for line in lines]


def flow_on(*symbols, commands=20_000):
    flow = mixed_flow(commands, symbols)
    return flow.settings() + commands_of(flow.opening + flow.steps)


def test_single_calls(client):
    assert client.configure("one", tick_size="0.5").instrument["tick_size"] == "0.5"
    ask = client.limit("one", "sell", 5, Decimal("10.5"), client_order_id="a").order
    assert client.market("ONE", "buy", 0.1).trades[0].quantity == Decimal("0.1")
    assert client.reduce(ask.order_id, "0.9").order.remaining_quantity == 4
    assert client.modify(symbol="ONE", client_order_id="a", price=11).order.price == 11
    assert client.book("ONE").asks[0].total == 44
    assert [order.order_id for order in client.orders().orders if order.symbol == "ONE"] == [ask.order_id]
    assert client.cancel(ask.order_id).order.status == client.order(ask.order_id).order.status == "cancelled"
    assert [trade.trade_seq for trade in client.trades("ONE").trades] == [1]
    assert len(client.status()["shards"]) == 2
    for call, code in [
        (lambda: client.limit("ONE", "buy", 1, "0.3"), "tick_size"),
        (lambda: client.cancel(ask.order_id), "unknown_order"),
        (lambda: client.book("no good"), "invalid"),
        (lambda: client.execute({"op": "dance"}), "invalid"),
        (lambda: client.watch(after_seq={"ONE": -1}), "invalid"),
        (lambda: client.send(Batch({"op": "status"} for _ in range(100_001))), "too_large"),
    ]:
        with pytest.raises(Refusal) as refused:
            call()
        assert refused.value.code == code
    assert client.book("ONE").best_ask is None


def test_the_calls_of_a_whole_venue(client):
    for symbol in ("LEG.1", "LEG.2"):
        client.configure(symbol, group="LEG.1")
        client.limit(symbol, "sell", 9, 10, account="venue", display_quantity=2, post_only=True)
    legs = [{"symbol": symbol, "side": "buy", "quantity": 3, "price": Decimal(10)} for symbol in ("LEG.1", "LEG.2")]
    assert [leg.order.status for leg in client.multi(legs).legs] == ["filled", "filled"]
    assert client.market("LEG.1", "buy", quote_quantity=10).order.filled_quantity == 1
    assert client.position("LEG.1", account="venue").position.quantity == -4
    stop = client.market("LEG.1", "sell", 1, order_type="stop", trigger_price=5.5, account="venue").order
    assert (stop.status, stop.trigger_price) == ("waiting", Decimal("5.5"))
    assert client.phase("LEG.2", "halted").phase == client.book("LEG.2").phase == "halted"
    assert client.cancel_all(account="venue").cancelled == 3


def test_an_interrupt_cannot_pair_a_reply_with_the_wrong_call(client, monkeypatch):
    def interrupt(reply, now):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(client._core.session, "receive", interrupt)
        client.limit("CTRL-C", "buy", 1, 1)
    assert client.limit("CTRL-C", "buy", 1, 2).order.order_id == "CTRL-C:2"


def test_a_stream_gives_what_was_sent_before_its_source_failed(client):
    def source():
        yield from flow_on("SOURCE", commands=100)
        raise OSError("the file ends early")

    results = []
    with pytest.raises(OSError, match="ends early"):
        results.extend(client.stream(source(), batch_size=500))
    assert [result.ok for result in results] == [True] * 3101


def test_threads_can_share_a_client(client):
    def quote(thread):
        for number in range(30):
            seen.append(client.limit("THREADS", "buy", 1, 1, client_order_id=f"{thread}.{number}").order.order_id)

    seen = []
    threads = [threading.Thread(target=quote, args=(thread,)) for thread in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(seen) == sorted(f"THREADS:{number + 1}" for number in range(90))


def test_a_stream_survives_the_death_of_the_gateway_and_of_everything(tmp_path):
    commands, lines = flow_on("A", "B", "C"), []
    with Engine(tmp_path, "--shards", 2, "--injectors", 2) as engine, Client(engine.orders, timeout=120) as client:
        for line in client.stream_json(commands, batch_size=50):
            lines.append(line)
            if len(lines) == 8000:
                kill_gateway(engine)
            if len(lines) == 18_000:
                engine.kill()
                engine.start()
    assert timeless(lines) == timeless(Runner().run(commands))


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
def test_concurrent_calls_share_frames_keep_their_order_and_survive_the_gateway(engine, run):
    name = run.__module__.partition(".")[0].upper()
    commands = flow_on(f"{name}.1", f"{name}.2", commands=6000)

    async def main():
        async with AsyncClient(engine.orders, timeout=120) as client:
            futures = []
            for count, command in enumerate(commands):
                futures.append(client.execute_json(command))
                if count % 100 == 0:
                    await asyncio.sleep(0)
                if count == 7000 and run is uvloop.run:
                    await futures[0]
                    kill_gateway(engine)
            lines = await asyncio.gather(*futures)
            assert client._core.session.last_seq < len(commands) / 50
            with pytest.raises(Refusal, match="tick_size"):
                await client.limit(f"{name}.1", "buy", 1, "0.001")
            books = [result async for result in client.stream([{"op": "book", "symbol": f"{name}.1"}] * 5, 2)]
            assert [book.seq for book in books] == [(await client.book(f"{name}.1")).seq] * 5
        with pytest.raises(ValueError, match="closed"):
            await client.status()
        return lines

    assert timeless(run(main())) == timeless(Runner().run(commands))


def test_a_timeout_says_that_nothing_was_applied_when_nothing_was_sent():
    async def main(address):
        async with AsyncClient(address, timeout=0.1) as client:
            await client.status()

    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with Client(address, timeout=0.1) as client, pytest.raises(Timeout, match=r"no engine.*nothing was applied"):
            client.status()
        with pytest.raises(Timeout, match=r"no engine.*nothing was applied"):
            asyncio.run(main(address))
    with pytest.raises(ValueError, match="not an address"):
        Client("tcp://nonsense")


def test_a_timeout_says_that_the_outcome_is_unknown_and_the_client_goes_on(engine, client):
    client.status()
    scheduler = engine.pids()["scheduler"]
    os.kill(scheduler, signal.SIGSTOP)
    try:
        client._core.timeout = 0.2
        with pytest.raises(Timeout) as timeout:
            client.limit("LATE", "buy", 1, 1)
    finally:
        os.kill(scheduler, signal.SIGCONT)
    client._core.timeout = PATIENCE_SECONDS
    assert timeout.value.outcome_unknown
    assert client.limit("LATE", "buy", 1, 2).order.order_id == "LATE:2"


def test_frames_in_doubt_are_not_sent_to_an_engine_that_forgot_them(tmp_path):
    async def main(engine):
        async with AsyncClient(engine.orders) as client, AsyncClient(engine.orders, session=False) as plain:
            await asyncio.gather(client.limit("A", "buy", 1, 1), plain.status())
            os.kill(engine.pids()["scheduler"], signal.SIGSTOP)
            order = {"op": "new", "symbol": "B", "side": "buy", "quantity": 1, "price": 1}
            calls = client.execute_json(order), plain.execute_json(order)
            await asyncio.sleep(0)
            engine.kill()
            engine.start("--data", tmp_path / "blank")
            failures = await asyncio.gather(*calls, return_exceptions=True)
            assert [(type(each), each.outcome_unknown) for each in failures] == [
                (SessionLost, True),
                (Unanswered, True),
            ]
            assert (await client.limit("B", "buy", 1, 1)).order.order_id == "B:1"

    with Engine(tmp_path, "--shards", 1, "--injectors", 1) as engine:
        asyncio.run(main(engine))


def test_orders_stay_while_heartbeats_come_and_go_when_they_stop(engine, client):
    async def main():
        with Client(engine.orders, cancel_after_ms=1500) as blocking:
            concurrent = AsyncClient(engine.orders, cancel_after_ms=1500)
            blocking.limit("BEAT", "buy", 1, 1)
            await concurrent.limit("BEAT", "buy", 1, 2)
            client.limit("BEAT", "buy", 1, 3)
            await asyncio.sleep(2.5)
            assert len(client.book("BEAT").bids) == 3
            # The connections go with no last frame, as if the process had died.
            concurrent._core.close()
            with blocking._lock:
                blocking._core.close()

    asyncio.run(main())
    wait_for(lambda: [level.price for level in client.book("BEAT").bids] == [3])


def test_reports_come_once_each_across_the_death_of_the_gateway(engine, client):
    for symbol in ("SEEN", "QUIET"):
        client.limit(symbol, "sell", 9, 1, account="maker")
    with Client(engine.orders, timeout=PATIENCE_SECONDS) as watcher:
        assert watcher.watch("maker") == []
        client.market("SEEN", "buy", 1)
        reports = watcher.reports(PATIENCE_SECONDS)
        assert next(reports).trade.quantity == 1
        client.market("SEEN", "buy", 2)
        kill_gateway(engine)
        client.market("SEEN", "buy", 3)
        client.market("QUIET", "buy", 4)
        missed = []
        while len(missed) < 3:
            try:
                missed.append(next(reports))
            except ReportsMissed as error:  # The other tests' busy books.
                assert not {"SEEN", "QUIET"} & set(error.symbols)
                reports = watcher.reports(PATIENCE_SECONDS)
        assert [report.trade.quantity for report in sorted(missed, key=lambda each: each.symbol)] == [4, 2, 3]
        client.market("SEEN", "buy", 3)
        assert next(reports).order.status == "filled"


def test_a_watch_that_is_cut_off_resumes_and_repeats_nothing():
    def frame(*seqs, **more):
        reports = [{"account": "a", "symbol": "S", "seq": seq, "timestamp": 9} for seq in seqs]
        return json.dumps({"reports": reports} | more).encode()

    watch = ReportWatch()
    watch._began["a"] = 5
    watch.receive(frame(1, 2), 0)
    assert watch.next_request(0) is None
    watch.receive(frame(ok=False, code="overloaded"), 0)
    assert b'{"op":"watch","account":"a","after_seq":{"*":0,"S":2}}' in watch.next_request(0).batch._seal()
    watch.receive(frame(2, 3), 0)
    assert [json.loads(report)["seq"] for report in iter(watch.pop, None)] == [1, 2, 3]
    watch.receive(frame(*range(4, MAX_UNREAD_REPORTS + 5)), 0)
    with pytest.raises(ReportsMissed, match="in S"):
        watch.pop()
    assert len(list(iter(watch.pop, None))) == MAX_UNREAD_REPORTS


def test_a_watch_resumes_from_a_seq_or_says_that_it_cannot(engine, client):
    client.configure("SHORT", history=2)
    for symbol in ("LONG", "SHORT") * 6:
        client.limit(symbol, "buy", 1, 1, account="resumer")

    async def main():
        async with AsyncClient(engine.orders) as watcher:
            assert await watcher.watch("resumer", {"long": 4, "SHORT": 1}) == ["SHORT"]
            seqs = []
            async for report in watcher.reports(PATIENCE_SECONDS):
                seqs += [report.seq] * (report.symbol == "LONG")
                if len(seqs) == 2:
                    break
            return seqs

    assert asyncio.run(main()) == [5, 6]


def test_the_examples_in_the_manual_run(engine):
    manual = (Path(__file__).parents[2] / "docs/client.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(examples) == 5
    for example in examples:
        for usual, ours in (("tcp://127.0.0.1:5555", engine.orders), ("tcp://127.0.0.1:5556", engine.feed)):
            example = example.replace(json.dumps(usual), json.dumps(ours))
        exec(example, {})
