import threading

import pytest
from flows import order
from harness import Engine, shardbook


def live_orders(engine):
    return len(engine.ask({"op": "orders"})["orders"])


def test_a_backup_before_the_first_snapshot_has_the_orders_and_the_keys(tmp_path):
    with Engine(tmp_path) as engine:
        engine.ask([order("A", "buy", 1, price) for price in (1, 2, 3)])
        run = shardbook("backup", tmp_path / "copy/data", "--data", engine.data)
        assert run.stdout.endswith("verified it: 1 books, up to entry 1\n")
    with Engine(tmp_path / "copy") as restored:
        assert live_orders(restored) == 3
    shardbook("keys", "add", "alice", "--role", "trader", "--data", engine.data, cwd=tmp_path, check=True)
    shardbook("backup", tmp_path / "keyed", "--data", engine.data)
    keys = tmp_path / "keyed/access/keys"
    assert keys.read_bytes() == (engine.data / "access/keys").read_bytes() and keys.stat().st_mode & 0o077 == 0


def test_a_backup_amid_snapshots_and_deletions_has_all_that_was_answered_before_it(tmp_path):
    with Engine(tmp_path, settings="[store]\nsnapshot_frames = 100\nkeep_journal = false") as engine:
        answered, done, wire = [], threading.Event(), engine.wire()

        def trade():
            while not done.wait(0.002) and len(answered) < 50_000:
                answered.append(wire.ask(order("A", "buy", 1, 1)))

        trader = threading.Thread(target=trade)
        trader.start()
        try:
            counts = []
            for number in range(3):
                counts.append(len(answered))
                run = shardbook("backup", tmp_path / f"{number}/data", "--data", engine.data)
                assert run.returncode == 0, run.stderr
        finally:
            done.set()
            trader.join()
    assert counts[-1] > 0
    with Engine(tmp_path / "2") as restored:
        assert counts[-1] <= live_orders(restored) <= len(answered)


@pytest.mark.parametrize("fault", ["damage", "exists", "inside"])
def test_no_backup_is_left_where_none_could_be_made(tmp_path, fault):
    with Engine(tmp_path) as engine:
        engine.ask(order("A", "buy", 1, 1))
    first = min((engine.data / "journal").iterdir())
    if fault == "damage":
        first.write_bytes(first.read_bytes()[:-1])
    target = {"damage": tmp_path / "copy", "exists": tmp_path, "inside": engine.data / "copy"}[fault]
    before = sorted(tmp_path.rglob("*"))
    run = shardbook("backup", target, "--data", engine.data)
    assert run.returncode == 1
    assert {"damage": f"{first} is damaged", "exists": "exists already", "inside": "is inside"}[fault] in run.stderr
    assert sorted(tmp_path.rglob("*")) == before
