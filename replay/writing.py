"""Everything that `shardbook replay` writes while it runs in this process."""

import os
import sys
from contextlib import ExitStack
from dataclasses import dataclass

from ..embedded.tables.book_rows import BookRows
from ..embedded.tables.depth_rows import DepthRows
from ..embedded.tables.event_rows import EventRows
from ..embedded.tables.row_runner import RESULT_COLUMNS, RowRunner
from ..embedded.tables.trade_rows import CandleRows, TradeRows
from ..runtime.errors import Failure
from .chart import PriceChart
from .table_files import TableFile, form_for


@dataclass(frozen=True)
class OutputOptions:
    # By table, its path. That of the `chart` is here too.
    paths: dict[str, str]
    prints_results: bool
    levels: int
    depth_interval: int
    candle_interval: int
    exact: bool

    @property
    def prints(self) -> bool:
        return self.prints_results or "-" in self.paths.values()

    def check(self, inputs: list[str]) -> None:
        if [*self.paths.values(), "-" * self.prints_results].count("-") > 1:
            raise Failure("only one table can go to standard output: give --results or --trades, not both")
        if self.prints_results and "results" in self.paths:
            raise Failure("give --results or --write-results, not both")
        taken = {os.path.realpath(path) for path in inputs if path != "-"}
        for path in self.paths.values():
            if path != "-" and os.path.realpath(path) in taken:
                raise Failure(f"{path} would be written over: it is also an input, or another output")
            taken.add(os.path.realpath(path))


class Writing(ExitStack):
    """Leaving it completes the files, also after a failure."""

    def __init__(self, rows: RowRunner, wanted: OutputOptions) -> None:
        super().__init__()
        self._rows = rows
        paths = dict(wanted.paths)
        self._chart = PriceChart(paths.pop("chart")) if "chart" in paths else None
        tables = {name: _table(name, form_for(path, wanted.exact), wanted) for name, path in paths.items()}
        self._files = [self.enter_context(TableFile(paths[name], table.out)) for name, table in tables.items()]
        rows.json_results = [] if wanted.prints_results else None
        rows.result_rows = tables.pop("results", None)
        self._recorded = [*tables.values(), *(self._chart.tables if self._chart else ())]
        for table in self._recorded:
            rows.runner.recorder.add(table)
        self.callback(self._finish)

    def flush(self, is_last: bool = False) -> None:
        if results := self._rows.json_results:
            sys.stdout.buffer.write(b"\n".join(results) + b"\n")
            results.clear()
        for each in self._files:
            each.flush(is_last)
        if self._chart is not None:
            self._chart.flush(is_last)
        sys.stdout.flush()

    def _finish(self) -> None:
        for table in self._recorded:
            self._rows.runner.recorder.remove(table)
        self.flush(is_last=True)
        if self._chart is not None:
            self._chart.draw()


def _table(name: str, form: str, wanted: OutputOptions) -> BookRows:
    if name == "depth":
        return DepthRows(form, wanted.levels, wanted.depth_interval)
    if name == "candles":
        return CandleRows(form, wanted.candle_interval)
    if name == "results":
        return BookRows(RESULT_COLUMNS, form)
    return TradeRows(form) if name == "trades" else EventRows(form)
