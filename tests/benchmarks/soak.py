"""Laps of the mixed flow, with resident memory along the way: in the matcher alone, and in a running engine."""

import math
from functools import partial
from pathlib import Path

import psutil
from benchmarks import targets
from benchmarks.sender import packed_sender, resident_bytes

from shardbook.cli.benchmark.engines import own_engine
from shardbook.cli.benchmark.flow import mixed_flow
from shardbook.cli.benchmark.matcher import jobs_of
from shardbook.cli.benchmark.rates import no_collector
from shardbook.cli.benchmark.script import check_sections, deals_of, frames_of, packed
from shardbook.cli.benchmark.suite import SYMBOLS
from shardbook.protocol import codes
from shardbook.protocol.packed.section import HEADER, sections_in
from shardbook.protocol.results.reader import ResultReader
from shardbook.runtime.errors import Failure
from shardbook.shard.book_set import BookSet

READINGS = 10
# Flat means this: no reading in the second half is more than so many times the highest in the first.
FLAT = 1.05


class Laps:
    """A lap fills the books, trades, and empties them. No client id is ever used twice, so a leak of ids would show."""

    def __init__(self, commands):
        self.flow = flow = mixed_flow(commands, SYMBOLS)
        steps = flow.opening + flow.steps + flow.closing
        self.commands = len(steps)
        self._frames = frames_of(steps)
        self._orders = {step.symbol: step.number for step in steps if step.quantity}

    def frames(self, lap):
        return [[with_ids_of_lap(section, lap) for section in frame] for frame in self._frames]

    def check_fills(self, lap, who, sections):
        earlier_orders = {symbol: lap * count for symbol, count in self._orders.items()}
        check_sections(deals_of(self.flow.fills, earlier_orders), self.commands, who, sections)

    def check_counts(self, lap, who, sections):
        counts = tuple(map(sum, zip(*(ResultReader(section).tally() for section in sections), strict=True)))
        if counts != (self.commands, 0, len(self.flow.fills)):
            raise Failure(f"{who} gave {counts} results, refusals and trades in lap {lap}, so no figure counts")


def with_ids_of_lap(section, lap):
    """The lap's number goes in the upper half of every id."""
    data, count = bytearray(section), HEADER.unpack_from(section)[1]
    for at, byte in enumerate(lap.to_bytes(3, "little"), HEADER.size + codes.COMMAND_ID + 4):
        data[at :: codes.COMMAND_SIZE] = bytes([byte]) * count
    return bytes(data)


def match(book_set, frames):
    for job in jobs_of(frames):
        yield from sections_in(book_set.run(job).results, codes.RESULT_SIZE)


def soak(who, laps, commands, send, memory):
    """Every lap's results are counted, and the fills are compared in each lap that ends with a reading."""
    count = max(2, math.ceil(commands / laps.commands))
    stops = {math.ceil(count * part / READINGS) for part in range(1, READINGS + 1)}
    list(send(packed(laps.flow.settings())))
    print(f"{f'{who}: MB resident after commands':<44}", *(f"{stage:>12}" for stage in memory()), sep="")
    readings = []
    for lap in range(count):
        is_stop = lap + 1 in stops
        (laps.check_fills if is_stop else laps.check_counts)(lap, who, send(laps.frames(lap)))
        if is_stop:
            readings.append(memory())
            sizes = (f"{size / 1e6:>12.1f}" for size in readings[-1].values())
            print(f"{(lap + 1) * laps.commands:>44,}", *sizes, sep="", flush=True)
    print(targets.heads("the most, in kB", "second half", "first half"))
    half = len(readings) // 2
    for stage in readings[0]:
        early, late = (max(each[stage] for each in part) / 1000 for part in (readings[:half], readings[half:]))
        print(targets.row(f"  {stage}", late, early, late / early, "at most", FLAT))
    print()


def main(
    commands: int = 100_000_000,
    lap_commands: int = 500_000,
    shards: int | None = None,
    injectors: int | None = None,
    data: Path | None = None,
):
    """The engine has its journal synced, and deletes what its snapshots cover."""
    with no_collector():
        laps, book_set = Laps(lap_commands), BookSet()
        soak(
            "the matcher",
            laps,
            commands,
            partial(match, book_set),
            lambda: {"process": psutil.Process().memory_info().rss},
        )
        with own_engine(data, shards, injectors, keep_journal=False) as engine, packed_sender(engine.orders) as send:
            soak("the engine", laps, commands, lambda frames: send(frames)[0], lambda: resident_bytes(engine.orders))
