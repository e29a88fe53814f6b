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
    from shardbook.protocol.codes import COMMAND_SIZE
    from shardbook.protocol.packed.section import sections_in, symbol_of

    def fail():
        manner = (FOLDER / "poison").read_text()
        if manner == "raise":
            raise IndexError("planted")
        if manner == "die":
            os.kill(os.getpid(), signal.SIGKILL)

    class Poisoned:
        """Compiled classes cannot be subclassed."""

        def __init__(self, real=worker.BookSet):
            vars(self)["real"] = real()

        def __getattr__(self, name):
            return getattr(self.real, name)

        def __setattr__(self, name, value):
            setattr(self.real, name, value)

        def run(self, job):
            if b"POISON" not in job.data:
                return self.real.run(job)
            poisoned = {symbol_of(each) for each in sections_in(job.data, COMMAND_SIZE) if b"POISON" in each}
            note, begun = self.real.on_section, []

            def after_section():
                if begun and begun[-1] != "SAFE" and (begun[-1] in poisoned or job.all_but is not None):
                    self.real.symbol = begun[-1]
                    fail()

            def on_section(symbol):
                after_section()
                begun.append(symbol)
                self.real.symbol = symbol
                if note is not None:
                    note(symbol)

            self.real.on_section = on_section
            done = self.real.run(job)
            after_section()
            return done

    worker.BookSet = Poisoned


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
