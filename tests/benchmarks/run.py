"""Runs sections of the benchmarks, all by default. Options follow their section, and `SECTION --help` lists them.

Example: python tests/benchmarks/run.py venue --repeats 3 growth --commands 100000
"""

import importlib
import os
import subprocess
import sys
import time
from pathlib import Path

import typer

from shardbook.runtime.errors import Failure, warn_if_uncompiled

HERE = Path(__file__).resolve().parent
# Each is a module here. The parameters of its `main` are its options.
SECTIONS = (
    *("venue", "speed", "latency", "consensus", "memory", "growth", "classic", "soak", "sweep"),
    *("durability", "venue_costs", "moves", "web", "fix", "cluster", "failover", "research", "history"),
    *("linked", "funds"),
)


def requests(words):
    """Each section that is named, with the words after it."""
    asked = []
    for word in words:
        if word in SECTIONS:
            asked.append([word])
        elif asked:
            asked[-1].append(word)
        else:
            sys.exit(f"{__doc__}\nSections: {', '.join(SECTIONS)}")
    return asked or [[section] for section in SECTIONS]


def run_section(section, *options):
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command()(importlib.import_module(section).main)
    try:
        app(list(options), prog_name=f"run.py {section}")
    except Failure as failure:
        sys.exit(str(failure))


def main():
    warn_if_uncompiled()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (HERE, HERE.parent, HERE.parent / "support")))}
    # A process for each, so that no section inherits another's heap.
    program = [sys.executable, "-P", "-c", "import run, sys; run.run_section(*sys.argv[1:])"]
    failures = []
    for section, *options in requests(sys.argv[1:]):
        print(f"\n== {section} ==\n", flush=True)
        started = time.monotonic()
        if status := subprocess.run([*program, section, *options], env=environment, check=False).returncode:
            failures.append(f"{section} ended with status {status}")
        print(f"\n({section} took {time.monotonic() - started:.0f} s)", flush=True)
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
