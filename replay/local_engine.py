"""Runs a replay's commands in this process."""

from collections.abc import Iterator

import msgspec

from ..embedded.runner import Runner
from ..runtime.messages import Interest, Publication
from ..shard.market_data.publisher import Subscribers
from .rows import Fields, Row, RowResult


class LocalEngine:
    def __init__(self, wants_trades: bool) -> None:
        self._runner = Runner()
        self._trades: list[Fields] = []
        if wants_trades:
            self._runner.listen(Subscribers(Interest([b"trades|"], [])), self._hear)

    def run(self, batches: Iterator[list[Row]]) -> Iterator[RowResult]:
        for rows in batches:
            self._trades = []
            results = self._runner.run([fields for _, fields in rows])
            yield RowResult(rows, results, self._trades)

    def summary(self) -> list[tuple[str, str]]:
        return [("trades", f"{sum(book.log.trades.last for book in self._runner.book_set.books.values()):,}")]

    def _hear(self, publication: Publication) -> None:
        self._trades += msgspec.json.decode(publication.feeds["trades"])
