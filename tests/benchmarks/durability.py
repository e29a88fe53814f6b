"""What durability costs: the pause of a snapshot, the speed of recovery, and one journal against one for each shard."""

import os
import signal
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from flows import order
from harness import Engine

from shardbook.cli.benchmark.flow import commands_of, mixed_flow
from shardbook.client import Client
from shardbook.client.batch import batches_of

NO_SNAPSHOTS = "[store]\nsnapshot_bytes = 1_000_000_000\nsnapshot_frames = 1_000_000_000"
SYMBOLS = [f"S{number}" for number in range(8)]
PROBE = order("BIG", "buy", 1, 1, order_type="ioc")


def send(engine, commands):
    with Client(engine.orders, timeout=120) as client:
        for batch in batches_of(commands, 5000):
            client.send(batch)


def resting(count):
    return (order("BIG", "buy", 1, 10 + number % 1000, client_order_id=number) for number in range(count))


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def snapshot_pause(folder, orders):
    """Single orders go to the large book, one after another, while it is saved again and again."""
    with Engine(folder, "--shards", 1, settings="[store]\nsnapshot_seconds = 2") as engine:
        send(engine, resting(orders))
        wire, trips, positions = engine.wire(), [], set()
        while len(positions) < 5:
            trips += [seconds(lambda: wire.ask(PROBE)) for _ in range(200)]
            positions.add(wire.ask({"op": "status"})["journal"]["snapshot_position"])
    usual, longest = statistics.median(trips) * 1e3, max(trips) * 1e3
    return (
        f"longest round trip through snapshots of {orders:,} resting orders: {longest:.0f} ms (median {usual:.2f} ms)"
    )


def recovery(folder, commands):
    flow = mixed_flow(commands, SYMBOLS)
    with Engine(folder, "--shards", 2, settings=NO_SNAPSHOTS) as engine:
        engine.kill()
        empty = seconds(engine.start)
        send(engine, flow.settings() + commands_of(flow.opening + flow.steps))
        starts = []
        for _ in range(3):
            engine.kill()
            starts.append(seconds(engine.start))
    full = statistics.median(starts)
    return (
        f"start after kill -9 with {commands:,} commands to replay, 2 shards: {full:.2f} s, {commands / full:,.0f}/s;"
        f" less an empty start ({empty:.2f} s), {commands / (full - empty):,.0f}/s"
    )


def killed_shard(folder, traffic):
    """With the default settings, `traffic` commands are the most that the shard can have to replay."""
    flow = mixed_flow(traffic, SYMBOLS)
    with Engine(folder, "--shards", 1) as engine:
        send(engine, resting(100_000))
        send(engine, flow.settings() + commands_of(flow.opening + flow.steps))
        wire, times = engine.wire(), []
        assert wire.ask({"op": "status"})["journal"]["snapshot_position"] == 0
        for _ in range(3):
            os.kill(engine.pids()["shard-0"], signal.SIGKILL)
            times.append(seconds(lambda: wire.ask(PROBE)))
    again = statistics.median(times)
    return f"a killed shard with 100,000 resting orders and {traffic:,} more commands trades again in {again:.2f} s"


def journals(folder, files, frames=500, frame_bytes=32_000):
    """The seconds to make a frame durable when it is split over this many files, each synced by its own thread."""
    folder.mkdir()
    fds = [os.open(folder / str(number), os.O_WRONLY | os.O_CREAT | os.O_APPEND) for number in range(files)]

    def commit(fd):
        os.write(fd, bytes(frame_bytes // files))
        os.fdatasync(fd)

    with ThreadPoolExecutor(files) as pool:
        times = [seconds(lambda: list(pool.map(commit, fds))) for _ in range(frames)]
    for fd in fds:
        os.close(fd)
    return statistics.median(times)


def main(orders: int = 1_000_000, commands: int = 4_000_000, shard_commands: int = 1_800_000):
    """`orders` rest through snapshots. `commands` are replayed by a start, and `shard-commands` by a killed shard."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(snapshot_pause(folder / "pause", orders), flush=True)
        print(recovery(folder / "recovery", commands), flush=True)
        for traffic in (0, shard_commands):
            print(killed_shard(folder / f"killed-{traffic}", traffic), flush=True)
        one, two, eight = (journals(folder / f"journals-{files}", files) for files in (1, 2, 8))
        ratios = f"{two / one:.1f} and {eight / one:.1f} times that in 2 and 8"
        print(f"syncing 1,000 commands takes {one * 1e6:.0f} us in one journal, and {ratios}")
