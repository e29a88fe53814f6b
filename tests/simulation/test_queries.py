"""Queries stay out of the journal and leave their books alone, yet keep their place among their sender's commands."""

import pytest
from flows import order
from stage import Stage

from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.rules import CURRENT_RULES
from shardbook.runtime.messages import GATEWAY, SCHEDULER, Due, Job
from shardbook.scheduler.routing.frame import Frame
from shardbook.shard.crashes import DEATHS, CrashNote
from shardbook.storage.segment import Entry

BOOK = {"op": "book", "symbol": "A"}
POLLS = [
    *({"op": op, "symbol": symbol} for op in ("book", "trades", "orders", "position") for symbol in ("A", "NONE")),
    *({"op": op} for op in ("orders", "position", "symbols")),
    {"op": "order", "order_id": "A:1"},
    [BOOK, {"op": "book", "symbol": "B"}, {"op": "orders"}, {"op": "status"}],
]


@pytest.fixture
def stage():
    return Stage(A=0, B=1)


def bid_size(reply):
    if "orders" in reply:
        return sum(int(each["quantity"]) for each in reply["orders"])
    return sum(int(level["quantity"]) for level in reply["bids"])


def test_polling_writes_nothing_and_changes_no_book(stage):
    stage.ask([order("A", "buy", 5, 1), order("A", "sell", 1, 1), order("B", "buy", 1, 1)])
    stage.idle()
    states, files = stage.states(), {name: bytes(file.data) for name, file in stage.disk.files.items()}
    for _ in range(3):
        stage.idle()
        stage.send(*POLLS)
        assert all(reply["ok"] for reply in stage.receive(len(POLLS))[:-1])
    stage.idle()
    assert stage.states() == states and set(stage.router.routes) == {"A", "B"}
    assert {name: bytes(file.data) for name, file in stage.disk.files.items()} == files


def test_polling_is_not_journaled_for_the_orders_of_others_or_for_its_own_later_ones(stage):
    first = stage.scheduler._journal.last
    for _ in range(5):
        stage.send(BOOK, sender=b"poller")
        stage.send([order("A", "buy", 1, 1)], [order("A", "buy", 1, 1)])
        stage.receive(1, b"poller"), stage.receive(2)
    stage.ask(order("A", "buy", 1, 1), b"poller")
    assert stage.scheduler._journal.last == first + 11


def test_queries_are_forgotten_once_their_answers_have_arrived(stage):
    stage.send(*POLLS)
    stage.receive(len(POLLS))
    stage.idle()
    assert not stage.scheduler._admission.open_queries.frames


def test_a_sessions_query_is_journaled_and_repeats_its_reply_but_changes_no_book(stage):
    frame, first, states = (
        {"session": "s", "seq": 1, "commands": POLLS[-1]},
        stage.scheduler._journal.last,
        stage.states(),
    )
    stage.idle()
    reply = stage.ask(frame)
    assert (stage.scheduler._journal.last, stage.states()) == (first + 1, states)
    stage.ask(order("A", "buy", 1, 1))
    stage.kill(SCHEDULER)
    assert stage.ask(frame) == reply


@pytest.mark.parametrize("query", [BOOK, {"op": "orders"}])
@pytest.mark.parametrize("victim", [None, "shard-0", SCHEDULER])
def test_a_query_sees_its_senders_earlier_orders_and_none_of_the_later(stage, query, victim):
    first, stage.frozen = stage.scheduler._journal.last, {"shard-0"}
    stage.send(*[query, order("A", "buy", 1, 1)] * 4, query)
    stage.idle()
    assert stage.scheduler._journal.safe >= first + 4
    if victim is not None:
        stage.kill(victim)
    stage.frozen = set()
    assert [bid_size(reply) for reply in stage.receive(9)[::2]] == [0, 1, 2, 3, 4]


def test_a_query_whose_reply_was_lost_with_the_scheduler_keeps_its_place_too(stage):
    gateway, first = stage.nodes[GATEWAY], stage.scheduler._journal.last
    stage.frozen = {GATEWAY}
    stage.send(BOOK)
    stage.idle(0.25)
    stage.send(order("A", "buy", 1, 1))
    stage.until(lambda: stage.scheduler._journal.safe > first)
    stage.kill(SCHEDULER)
    stage.network.queues[SCHEDULER, GATEWAY].clear()
    assert len(gateway._unanswered) == 2
    stage.frozen = set()
    assert bid_size(stage.receive(2)[0]) == 0


def test_an_order_expires_on_time_however_hard_its_book_is_polled(stage):
    stage.ask(order("A", "buy", 1, 1, expire_at=stage.clock.timestamp() + 2 * 10**6))
    # The scheduler hears what is due just as a query for the book is under way.
    handle = stage.scheduler.handle

    def poll_first(sender, message):
        if type(message) is Due:
            entry = Entry(stage.clock.timestamp(), FrameParser().read_commands([BOOK]), rules=CURRENT_RULES)
            frame = Frame(stage.scheduler._journal.last, entry, None, is_journaled=False)
            stage.scheduler._dispatch.expect(frame)
            stage.scheduler._dispatch.start(frame)
        handle(sender, message)

    stage.scheduler.handle = poll_first
    stage.idle(4)
    assert stage.ask({"op": "order", "order_id": "A:1"})["order"]["status"] == "expired"


def test_a_query_for_an_account_goes_once_to_each_shard_and_opens_only_its_books(stage):
    stage.ask([order(f"S{number}", "buy", 1, 1, account="many") for number in range(40)])
    stage.ask([order(symbol, "buy", 1, 1, account="few") for symbol in ("A", "S7")])
    jobs, opened = [], []
    for shard in map(stage.shard, (0, 1)):
        shard._note.begin = lambda source: jobs.append(source) or True
        shard._note.begin_section = opened.append

    def books_opened(op, account):
        jobs.clear(), opened.clear()
        reply = stage.ask({"op": op, "account": account})
        assert len(jobs) == 2 and (op != "orders" or [each["symbol"] for each in reply["orders"]] == sorted(opened))
        return sorted(opened)

    assert books_opened("orders", "few") == books_opened("position", "few") == ["A", "S7"]
    assert books_opened("orders", "nobody") == []
    stage.ask(order("B", "buy", 1, 1, account="few"))
    stage.ask({"op": "move", "symbol": "A", "shard": 1})
    assert books_opened("orders", "few") == ["A", "B", "S7"]
    stage.ask({"op": "move", "symbol": "A", "shard": 0})
    assert books_opened("orders", "few") == ["A", "B", "S7"]


def test_a_shard_that_is_removed_answers_the_queries_that_it_was_sent():
    stage = Stage(shards=3, A=0)
    stage.ask(order("A", "buy", 1, 1))
    stage.frozen = {"shard-2"}
    stage.send({"op": "orders"})
    stage.send({"op": "shards", "action": "remove", "shard": 2}, sender=b"operator")
    stage.idle()
    stage.frozen = set()
    assert bid_size(stage.receive(1)[0]) == 1 and stage.receive(1, b"operator")[0]["ok"]
    stage.until(lambda: "shard-2" not in stage.nodes)


def test_a_query_that_keeps_killing_a_shard_casts_no_suspicion_on_the_next(stage, tmp_path):
    sources, shard = [], stage.shard(0)
    handle = shard.handle
    shard.handle = lambda sender, each: (type(each) is Job and sources.append(each.source), handle(sender, each))
    stage.ask(BOOK), stage.ask(BOOK)
    for _ in range(DEATHS):
        note = CrashNote(tmp_path / "note")
        if note.begin(sources[0]):
            note.begin_section("A")
    note = CrashNote(tmp_path / "note")
    assert note.begin(sources[0]) and not note.begin(sources[1])
