"""Every benchmark: the engine beside its peers, then each other module here that has a `main`.

Example: python tests/benchmarks/run.py speed --repeats 5
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from shardbook.cli.benchmark import report, suite
from shardbook.cli.errors import Failure, warn_if_uncompiled

HERE = Path(__file__).resolve().parent
FLOWS = {"one_book": "one book", "many_books": f"{len(suite.SYMBOLS)} books"}


def other_sections():
    modules = (path for path in HERE.glob("*.py") if path.stem != "run" and not path.stem.startswith("test_"))
    return sorted(path.stem for path in modules if "\ndef main(" in path.read_text())


def beside_peers(figures, names):
    """Each rate against the faster peer on the very same flow, and on one book, where it is at its best."""
    rates = figures.throughput
    lines = [f"{'peers in process, commands/s':<42}{'median':>12}{'slowest':>12}{'fastest':>12}"]
    lines += [report.rate_row(f"{name}, {FLOWS[flow]}", rates[f"{name}_{flow}"]) for flow in FLOWS for name in names]
    faster = {flow: max((rates[f"{name}_{flow}"] for name in names), key=lambda rate: rate.median) for flow in FLOWS}
    lines += ["", f"{'times the faster peer, journal on':<42}{'same flow':>12}{'one book':>12}"]
    for row, label in report.ROWS.items():
        same = faster["one_book" if row == "matcher" else "many_books"]
        lines.append(f"{label:<42}{rates[row].against(same):>12.2f}{rates[row].against(faster['one_book']):>12.2f}")
    return "\n".join(lines)


def speed(options):
    try:
        from peers import PEERS
    except ModuleNotFoundError as error:
        raise Failure(f"{error}: install the peers with pip install -e '.[peers]'") from None
    given = {name: value for name, value in vars(options).items() if name != "sections" and value is not None}
    with report.progress_line() as progress:
        figures = suite.measure(suite.Plan(**given), progress, PEERS)
    print(report.describe(figures), beside_peers(figures, PEERS), sep="\n\n")


def other(section):
    """In a process of its own, so that no section inherits another's heap."""
    paths = os.pathsep.join(map(str, (HERE, HERE.parent)))
    program = [sys.executable, "-P", "-c", f"import sys, {section}; sys.exit({section}.main())"]
    if status := subprocess.run(program, env=os.environ | {"PYTHONPATH": paths}, check=False).returncode:
        raise Failure(f"{section} ended with status {status}")


def main():
    sections = ["speed", *other_sections()]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)} (default: all)")
    for name in ("commands", "repeats", "latency-orders", "rate", "seed", "shards", "injectors", "data"):
        parser.add_argument(f"--{name}", type=Path if name == "data" else int, help="for speed, as in shardbook bench")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        sys.exit(f"no section is named {min(unknown)}: there are {', '.join(sections)}")
    warn_if_uncompiled()
    failures = []
    for section in options.sections or sections:
        print(f"\n== {section} ==\n", flush=True)
        try:
            speed(options) if section == "speed" else other(section)
        except Failure as failure:
            failures.append(str(failure))
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
