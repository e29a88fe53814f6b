"""Who may list a book, and what an operator can do to a whole book or account, in a real engine."""

import msgspec
import pytest
from flows import order
from harness import Engine, shardbook

from shardbook.client import Client, Refusal, Subscriber
from shardbook.gateway.auth import key_store


def codes(results):
    return [result.code for result in results]


@pytest.fixture
def connect(tmp_path):
    def connect(engine, account, role="trader"):
        path = tmp_path / f"{account}.key"
        path.write_bytes(msgspec.json.encode(key_store.add(engine.data, account, role)))
        return Client(engine.orders, key=path)

    return connect


def test_only_configure_lists_a_book_when_the_setting_says_so(tmp_path):
    unlisted = [order("TYPO", "buy", 1, 1), {"op": "phase", "symbol": "TYPO", "phase": "halted"}]
    unlisted += [order("TYPO", "sell", 1, 9, op="oco", trigger_price="1")]
    with Engine(tmp_path, settings="listed_only = true\n") as engine, Client(engine.orders) as client:
        client.configure("X")
        assert codes(client.send([*unlisted, order("X", "buy", 1, 1)])) == ["unknown_symbol"] * 3 + [None]
        assert client.delist("X").cancelled == 1
        for _ in range(2):
            assert codes(client.send([order("X", "buy", 1, 1)])) == ["unknown_symbol"]
            assert engine.ask({"op": "symbols"})["symbols"] == []
            engine.kill()
            engine.start()
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_a_symbol_that_is_listed_again_never_reuses_an_id_or_a_seq(tmp_path):
    cross = [order("X", "sell", 5, 10, account="bo"), order("X", "buy", 2, 10, account="ann")]
    with Engine(tmp_path, "--shards", 2) as engine, Client(engine.orders) as client:
        upsets = [lambda: [client.move("X", shard) for shard in (0, 1)], engine.kill, engine.stop]
        ids, seqs = [], []
        for upset in upsets:
            client.configure("X", tick_size=1)
            results = client.send(cross)
            ids += [results[0].order.order_id, results[1].trades[0].trade_id + " trade"]
            seqs.append(client.book("X").seq)
            with Subscriber("X", feed=engine.feed, orders=engine.orders, channels=["status"]) as subscriber:
                assert subscriber.wait_until_live(30)
                assert client.delist("X", settlement_price=13).cancelled == 1
                assert next(subscriber.events(timeout=30)).data["event"] == "delisted"
            upset()
            if engine.process.poll() is not None:
                engine.start()
        assert len(set(ids)) == 6 and seqs == sorted(set(seqs))
        position = client.position("X", account="ann").position
        assert (position.quantity, position.realized_pnl) == (0, 18)


def test_a_trader_cannot_use_up_the_room_for_books(tmp_path, connect):
    engine = Engine(tmp_path, "--shards", 1)
    key_store.add(engine.data, "first", "operator")
    with engine, connect(engine, "greedy") as trader, connect(engine, "ops", "operator") as operator:
        results = list(trader.stream([order(f"S{number}", "buy", 1, 1) for number in range(10_050)], batch_size=50))
        assert codes(results) == [None] * 10_000 + ["too_large"] * 50
        assert trader.limit("S7", "buy", 1, 1).ok and operator.configure("LISTED").ok
        assert trader.limit("LISTED", "buy", 1, 1).ok


def test_an_operator_sees_clears_and_suspends_any_account(tmp_path, connect):
    engine = Engine(tmp_path, "--shards", 2)
    key_store.add(engine.data, "first", "operator")
    with engine, connect(engine, "ann") as ann, connect(engine, "bo") as bo, connect(engine, "o", "operator") as ops:
        for trader in (ann, bo):
            trader.send([order(symbol, "buy", 1, 1) for symbol in "ABC"])
        everyones = [{"op": op, "all_accounts": True} for op in ("orders", "position", "cancel_all")]
        others = [
            {"op": "suspend", "account": "bo"},
            {"op": "delist", "symbol": "A"},
            {"op": "phase", "phase": "halted"},
        ]
        others += [{"op": "deposit", "account": "ann", "asset": "USD", "amount": 1, "transfer_id": "mine"}]
        others += [{"op": "balances", "account": "bo"}, {"op": "resume", "account": "ann"}]
        assert codes(ann.send(everyones + others)) == ["forbidden"] * 9
        assert sorted(each.account for each in ops.orders(all_accounts=True).orders) == ["ann"] * 3 + ["bo"] * 3
        assert ops.cancel_all("A", all_accounts=True).cancelled == 2
        assert ops.suspend("ann").cancelled == 2
        for upset in (engine.kill, engine.stop):
            upset()
            engine.start()
            assert codes(ann.send([order("B", "buy", 1, 1), {"op": "orders"}])) == ["suspended", None]
            assert len(bo.orders().orders) == 2
        ops.resume("ann")
        assert ann.limit("B", "buy", 1, 1).ok
        ops.phase(None, "halted")
        assert [ops.book(symbol).phase for symbol in "ABC"] == ["halted"] * 3
        with pytest.raises(Refusal, match="halted"):
            bo.limit("C", "buy", 1, 1)
