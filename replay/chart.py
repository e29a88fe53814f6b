"""Draws a replay's prices and depth."""

from pathlib import PurePath
from typing import Any

from ..embedded.tables.arrow import BATCH_ROWS, pyarrow, take_table
from ..embedded.tables.book_rows import BookRows
from ..embedded.tables.depth_rows import DepthRows
from ..embedded.tables.trade_rows import TradeRows
from ..protocol.refusal import excerpt
from ..protocol.tables.writer import AS_FLOATS
from ..runtime.errors import Failure, note
from ..runtime.extras import library

# A chart has no room for more, so every other row is dropped whenever there are.
MAX_CHART_ROWS = 8000
_LEVELS = 10
_COLOURS = {"bid": "#1a9850", "ask": "#d73027"}


class _Thinned:
    """Evenly spaced rows of a table of any length."""

    def __init__(self, rows: BookRows) -> None:
        self.rows = rows
        self.table = take_table(rows.out)
        self._stride, self._seen = 1, 0

    def gather(self) -> None:
        part = take_table(self.rows.out)
        self.table = pyarrow().concat_tables([self.table, part[-self._seen % self._stride :: self._stride]])
        self._seen += len(part)
        while len(self.table) > MAX_CHART_ROWS:
            self.table, self._stride = self.table[::2], 2 * self._stride


class PriceChart:
    def __init__(self, path: str) -> None:
        if PurePath(path).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise Failure(f"--chart draws a .png, .svg or .pdf file, and {excerpt(path)} is none of those")
        self._figure = library("matplotlib.figure", "--chart").Figure(figsize=(12, 7), layout="constrained")
        self._path = path
        self._depth, self._trades = _Thinned(DepthRows(AS_FLOATS, _LEVELS)), _Thinned(TradeRows(AS_FLOATS))
        self.tables = [self._depth.rows, self._trades.rows]

    def flush(self, is_last: bool = False) -> None:
        for each in (self._depth, self._trades):
            if is_last or each.rows.out.rows >= BATCH_ROWS:
                each.gather()

    def draw(self) -> None:
        """Of the book that changed most."""
        pc, numpy = pyarrow(".compute"), library("numpy", "--chart")
        counts = pc.value_counts(self._depth.table["symbol"]).to_pylist()
        symbol = max(counts, key=lambda each: each["counts"])["values"] if counts else ""
        if len(counts) > 1:
            note(f"the chart is of {symbol}, the busiest book")
        depth, trades = (each.table.filter(pc.field("symbol") == symbol) for each in (self._depth, self._trades))
        prices, sizes = self._figure.subplots(2, sharex=True, height_ratios=(3, 1))
        times = depth["timestamp"].to_numpy()
        is_timed = len(numpy.unique(times)) > 1
        across = times if is_timed else depth["line"].to_numpy()
        for side, colour in _COLOURS.items():
            at, shown = (_levels(numpy, depth, f"{side}_{name}") for name in ("price", "quantity"))
            prices.step(across, at[0], where="post", color=colour, linewidth=0.9, label=f"best {side}")
            total = numpy.nansum(shown, axis=0) * (1 if side == "bid" else -1)
            sizes.fill_between(across, total, step="post", color=colour, alpha=0.6, linewidth=0, label=f"{side}s")
        if is_timed:
            traded = trades["timestamp"].to_numpy(), trades["price"].to_numpy()
            prices.scatter(*traded, 8, "grey", alpha=0.5, linewidths=0, label="trades")
            dates = library("matplotlib.dates", "--chart")
            sizes.xaxis.set_major_formatter(dates.ConciseDateFormatter(sizes.xaxis.get_major_locator()))
        prices.set(title=symbol or "No order rested", ylabel="price")
        prices.ticklabel_format(axis="y", useOffset=False)
        sizes.set(xlabel="time (UTC)" if is_timed else "line of the file", ylabel=f"quantity in {_LEVELS} levels")
        sizes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,g}")
        for axes in (prices, sizes):
            axes.grid(alpha=0.3)
            axes.legend(loc="upper right")
        self._figure.savefig(self._path)


def _levels(numpy: Any, depth: Any, name: str) -> Any:
    return numpy.array([depth[f"{name}_{rank}"].to_numpy() for rank in range(1, _LEVELS + 1)])
