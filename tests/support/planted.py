"""Faults for the processes that a test starts: a wrong system clock, and commands that crash a shard."""

import os
import time
from pathlib import Path

DAY_US = 86_400 * 10**6


class Planted:
    def __init__(self, folder, monkeypatch):
        self._folder = folder
        folder.mkdir()
        self.shift_clock(0)
        self.poison("")
        monkeypatch.setenv("PLANTED_FAULTS", str(folder))
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "faults"), prepend=os.pathsep)

    def shift_clock(self, microseconds):
        """From now on their system clock is this far ahead of the test's own. Their steady clocks are left alone."""
        self._write("clock", str(microseconds * 1000))

    def set_clock(self, timestamp):
        self.shift_clock(timestamp - time.time_ns() // 1000)

    def poison(self, manner):
        """`raise` or `die`: what a shard does once it has run commands with the text POISON in them."""
        self._write("poison", manner)

    def _write(self, name, text):
        (self._folder / "draft").write_text(text)
        (self._folder / "draft").replace(self._folder / name)
