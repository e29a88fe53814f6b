"""Matching alone, with the books dealt out among processes as they are among shards."""

import gc
import time
from contextlib import ExitStack, contextmanager

from shardbook.cli.benchmark.children import child
from shardbook.cli.benchmark.flow import Flow
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.script import script_of
from shardbook.protocol.packed.section import symbol_of

# One pass is over so soon that the wake-up of a process would show in it.
PASSES = 4


def share_of(flow, symbols):
    """These books' part of the flow, in the very sections that a shard with all the books would get."""
    parts = ([each for each in part if each.symbol in symbols] for part in flow[1:])
    frames = [[each for each in frame if symbol_of(each) in symbols] for frame in script_of(flow).frames]
    return script_of(Flow(symbols, *parts))._replace(frames=frames)


def match(parent, rig):
    gc.disable()
    while True:
        parent.recv()
        book_sets = [rig.open() for _ in range(PASSES)]
        parent.send(None)
        parent.recv()
        for book_set in book_sets:
            rig.run(book_set)
        parent.send(None)
        parent.recv()
        del book_sets, book_set
        gc.collect()
        parent.send(None)


@contextmanager
def matching_in(count, flow):
    """Gives a trial: the seconds from a common start until the last process is done, for one pass of the flow."""
    pipes = []

    def step():
        started = time.perf_counter()
        for pipe in pipes:
            pipe.send(None)
        for pipe in pipes:
            pipe.recv()
        return time.perf_counter() - started

    def trial():
        _opening, matching, _tidying = step(), step(), step()
        return matching / PASSES

    with ExitStack() as stack:
        for index in range(count):
            rig = MatcherRig(flow if count == 1 else share_of(flow, flow.symbols[index::count]))
            pipes.append(stack.enter_context(child(match, rig)))
        yield trial
