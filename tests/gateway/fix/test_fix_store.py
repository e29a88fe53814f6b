"""A session's files: torn, damaged, rolled over, and from an earlier version."""

import asyncio
import shutil
from decimal import Decimal
from pathlib import Path

import pytest
from fix_peer import framed, utc

from shardbook.gateway.fix import orders, store, wire
from shardbook.gateway.fix import session as sessions
from shardbook.gateway.fix.order_terms import DAY
from shardbook.gateway.fix.orders import Claims
from shardbook.gateway.fix.records import FixOrder, Head, SessionRecord
from shardbook.gateway.fix.session import FixSession
from shardbook.gateway.fix.store import FixStore, noted_sessions, stored_sessions
from shardbook.gateway.fix.translation import Translation
from shardbook.runtime.errors import Fatal
from shardbook.storage.disk import FORMAT_VERSION, Damage, LocalDisk, LocalFile


def opened(folder):
    disk = LocalDisk(folder)
    files = FixStore(disk, "FIRM", stored_sessions(disk).get("FIRM", []), noted_sessions(disk).get("FIRM", 0))
    return FixSession(files, files.recover() or [SessionRecord(Head("FIRM", "default", ""))], Claims())


def commit(session, *steps):
    async def run():
        async with asyncio.TaskGroup() as tasks:
            committing = tasks.create_task(session.keep_committing())
            for step in steps:
                step()
                await session.commit()
            committing.cancel()

    asyncio.run(run())


def write(folder, count):
    session = opened(folder)
    commit(session, *[lambda: session.send("8", f"58={session.head.next_out}\x01", is_kept=True)] * count)
    return sorted((folder / "fix").iterdir())


def stored_seqs(session, first=1, last=10**6):
    files = session.store
    return [sent.seq for segment in files.covering(first, last) for sent in files.sent(segment, first, last)]


def test_a_tail_torn_at_any_byte_loses_only_its_record(tmp_path):
    (path,) = write(tmp_path, 2)
    whole = len(path.read_bytes())
    data = write(tmp_path, 1)[0].read_bytes()
    for size in range(whole, len(data)):
        path.write_bytes(data[:size] + bytes(size % 2 * 200))
        assert opened(tmp_path).head.next_out == 3
    write(tmp_path, 1)
    assert stored_seqs(opened(tmp_path)) == [1, 2, 3]


def test_damage_before_the_last_record_names_the_file(tmp_path):
    whole = write(tmp_path, 2)[0].stat().st_size
    (path,) = write(tmp_path, 1)
    data = path.read_bytes()
    for at in range(whole):
        path.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        with pytest.raises(Damage, match=f"{path.name} is damaged at offset"):
            opened(tmp_path)


def test_the_files_are_bounded_and_keep_the_latest_messages(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FILE_BYTES", 500)
    monkeypatch.setattr(store, "KEPT_BYTES", 3000)
    assert sum(path.stat().st_size for path in write(tmp_path, 60)) < 4000
    session = opened(tmp_path)
    kept = stored_seqs(session)
    assert kept == list(range(kept[0], 61)) and 1 < kept[0] < 50
    for first in kept:
        assert stored_seqs(session, first, first + 5) == list(range(first, min(first + 5, 60) + 1))
    commit(session, session.reset)
    assert len(list((tmp_path / "fix").iterdir())) == 1 and stored_seqs(opened(tmp_path)) == []


def test_reports_for_an_absent_client_are_held_or_numbered_but_never_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_HELD", 3)
    monkeypatch.setattr(store, "FILE_BYTES", 300)
    session = opened(tmp_path)
    commit(session, *[lambda n=n: session.report("8", str(n)) for n in range(8)])
    session = opened(tmp_path)
    assert session.head.next_out == 6
    commit(session, lambda: session.attach(None, ""))
    bodies = [sent.body for segment in session.store.segments for sent in session.store.sent(segment, 1, 99)]
    assert bodies == list("01234567")


def test_a_reset_loses_no_report_that_was_numbered_for_an_absent_client(tmp_path, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_HELD", 3)
    session = opened(tmp_path)
    commit(session, lambda: session.send("8", "delivered", is_kept=True))
    session = opened(tmp_path)
    commit(session, *[lambda n=n: session.report("8", str(n)) for n in range(8)])
    session = opened(tmp_path)

    async def log_on_with_a_reset():
        committing = asyncio.create_task(session.keep_committing())
        session.reset(await session.unsent())
        session.attach(None, "")
        await session.commit()
        committing.cancel()

    asyncio.run(log_on_with_a_reset())
    (segment,) = session.store.segments
    assert [(sent.seq, sent.body) for sent in session.store.sent(segment, 1, 99)] == list(enumerate("01234567", 2))


def test_only_the_latest_ended_orders_are_remembered(monkeypatch):
    monkeypatch.setattr(orders, "MAX_ENDED_ORDERS", 2)
    stored = [FixOrder(f"A:{n}", str(n), (str(n),), "me", "A", "", "1", "1", None, ended_at=n) for n in range(5)]
    table = orders.Orders(stored, Claims())
    assert table.by_cl_ord_id.keys() == {"0", "3", "4"} and len(table.by_id) == 3 and table.live == {"me": 1}


@pytest.mark.parametrize("file_bytes", [1, 10**6])
@pytest.mark.parametrize("forgets", ["order", "spent"])
def test_what_may_have_been_forgotten_is_not_applied_again(tmp_path, monkeypatch, file_bytes, forgets):
    monkeypatch.setattr(orders, "MAX_ENDED_ORDERS", 1)
    monkeypatch.setattr(orders, "MAX_SPENT", 1)
    monkeypatch.setattr(store, "FILE_BYTES", file_bytes)
    session, now = opened(tmp_path), wire.now()

    def use(name):
        if forgets == "spent":
            return session.orders.spend(name)
        order = session.orders.changed[name] = FixOrder(name, name, (name,), "me", "A", "", "1", "1", None)
        session.orders.add(order)
        return session.orders.end(order, now)

    def refusal(name, flag="97=Y", at=now):
        translation = Translation(opened(tmp_path).orders, "me", at)
        data = framed(f"35=D|34=1|{flag}|11={name}|55=A|54=1|60={utc()}|38=1|40=1|")
        translation.add(*wire.Framer().feed(data))
        return None if translation.commands else (translation.requests[0].refusal or ["status"])[0]

    commit(session, lambda: use("old"))
    assert refusal("old") is not None and refusal("new") is None
    session = opened(tmp_path)
    commit(session, lambda: use("later"), session.reset)
    assert refusal("old") == refusal("new") == "outcome_unknown"
    assert refusal("later") == {"order": "status", "spent": "duplicate_order"}[forgets]
    assert refusal("new", "43=Y") is None and refusal("new", at=now + 2 * DAY) is None


def test_a_failed_sync_stops_the_endpoint(tmp_path, monkeypatch):
    def fail(self):
        raise OSError("No space left on device")

    write(tmp_path, 1)
    session = opened(tmp_path)
    monkeypatch.setattr(LocalFile, "sync", fail)
    with pytest.raises(ExceptionGroup) as raised:
        commit(session, lambda: session.send("0", ""))
    assert raised.group_contains(Fatal, match="No space left")


@pytest.mark.parametrize("loss", ["file moved", "folder moved", "older copy"])
def test_a_file_that_is_lost_in_use_stops_the_endpoint_and_is_not_made_anew(tmp_path, loss):
    older = write(tmp_path, 1)[0].read_bytes()
    (path,) = write(tmp_path, 1)
    session = opened(tmp_path)
    if loss == "older copy":
        path.write_bytes(older)
    else:
        (path if loss == "file moved" else path.parent).rename(tmp_path / "away")
    with pytest.raises(ExceptionGroup) as raised:
        commit(session, lambda: session.send("0", ""))
    assert raised.group_contains(Fatal, match=path.name)
    assert path.read_bytes() == older if loss == "older copy" else not path.exists()


@pytest.mark.parametrize("lost", [1, -1])
def test_a_missing_file_is_neither_passed_over_nor_gap_filled(tmp_path, monkeypatch, lost):
    monkeypatch.setattr(store, "FILE_BYTES", 1)
    paths = write(tmp_path, 12)
    session = opened(tmp_path)
    assert len(paths) > 2
    paths[lost].unlink()
    with pytest.raises(Damage, match=f"{paths[lost].name} is missing"):
        stored_seqs(session)
    with pytest.raises(Damage, match=rf"{paths[lost].name.rpartition('-')[0]}-\*\.log is missing"):
        opened(tmp_path)


def test_the_first_format_still_opens(tmp_path):
    shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "fix")
    session = opened(tmp_path)
    assert (session.head.next_in, session.head.next_out, session.head.engine_seq) == (5, 6, 2)
    order = session.orders.by_cl_ord_id["second"]
    assert (order.order_id, order.chain, order.quantity) == ("ABC:1", ("first", "second"), "6")
    assert (order.filled, order.notional, order.status) == ("3", Decimal("31.5"), "1")
    assert [request.cl_ord_id for request in session.frames[0].requests] == ["pending"]
    assert session.frames[0].commands[0]["price"] == "9"
    assert stored_seqs(session) == [2, 3, 4]
    assert (list(session.orders.spent), session.orders.forgotten_until) == (["refused"], 1)
    commit(session, lambda: session.attach(None, ""))
    assert "\x0114=3\x01" in session.store.sent(session.store.segments[-1], 7, 7)[0].body
    # An earlier version would pass over the newer fields, so they go into a file that it refuses.
    released, added = sorted((tmp_path / "fix").iterdir())
    assert released.read_bytes()[12] == 1 and added.read_bytes()[12] == FORMAT_VERSION
