"""What a replay tells its user: the bad rows, the summary and the progress bar."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import msgspec

from ..runtime.errors import note, printable
from .rows import Row
from .source import Source


class _RefusedRow(msgspec.Struct):
    code: str
    message: str


_decode_refused = msgspec.json.Decoder(_RefusedRow).decode


class ReplayCounts:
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
                    note(f"{self._label}, line {line}: {refused.message}")
                else:
                    self._refusals[refused.code] += 1

    def summary(self) -> list[tuple[str, str]]:
        refused = self._refusals.total()
        codes = ", ".join(f"{count:,} {printable(code)}" for code, count in self._refusals.most_common())
        return [
            ("commands", f"{self.commands:,}"),
            ("accepted", f"{self.commands - refused - self.bad_rows:,}"),
            ("refused", f"{refused:,} ({codes})" if refused else "0"),
            ("bad rows", f"{self.bad_rows:,}"),
        ]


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
