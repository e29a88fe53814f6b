"""Starting, stopping and supervising real processes."""

import json
import os
import signal
import socket
from types import SimpleNamespace

import psutil
import pytest
from flows import in_frames, mixed_commands, order
from harness import Engine, is_running, shardbook, wait_for

from shardbook.runtime.errors import Failure
from shardbook.server.launch import ANY_PORTS
from shardbook.server.plan import ProcessPlan
from shardbook.server.settings import Settings
from shardbook.server.supervisor import Child, Supervisor


def serve(tmp_path, *flags):
    return shardbook("serve", *ANY_PORTS, "--http", "off", "--data", tmp_path / "data", *flags)


def one_line(run):
    assert run.returncode == 1 and run.stdout == ""
    (line,) = [line for line in run.stderr.splitlines() if "running uncompiled" not in line]
    return line


def test_ctrl_c_answers_what_was_sent_and_leaves_nothing_to_replay(tmp_path):
    with Engine(tmp_path, "--shards", 2) as engine:
        pids = engine.pids()
        assert sorted(pids) == ["gateway", "injector-0", "scheduler", "shard-0", "shard-1"]
        wire = engine.wire()
        frames = in_frames(mixed_commands(1, 20_000), 200)
        for frame in frames:
            wire.send(frame)
        wire.receive()
        os.killpg(engine.process.pid, signal.SIGINT)
        assert [len(wire.receive()) for _ in frames[1:]] == [200] * 99
        assert engine.process.wait(60) == 0
        assert not any(map(is_running, pids.values()))
        assert "Traceback" not in engine.log.read_text()
    assert "0 frames after the last" in shardbook("verify", "--data", engine.data).stdout


def test_no_child_outlives_a_killed_parent(tmp_path):
    with Engine(tmp_path) as engine:
        pids = engine.pids()
        engine.process.kill()
        wait_for(lambda: not any(map(is_running, pids.values())), "the children to end")


@pytest.mark.parametrize("endpoint", ["orders", "feed"])
def test_a_port_in_use_is_one_line(tmp_path, endpoint):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        line = one_line(serve(tmp_path, f"--{endpoint}", address))
    assert line == f"shardbook: cannot open the {endpoint} endpoint at {address}: Address already in use"


def test_a_second_engine_on_the_folder_is_refused(tmp_path):
    with Engine(tmp_path) as engine:
        assert "another engine is using" in one_line(serve(tmp_path))
        assert engine.ask(order("A", "buy", 1, 1))["ok"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("shard = 2", "unknown setting 'shard'; did you mean shards?"),
        ('journal = "off"', "did you mean store.journal?"),
        ("[store]\nkeep_snapshots = 1", "setting store.keep_snapshots: Expected `int` >= 2"),
        ("shards = ", "is not valid TOML"),
        ('validators = ["nowhere:check"]', "cannot load validator 'nowhere:check'"),
    ],
)
def test_a_wrong_setting_is_one_line(tmp_path, text, said):
    (tmp_path / "s.toml").write_text(text)
    assert said in one_line(serve(tmp_path, "--config", tmp_path / "s.toml"))


def test_status_names_the_real_processes(tmp_path):
    with Engine(tmp_path, "--shards", 2, "--injectors", 2) as engine:
        engine.ask(order("AAA", "buy", 1, 1))
        status = json.loads(shardbook("status", "--connect", engine.orders, "--json").stdout)
        pids = engine.pids()
        assert [shard["pid"] for shard in status["shards"]] == [pids["shard-0"], pids["shard-1"]]
        assert [injector["pid"] for injector in status["injectors"]] == [pids["injector-0"], pids["injector-1"]]
        assert [symbol for shard in status["shards"] for symbol in shard["symbols"]] == ["AAA"]
        assert "AAA" in shardbook("status", "--connect", engine.orders).stdout
    assert "no engine answered" in one_line(shardbook("status", "--connect", engine.orders, "--timeout", 0.1))


def test_an_idle_engine_sleeps(tmp_path):
    with Engine(tmp_path) as engine:
        feed = engine.subscriber("status|")
        processes = [psutil.Process(pid) for pid in engine.pids().values()]
        before = [sum(process.cpu_times()[:2]) for process in processes]
        for _ in range(2):
            feed.socket.recv_multipart()
        assert all(sum(each.cpu_times()[:2]) - used < 0.25 for each, used in zip(processes, before, strict=True))


def test_a_crash_loop_ends_in_a_clear_stop(tmp_path):
    (tmp_path / "crash.py").write_text("import os\nos._exit(9)\n")
    (tmp_path / "s.toml").write_text('validators = ["crash.py:check"]')
    run = serve(tmp_path, "--config", tmp_path / "s.toml")
    assert run.returncode == 1
    assert "injector-0 is in a crash loop" in run.stderr.splitlines()[-1]


def test_a_frame_that_kills_each_injector_after_a_while_is_a_crash_loop_too():
    """The deaths are far enough apart to pass for good service, but for the frame that stays unanswered."""
    supervisor = Supervisor.__new__(Supervisor)
    supervisor._plan, supervisor._waiting_for = ProcessPlan(Settings(), "", 0), None
    supervisor._start = supervisor._send_roster = lambda *_: None
    child = Child("injector-0")
    child.process = SimpleNamespace(returncode=-9)

    def die(times):
        for turn in range(times):
            child.serving_since, child.heard_at = turn * 10.0, turn * 10.0 + 5
            supervisor._restart(child, child.heard_at)

    die(20)
    supervisor._waiting_for = (1, 1)
    with pytest.raises(Failure, match="crash loop"):
        die(8)


def test_without_a_journal_a_lost_shard_stops_the_engine(tmp_path):
    with Engine(tmp_path, "--journal", "off") as engine:
        assert engine.ask(order("A", "buy", 1, 1))["ok"]
        os.kill(engine.pids()["shard-0"], signal.SIGKILL)
        assert engine.process.wait(60) == 1
        assert "with the journal off its books cannot be recovered" in engine.log.read_text()
        assert not engine.data.exists()
