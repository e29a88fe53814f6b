"""What a replay prints: trades as CSV, the bad rows, the summary and the progress bar."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import msgspec

from ...protocol.typed import Trade
from .rows import Row, note
from .source import Source

_FORMULA = re.compile(r"(?!-[0-9]+(?:\.[0-9]+)?\Z)(?:[\t\r\n]|\s*[=+@-])")


def as_text(value: object) -> object:
    """A cell that no spreadsheet will run. Negative numbers stay numbers."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


class TradesCsv:
    def __init__(self) -> None:
        self._writer = csv.writer(sys.stdout, lineterminator="\n")
        self._writer.writerow(Trade.__struct_fields__)

    def write(self, trades: list[dict[str, object]]) -> None:
        self._writer.writerows(_cells(trade) for trade in trades)


def _cells(trade: Mapping[str, object]) -> list[object]:
    return [as_text(trade.get(name)) for name in Trade.__struct_fields__]


class _Refused(msgspec.Struct):
    code: str
    message: str


_decode_refused = msgspec.json.Decoder(_Refused).decode


class Tally:
    """Counts results, and reports each bad row as it comes. A refusal by a book is an outcome, not a bad row."""

    def __init__(self, label: str) -> None:
        self.commands = self.bad_rows = 0
        self._label = label
        self._refusals: Counter[str] = Counter()

    def add(self, rows: list[Row], results: list[bytes]) -> None:
        self.commands += len(results)
        for (line, _), result in zip(rows, results, strict=True):
            if result.startswith(b'{"ok":false'):
                refused = _decode_refused(result)
                if refused.code == "invalid":
                    self.bad_rows += 1
                    note(f"{self._label}, line {line}: {_printable(refused.message)}")
                else:
                    self._refusals[refused.code] += 1

    def summary(self) -> list[tuple[str, str]]:
        refused = self._refusals.total()
        codes = ", ".join(f"{count:,} {_printable(code)}" for code, count in self._refusals.most_common())
        return [
            ("commands", f"{self.commands:,}"),
            ("accepted", f"{self.commands - refused - self.bad_rows:,}"),
            ("refused", f"{refused:,} ({codes})" if refused else "0"),
            ("bad rows", f"{self.bad_rows:,}"),
        ]


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


@contextmanager
def progress_bar(source: Source, is_wanted: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of commands done."""
    if not is_wanted:
        yield lambda _: None
        return
    # Rich is slow to load, and a script's replay has no use for it.
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (BarColumn(), TaskProgressColumn(), "{task.fields[commands]:,} commands", TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None, commands=0)

        def show(commands: int) -> None:
            done, total = source.progress()
            bar.update(task, completed=done, total=total, commands=commands)

        yield show
