"""The arithmetic of the statistics, on a clock that the test moves."""

import json
import logging
import statistics

import pytest
from flows import order, venue_commands

from shardbook.embedded.runner import Runner
from shardbook.runtime.log_events import event
from shardbook.runtime.measures import MarketSample, Traded
from shardbook.runtime.messages import Usage
from shardbook.runtime.sampler import Sampler
from shardbook.scheduler.monitoring.latency import Latency
from shardbook.scheduler.monitoring.load import LoadWindow
from shardbook.scheduler.monitoring.market_quality import Quality
from shardbook.server.logs import _JsonLines, _TextLines
from shardbook.shard import book_chunks
from shardbook.shard.book import state


@pytest.mark.parametrize("events_a_tick", [3, 1000, 50_000])
def test_samples_are_few_and_stand_for_all_the_events(events_a_tick):
    sampler, weights = Sampler(), []
    for _ in range(20):
        weights += filter(None, (sampler.pick() for _ in range(events_a_tick)))
        sampler.tick()
    assert sum(weights) == pytest.approx(20 * events_a_tick, rel=0.01)
    assert len(weights) <= 20 * 40
    sampler.tick()
    assert all(sampler.pick() for _ in range(10))


def test_percentiles_are_recent_and_buckets_count_from_the_start():
    latency = Latency(0)
    assert latency.summary()["p50"] is None
    latency.record(0.0001, 98)
    latency.record(0.02, 2)
    summary = latency.summary()
    assert (summary["p50"], summary["p90"], summary["count"], summary["sum"]) == (100, 100, 100, 49_800)
    assert summary["p99"] == summary["max"] == pytest.approx(20_000, rel=0.01)
    latency.tick(30)
    latency.record(0.00003, 1)
    latency.tick(60)
    assert latency.summary()["max"] == 30
    latency.tick(90)
    assert latency.summary()["max"] is None
    assert [dict(latency.summary()["buckets"])[bound] for bound in (25, 50, 100, 10_000, 25_000)] == [0, 1, 99, 99, 101]


def test_rates_cover_the_window_and_fall_to_nothing():
    window = LoadWindow(4, 0)
    for now in range(1, 9):
        window.add(now % 2, Usage({"A": (100 * now, 0.25, 0)}, {}, busy=0.5))
        window.close_round(now)
    assert window.of_symbol("A") == (650, 0.25)
    assert (window.of_shard(0), window.of_shard(1)) == ((350, 0.25), (300, 0.25))
    for now in range(9, 13):
        window.close_round(now)
    assert window.busy_symbols() == {} and window.of_shard(0) == (0, 0)


def test_the_spread_is_weighed_by_time_and_a_one_sided_book_has_none():
    quality = Quality()
    for second in range(0, 6000, 5):
        for offset, ask in ((0, "101"), (3, "105"), (4, None)):
            quality.add(MarketSample(0, Traded(), "100", ask, "1", "1"), (second + offset) / 10)
    summary = quality.summary(600)
    assert summary["spread"] is None
    assert float(summary["spread_mean"]) == pytest.approx(2, rel=0.01)
    assert float(summary["spread_deviation"]) == pytest.approx(statistics.pstdev([1, 1, 1, 5]), rel=0.01)


def test_trades_are_summed_across_a_change_of_units():
    runner = Runner()
    runner.run([order("A", "sell", 2, 100, timestamp=1000), order("A", "buy", 2, 103, timestamp=5000)])
    runner.run([{"op": "configure", "symbol": "A", "tick_size": "0.5", "lot_size": "2"}])
    runner.run(
        [order("A", "buy", 6, 90), {"op": "new", "symbol": "A", "side": "sell", "order_type": "market", "quantity": 4}]
    )
    traded = runner.book_set.books.get("A").log.trade_sums.take()
    assert (traded.trades, traded.first_fills, traded.waited_us, traded.longest_wait_us) == (2, 4, 4000, 4000)
    assert (traded.volume, traded.notional, traded.priced_volume, traded.improvement) == pytest.approx((6, 560, 2, 6))


def unpacked(chunk):
    return book_chunks._decode(chunk.data)


@pytest.mark.parametrize("size", [1, 7, 100_000])
def test_a_book_is_the_same_after_a_move_in_chunks(size, monkeypatch):
    monkeypatch.setattr(book_chunks, "ORDERS_A_CHUNK", size)
    runner, unpacker = Runner(), book_chunks.Unpacker()
    runner.run(list(venue_commands(size, 3000, ("AAA", "BBB", "CCC"), "trader")))
    for book in runner.book_set.books.values():
        *unfinished, moved = map(unpacker.add, book_chunks.pack(book))
        assert not any(unfinished) and len(unfinished) * size >= book.orders.ended_count
        assert state.dump(moved) == state.dump(book)
        named = sum(len(contents.names) + len(contents.terms) for contents in map(unpacked, book_chunks.pack(book)))
        assert len(list(book_chunks.free(book))) >= named / size > 0


def test_outside_text_stays_text_in_a_log():
    text = 'a"\n2026-01-01 INFO gateway: forged\r\x1b[2J\u2028\udc80'
    record = logging.makeLogRecord({"msg": "saw %s", "args": (text,), "levelname": "INFO", **event("seen", text=text)})
    line = _JsonLines("gateway").format(record)
    assert line.isprintable()
    assert json.loads(line).items() >= {"message": f"saw {text}", "event": "seen", "text": text}.items()
    first, second = _TextLines("gateway").format(record).split("\n")
    assert first.isprintable() and second.isprintable() and second.startswith("    2026")
