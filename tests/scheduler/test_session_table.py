"""How long sessions live, and how many."""

import pytest

from shardbook.protocol.commands.parsed_frame import ARRAY, ParsedFrame
from shardbook.protocol.envelope import RECEIPT_PREFIX, Envelope
from shardbook.protocol.refusal import Refusal
from shardbook.scheduler.admission import sessions as module
from shardbook.scheduler.admission.sessions import Sessions

HOUR = 3600 * 10**6


def use(sessions, name, seq, timestamp, account=b"a", **more):
    batch, envelope = ParsedFrame(ARRAY, [], account=account), Envelope(name, seq, **more)
    if sessions.check(batch, envelope) is None:
        sessions.fill(sessions.use(batch, envelope, timestamp, 0.0), b"reply")


def test_a_session_lives_for_a_day_after_its_last_frame_also_through_a_snapshot():
    sessions = Sessions([])
    use(sessions, "old", 1, 0)
    use(sessions, "busy", 1, 0)
    use(sessions, "busy", 2, 5 * HOUR)
    sessions = Sessions(sessions.freeze()())
    sessions.expire(24 * HOUR)
    assert len(sessions) == 2
    sessions.expire(24 * HOUR + 1)
    assert [each.name for each in sessions.freeze()()] == ["busy"]
    assert sessions.reply_bytes == 10


def test_a_closed_session_goes_after_a_minute():
    sessions = Sessions([])
    use(sessions, "s", 1, 0)
    use(sessions, "s", 2, 0, close=True)
    with pytest.raises(Refusal, match="sequence_expired"):
        use(sessions, "s", 1, 0)
    sessions.expire(HOUR // 60 + 1)
    assert (len(sessions), sessions.reply_bytes) == (0, 0)


def test_accounts_do_not_share_a_name():
    sessions = Sessions([])
    use(sessions, "s", 1, 0)
    with pytest.raises(Refusal, match="sequence_gap"):
        use(sessions, "s", 2, 0, account=b"b")


def test_a_full_table_refuses_only_new_sessions(monkeypatch):
    monkeypatch.setattr(module, "MAX_SESSIONS", 2)
    sessions = Sessions([])
    use(sessions, "one", 1, 0)
    use(sessions, "two", 1, 0)
    with pytest.raises(Refusal, match="overloaded"):
        use(sessions, "three", 1, 0)
    use(sessions, "one", 2, 0)
    assert len(sessions) == 2


def receipt(number):
    return f"{RECEIPT_PREFIX}{number}"


@pytest.mark.parametrize(("bound", "value"), [("MAX_RECEIPTS", 4), ("MAX_RECEIPT_BYTES", 20)])
def test_idempotency_keys_have_a_quota_of_their_own_in_which_the_oldest_give_way(monkeypatch, bound, value):
    monkeypatch.setattr(module, bound, value)
    monkeypatch.setattr(module, "MAX_SESSIONS", 1)
    monkeypatch.setattr(module, "MAX_REPLY_BYTES", 9)
    sessions = Sessions([])
    for number in range(4):
        use(sessions, receipt(number), 1, number)
    use(sessions, "ordinary", 1, 4)
    sessions = Sessions(sessions.freeze()())
    sessions.expire(HOUR // 60)
    with pytest.raises(Refusal, match="overloaded"):
        use(sessions, receipt(4), 1, HOUR // 60)
    sessions.expire(23 * HOUR)
    assert [each.name for each in sessions.freeze()()] == [receipt(2), receipt(3), "ordinary"]
    use(sessions, receipt(4), 1, 23 * HOUR)
    sessions.expire(25 * HOUR)
    assert [each.name for each in sessions.freeze()()] == [receipt(4)]


def test_when_kept_replies_fill_their_quota_the_largest_session_loses_its_oldest(monkeypatch):
    monkeypatch.setattr(module, "MAX_REPLY_BYTES", 40)
    sessions = Sessions([])
    use(sessions, "small", 1, 0)
    for seq in range(1, 11):
        use(sessions, "large", seq, 0)
    sessions.expire(0)
    assert {each.name: len(each.frames) for each in sessions.freeze()()} == {"small": 1, "large": 5}
    with pytest.raises(Refusal, match="sequence_expired"):
        use(sessions, "large", 5, 0)
    use(sessions, "new", 1, 0)


@pytest.mark.parametrize("greedy", [{"account": b"greedy"}, {"scope": "read-only"}])
@pytest.mark.parametrize(
    ("bound", "value", "name"),
    [("MAX_RECEIPTS", 8, receipt), ("MAX_RECEIPT_BYTES", 40, receipt), ("MAX_SESSIONS", 8, str)],
)
def test_one_key_neither_pushes_out_nor_shuts_out_another(monkeypatch, bound, value, name, greedy):
    monkeypatch.setattr(module, bound, value)
    sessions = Sessions([])
    use(sessions, name(100), 1, 0)
    with pytest.raises(Refusal, match="overloaded"):
        for number in range(9):
            use(sessions, name(number), 1, 1, **greedy)
    sessions = Sessions(sessions.freeze()())
    use(sessions, name(101), 1, 2)
    sessions.expire(HOUR)
    assert {name(100), name(101)} <= {each.name for each in sessions.freeze()()}
    sessions.expire(25 * HOUR)
    for number in range(8):
        use(sessions, name(number), 1, 25 * HOUR, **greedy)


@pytest.mark.parametrize("close", [False, True])
def test_many_small_sessions_do_not_cost_another_account_its_replies(monkeypatch, close):
    monkeypatch.setattr(module, "MAX_REPLY_BYTES", 40)
    sessions = Sessions([])
    for seq in (1, 2):
        use(sessions, "modest", seq, 0)
    for number in range(10):
        use(sessions, str(number), 1, 0, account=b"greedy", close=close)
    sessions.expire(0)
    assert sessions.reply_bytes == 30
    use(sessions, "modest", 1, 0)
