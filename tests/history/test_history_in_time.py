"""The store and the books over days of the engine's time, from a journal that the test writes."""

import json
import random
import sqlite3
from decimal import Decimal

import pytest
from histories import (
    ACCOUNTS,
    SYMBOLS,
    WIDTHS,
    assert_whole,
    ended_in,
    figures,
    fills_in,
    listings,
    orders,
    pages,
    trades_in,
)

from shardbook import Engine, OrderBook, Refusal
from shardbook.embedded.runner import Runner
from shardbook.history import rows
from shardbook.history.service import PATIENCE_SECONDS, HistoryService
from shardbook.history.settings import HistorySettings
from shardbook.protocol.commands.command import encode_command, parse
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.rules import CURRENT_RULES
from shardbook.runtime.messages import SCHEDULER, HistoryAnswer, HistoryQuery, Settled
from shardbook.shard.market_data.publisher import Subscribers
from shardbook.storage.disk import LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.journal_reader import FileJournalReader
from shardbook.storage.outages import Outage, Outages
from shardbook.storage.segment import Entry

START, DAY = 1_700_000_000 * 10**6, WIDTHS["1d"]
SELL = {"op": "new", "symbol": "X", "side": "sell", "quantity": "1", "price": "10", "account": "ann"}
BUY = SELL | {"side": "buy"}


class Service(HistoryService):
    def send(self, peer, message):
        self.sent.append(message)


class Market:
    """Gives the same commands to an embedded engine and to a journal, which a store follows."""

    def __init__(self, folder):
        self.folder, self.disk, self.now, self.steady = folder, LocalDisk(folder), START, 0.0
        self.journal = FileJournal(self.disk, None, waits_for_sync=True)
        self.runner, self.reports = Runner(), []
        self.runner.listen(Subscribers(all_reports=True), self._take)
        self.outages, self.service = (0, 0), None

    def _take(self, publication):
        self.reports += json.loads(b"[%b]" % publication.reports[b""])

    def seconds(self):
        return self.steady

    def start_store(self, **settings):
        """The last one loses what it had not committed."""
        if self.service is not None:
            self.service._close()
        reader, settings = FileJournalReader(self.disk), HistorySettings(True, **settings)
        self.service = Service("history", 1, lambda *_: None, self, self.folder / "history", reader, settings)
        self.service.sent = []

    def send(self, commands):
        self.runner.advance(self.now)
        self.journal.append(Entry(self.now, FrameParser().read_commands(commands), rules=CURRENT_RULES))
        self.journal.settle()
        return self.runner.run(commands)

    def trade(self, frames, seed=1):
        chance, commands = random.Random(seed), list(orders(10 * frames, seed))
        for start in range(0, len(commands), 10):
            self.now += chance.choice((0, 1, 300_000, 20 * 10**6, 400 * 10**6, 9000 * 10**6))
            self.send(commands[start : start + 10])

    def follow(self, position=None):
        position = self.journal.last if position is None else position
        self.service.handle(SCHEDULER, Settled(position, position == self.journal.last, self.now, self.outages))
        while self.service.flush() or self.service.flush():
            pass

    def standing(self):
        self.service.tick()
        return self.service.sent.pop()

    def put(self, fields):
        query = HistoryQuery(0, encode_command(parse(fields)), b"default", self.journal.last, self.now)
        self.service.handle(SCHEDULER, query)

    def answers(self):
        sent, self.service.sent = self.service.sent, []
        return [json.loads(each.result) for each in sent if isinstance(each, HistoryAnswer)]

    def ask_store(self, fields):
        self.put(fields)
        self.follow()
        return self.answers()[0]

    def ask_books(self, fields):
        self.runner.advance(self.now)
        return json.loads(self.runner.run([fields])[0])


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "SPAN_ROWS", 40)
    market = Market(tmp_path)
    market.start_store()
    market.send(listings())
    yield market
    market.service._close()


@pytest.fixture(params=["ask_store", "ask_books"])
def ask(request, market):
    return getattr(market, request.param)


def test_days_of_trading_agree_with_the_reports(market, ask):
    for seed in range(1, 20):
        market.trade(8, seed)
        market.follow()
    assert market.now > START + 2 * DAY
    assert_whole(ask, market.reports, limit=7)
    expected = fills_in(market.reports, "ann")
    since, until = expected[20]["timestamp"], expected[-20]["timestamp"]
    between = [each for each in expected if since <= each["timestamp"] < until]
    asked = {"account": "ann", "since": since, "until": until, "limit": 3}
    assert pages(ask, "fills", **asked) == between
    assert pages(ask, "fills", **asked, newest_first=True) == between[::-1]
    ended = ended_in(market.reports, "ann", "AAA")
    assert pages(ask, "order_history", account="ann", symbol="AAA", newest_first=True, limit=9) == ended[::-1]


def test_a_ticker_covers_24_hours_to_the_second(market, ask):
    market.trade(150)
    trades = trades_in(market.reports, "AAA")
    edges = [
        each["timestamp"] // 10**6 * 10**6 + DAY for each in trades if each["timestamp"] + DAY > market.now + 10**6
    ]
    for market.now in sorted({edge + step for edge in edges[::9] for step in (0, 1)}):
        (ticker,) = ask({"op": "ticker", "symbol": "AAA"})["tickers"]
        book = market.ask_books({"op": "book", "symbol": "AAA"})
        recent = [each for each in trades if each["timestamp"] // 10**6 * 10**6 >= market.now - DAY]
        day = (
            figures(recent)
            if recent
            else dict.fromkeys(("open", "high", "low", "close")) | {"volume": "0", "trades": 0}
        )
        del day["close"]
        quotes = {"best_bid": book["best_bid"], "best_ask": book["best_ask"]}
        assert ticker == {"symbol": "AAA", "last_price": trades[-1]["price"], **quotes, **day}
    assert len(edges) > 20
    assert [each["symbol"] for each in ask({"op": "ticker"})["tickers"]] == list(SYMBOLS)
    assert ask({"op": "ticker", "symbol": "NONE"})["tickers"] == []


def test_candles_are_the_latest_or_those_from_since(market, ask):
    market.trade(60)
    asked = {"op": "candles", "symbol": "AAA", "interval": "1m"}
    every = ask(asked)["candles"]
    assert len(every) > 8
    assert ask(asked | {"limit": 3})["candles"] == every[-3:]
    assert ask(asked | {"limit": 3, "since": every[2]["time"]})["candles"] == every[2:5]
    assert ask(asked | {"limit": 3, "since": every[2]["time"] + 1})["candles"] == every[3:6]
    assert ask(asked | {"limit": 3, "until": every[6]["time"]})["candles"] == every[3:6]
    assert ask(asked | {"limit": 3, "until": every[6]["time"] + 1})["candles"] == every[4:7]


def test_a_candle_is_exact_across_new_steps_and_past_a_machine_word(market, ask):
    large = {"quantity": "9" * 18, "price": "-3"}
    market.send([{"op": "configure", "symbol": "X", "tick_size": "1", "lot_size": "1", "min_price": "-5"}])
    market.send([SELL | large, BUY | large] * 11)
    market.send([{"op": "configure", "symbol": "X", "tick_size": "0.01", "lot_size": "0.000000000001"}])
    small = {"quantity": "0.000000000001", "price": "0.07"}
    market.send([SELL | small, BUY | small])
    (candle,) = ask({"op": "candles", "symbol": "X", "interval": "1s"})["candles"]
    prices = {"open": "-3", "high": "0.07", "low": "-3", "close": "0.07"}
    assert candle == {"time": START, **prices, "volume": f"{11 * (10**18 - 1)}.000000000001", "trades": 12}


def test_a_result_is_not_called_complete_past_an_expiry_that_is_still_to_run(market):
    market.send([SELL | {"expire_at": START + 5}])
    market.now += 100
    assert market.ask_store({"op": "order_history", "account": "ann"})["complete_until"] == START + 5
    market.send([BUY])
    found = market.ask_store({"op": "order_history", "account": "ann"})
    assert ([each["ended_at"] for each in found["orders"]], found["complete_until"]) == ([START + 5], market.now)


def test_rows_that_come_out_of_the_order_of_time_are_paged_in_it(market):
    market.send([SELL | {"expire_at": START + 5 + each % 7} for each in range(50)])
    for _ in range(3):
        market.trade(10)
        market.follow()
    market.send([BUY])
    assert pages(market.ask_store, "order_history", account="ann", limit=4) == ended_in(market.reports, "ann")


def test_a_crash_at_any_point_leaves_no_gap_and_no_repeat(market):
    chance = random.Random(5)
    for seed in range(1, 25):
        market.trade(4, seed)
        if chance.random() < 0.3:
            market.journal.cut()
        market.follow()
        market.steady += chance.choice((0, 5))
        market.follow()
        if chance.random() < 0.6:
            market.start_store()
    assert_whole(market.ask_store, market.reports)
    assert market.standing().checkpoint > 0
    assert not (market.folder / "history/previous.db").exists()


def test_a_query_waits_for_the_entries_before_it_but_not_for_long(market):
    market.follow()
    market.now += 10
    market.send([SELL, BUY])
    market.put({"op": "fills", "account": "ann"})
    market.follow(1)
    assert market.answers() == []
    market.steady += PATIENCE_SECONDS
    market.follow(1)
    assert [(each["fills"], each["complete_until"]) for each in market.answers()] == [([], START)]


@pytest.mark.parametrize("frames", [2, 30])
def test_a_store_from_another_journal_is_built_again(market, tmp_path_factory, frames):
    market.trade(10)
    market.follow()
    market.steady += 5
    market.follow()
    market.service._close()
    restored = Market(tmp_path_factory.mktemp("restored"))
    (market.folder / "history").rename(restored.folder / "history")
    restored.send(listings())
    restored.trade(frames, seed=2)
    restored.start_store()
    restored.follow()
    assert_whole(restored.ask_store, restored.reports)
    assert (restored.folder / "history/previous.db").exists()


def test_what_an_outage_refused_is_left_out(market):
    market.send([SELL])
    market.follow()
    market.send([BUY])
    Outages([Outage(3, 0, "X", START, "ann", "a fault", [], 1, ["X"], {})]).write(market.disk)
    market.outages = 1, 1
    assert market.ask_store({"op": "fills", "account": "ann"})["fills"] == []


def test_old_rows_are_deleted_and_results_say_so(market):
    market.start_store(keep_days=1)
    market.trade(150)
    since = market.now - DAY
    kept = [each for each in fills_in(market.reports, "ann") if each["timestamp"] >= since]
    assert 0 < len(kept) < len(fills_in(market.reports, "ann"))
    assert pages(market.ask_store, "fills", account="ann") == kept
    assert market.ask_store({"op": "fills"})["complete_since"] == since
    seconds, days = (market.ask_store({"op": "candles", "symbol": "AAA", "interval": each}) for each in ("1s", "1d"))
    assert seconds["candles"][0]["time"] >= since == seconds["complete_since"]
    assert sum(each["trades"] for each in days["candles"]) == len(trades_in(market.reports, "AAA"))
    assert days["complete_since"] == 0
    market.steady += 5
    market.follow()
    with sqlite3.connect(market.folder / "history/history.db") as file:
        assert file.execute("SELECT min(time) FROM orders").fetchone()[0] >= since


def test_it_stops_short_of_filling_the_disk_and_still_answers(market):
    market.send([SELL, BUY])
    market.follow()
    market.steady += 5
    market.follow()
    market.start_store(min_free_bytes=1 << 62)
    market.now += 10
    market.send([SELL, BUY])
    found = market.ask_store({"op": "fills", "account": "ann"})
    assert (len(found["fills"]), found["complete_until"]) == (2, START)
    assert "min_free_bytes" in market.standing().error


def test_the_books_say_how_far_back_they_remember():
    book = OrderBook("X", history=6)
    assert (book.fills().source, book.fills().complete_since) == ("books", 0)
    for time in range(1, 11):
        book.limit("sell", 1, time, timestamp=time)
        book.limit("buy", 1, time)
    found = book.fills()
    assert (found.complete_since, found.complete_until) == (10, 10)
    assert [each.price for each in found.fills if each.timestamp >= 10] == [10, 10]
    assert [each.order_id for each in book.order_history(newest_first=True, limit=2).orders] == ["X:20", "X:19"]
    assert (book.candles("1s").candles[0].open, book.candles("1s").complete_since) == (Decimal(5), 6)
    assert book.ticker().tickers[0].last_price == 10


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"op": "fills", "cursor": "nonsense"}, "cursor must be the cursor of an earlier page"),
        ({"op": "fills", "cursor": 7}, "cursor must be"),
        ({"op": "fills", "limit": 10_001}, "limit must be a whole number from 1 to 10000"),
        ({"op": "order_history", "since": 5, "until": 4}, "since 5 is later than until 4"),
        ({"op": "order_history", "since": "yesterday"}, "since must be microseconds"),
        ({"op": "candles", "interval": "1m"}, "symbol is required"),
        ({"op": "candles", "symbol": "X"}, "interval is required"),
        ({"op": "ticker", "limit": 1}, "unknown field 'limit'"),
    ],
)
def test_a_bad_query_is_refused_by_its_field(fields, cause):
    with pytest.raises(Refusal, match=cause):
        Engine().execute(fields)


def test_the_store_holds_across_a_delist_and_a_new_listing(market):
    market.trade(30)
    market.send([{"op": "delist", "symbol": "AAA", "settlement_price": "99"}])
    for ask in (market.ask_store, market.ask_books):
        assert [each["symbol"] for each in ask({"op": "ticker"})["tickers"]] == list(SYMBOLS[1:])
        assert ask({"op": "ticker", "symbol": "AAA"})["tickers"] == []
    forgotten = market.ask_books({"op": "fills", "symbol": "AAA", "account": "ann"})
    assert (forgotten["fills"], forgotten["complete_since"]) == ([], market.now + 1)
    market.journal.cut()
    market.send([{"op": "symbols"}])
    market.follow()
    market.start_store()
    market.send(listings(tick_size="0.25")[:1])
    market.trade(30, seed=2)
    assert_whole(market.ask_store, market.reports)
    ended = [each for account in ACCOUNTS for each in pages(market.ask_store, "order_history", account=account)]
    assert "delisted" in {each.get("reason") for each in ended}
    assert len({each["order_id"] for each in ended}) == len(ended)
    assert all(each.keys() >= {"created_at", "average_price", "fees"} for each in ended)
