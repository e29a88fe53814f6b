"""Python loads this in every process whose PYTHONPATH has this folder. `planted.py` says what each file means."""

import os
import signal
import sys
import time
from importlib.machinery import PathFinder
from pathlib import Path

FOLDER = Path(os.environ["PLANTED_FAULTS"])
true_time_ns = time.time_ns


def time_ns():
    return true_time_ns() + int((FOLDER / "clock").read_text())


def poison(worker):
    """A section that holds the text POISON fails, unless its book is SAFE, in the way that the file `poison` names."""
    from msgspec.structs import replace

    from shardbook.protocol.codes import COMMAND_SIZE
    from shardbook.protocol.packed.section import sections_in, symbol_of

    def fail():
        if (FOLDER / "poison").read_text() == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        raise IndexError("planted")

    class Poisoned:
        """It stands in for the shard's meter during one job, since compiled classes cannot be patched."""

        def __init__(self, shard):
            self.book_set, self.real = shard.book_set, shard._meter or shard.book_set

        def run(self, job):
            if job.all_but is not None:
                note = self.book_set.on_section or (lambda _: None)
                self.book_set.on_section = lambda symbol: (note(symbol), symbol == "SAFE" or fail())
                return self.real.run(job)
            sections = sections_in(job.data, COMMAND_SIZE)
            for count, section in enumerate(sections, 1):
                if b"POISON" in section and symbol_of(section) != "SAFE":
                    self.real.run(replace(job, data=b"".join(sections[:count])))
                    fail()
            return self.real.run(job)

    run = worker.Shard._run

    def run_poisoned(shard, job):
        if b"POISON" not in job.data or not (FOLDER / "poison").read_text():
            run(shard, job)
            return
        meter, shard._meter = shard._meter, Poisoned(shard)
        run(shard, job)
        shard._meter = meter

    worker.Shard._run = run_poisoned


class Finder:
    def find_spec(self, name, path, target=None):
        if name != "shardbook.shard.worker":
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (load(module), poison(module))
        return spec


time.time_ns = time_ns
time.time = lambda: time_ns() / 1e9
sys.meta_path.insert(0, Finder())
