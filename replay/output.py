"""What a replay tells its user: the bad rows, the summary and the progress bar."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import msgspec

from ..runtime.errors import note, printable
from .rows import Track

MAX_SHOWN_BAD_ROWS = 20


class ReplayCounts:
    """Counts refusals, and reports the first bad rows as they come. A refusal by a book is no bad row."""

    def __init__(self) -> None:
        self.bad_rows = 0
        self.refusals: Counter[str] = Counter()
        # The file that is being run.
        self.track = Track("", iter(()))

    def refuse(self, line: int, code: str, message: str) -> None:
        if code != "invalid":
            self.refusals[code] += 1
            return
        self.bad_rows += 1
        if self.bad_rows <= MAX_SHOWN_BAD_ROWS:
            note(f"{self.track.label}, {self.track.unit} {line}: {message}")
        elif self.bad_rows == MAX_SHOWN_BAD_ROWS + 1:
            note(f"bad rows after the first {MAX_SHOWN_BAD_ROWS} are only counted")


class ReplaySummary(msgspec.Struct, frozen=True, kw_only=True):
    commands: int
    # By code.
    refused: dict[str, int]
    bad_rows: int
    trades: int
    # The rows and messages that were not replayed, by cause.
    skipped: dict[str, int]
    # Only of an exchange's data: all its executions of visible orders, those that went whole to the same order here,
    # and the orders that it never shows arriving.
    executions: int | None
    same_maker: int
    inferred: int

    @property
    def accepted(self) -> int:
        return self.commands - sum(self.refused.values()) - self.bad_rows

    def __str__(self) -> str:
        lines = {"commands": f"{self.commands:,}", "accepted": f"{self.accepted:,}", "refused": _listed(self.refused)}
        lines |= {"bad rows": f"{self.bad_rows:,}", "trades": f"{self.trades:,}"}
        if self.skipped or self.executions is not None:
            lines["skipped"] = _listed(self.skipped)
        if self.inferred:
            lines["inferred"] = f"{self.inferred:,} orders that arrived unseen"
        if self.executions is not None:
            share = f" ({self.same_maker / self.executions:.2%})" if self.executions else ""
            lines["same maker"] = f"{self.same_maker:,} of {self.executions:,} executions{share}"
        return "\n".join(f"{name:<12}{value}" for name, value in lines.items())


def _listed(counts: dict[str, int]) -> str:
    causes = ", ".join(f"{count:,} {printable(cause)}" for cause, count in counts.items())
    return f"{sum(counts.values()):,} ({causes})" if counts else "0"


@contextmanager
def progress_bar(progress: Callable[[], tuple[int, int | None]], is_wanted: bool) -> Iterator[Callable[[int], None]]:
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
            done, total = progress()
            bar.update(task, completed=done, total=total, commands=commands)

        yield show
