"""Where a replay's commands run: in this process, or on a running engine."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ...client import Client, Unanswered
from ...client.keyfile import BadKeyFile
from ...embedded.runner import Runner
from ...protocol.command import QUERY_OPS, parse
from ...protocol.fields import read_time
from ...protocol.messages import Interest, Publication
from ...protocol.refusal import Refusal, invalid
from ...shard.publisher import Audience
from ..errors import Failure
from .rows import Row, op_of

Fields = dict[str, Any]

# Holds a clock command's place among the results. The client answers a Refusal without sending it.
_CLOCK = Refusal("dropped", "clock")
_CLOCK_RESULT = _CLOCK._as_json()


class Outcome(NamedTuple):
    rows: list[Row]
    results: list[bytes]
    # A local engine gives them only if they were asked for.
    trades: list[Fields]


class LocalEngine:
    def __init__(self, wants_trades: bool) -> None:
        self._runner = Runner()
        self._trades: list[Fields] = []
        if wants_trades:
            self._runner.listen(Audience(Interest([b"trades|"], [])), self._hear)

    def run(self, batches: Iterator[list[Row]]) -> Iterator[Outcome]:
        for rows in batches:
            self._trades = []
            results = self._runner.run([fields for _, fields in rows])
            yield Outcome(rows, results, self._trades)

    def summary(self) -> list[tuple[str, str]]:
        return [("trades", f"{sum(book.log.trades.last for book in self._runner.venue.books):,}")]

    def _hear(self, publication: Publication) -> None:
        self._trades += msgspec.json.decode(publication.feeds["trades"])


class _Traded(msgspec.Struct):
    trades: list[Fields] = []
    legs: list["_Traded"] = []


_decode_traded = msgspec.json.Decoder(_Traded).decode


class RemoteEngine:
    """Its trades are those in the commands' own results: the feed would add every other sender's."""

    def __init__(self, address: str, key: Path | None = None) -> None:
        self._key = key
        self._address = address
        self._trade_count = self._timestamps = self._clocks = 0

    def run(self, batches: Iterator[list[Row]]) -> Iterator[Outcome]:
        unanswered: deque[list[Row]] = deque()

        def commands() -> Iterator[object]:
            for rows in batches:
                unanswered.append(rows)
                yield from [self._without_time(fields) for _, fields in rows]

        with self._connect() as client:
            stream = client.stream_json(commands())
            results: list[bytes] = []
            try:
                for first in stream:
                    results = [first]
                    results.extend(islice(stream, len(unanswered[0]) - 1))
                    yield self._outcome(unanswered.popleft(), results)
                    results = []
            except (Unanswered, Refusal) as error:
                rows = unanswered[0]
                yield self._outcome(rows[: len(results)], results)
                raise Failure(f"no results from line {rows[len(results)][0]} on: {error}") from None

    def summary(self) -> list[tuple[str, str]]:
        return [("trades", f"{self._trade_count:,}"), *([("dropped", dropped)] if (dropped := self.dropped()) else [])]

    def dropped(self) -> str:
        counts = ((self._timestamps, "timestamps"), (self._clocks, "clock commands"))
        what = " and ".join(f"{count:,} {name}" for count, name in counts if count)
        return what and f"{what} (a running engine keeps its own time)"

    def _connect(self) -> Client:
        try:
            return Client(self._address, key=self._key)
        except BadKeyFile as error:
            raise Failure(str(error)) from None
        except ValueError as error:
            raise Failure(f"--connect: {error}") from None

    def _without_time(self, fields: object) -> object:
        if not isinstance(fields, dict):
            return fields
        op = op_of(fields)
        try:
            if op == "clock":
                parse(fields)
                self._clocks += 1
                return _CLOCK
            if "timestamp" in fields:
                read_time("timestamp", fields.pop("timestamp"))
                self._timestamps += 1
        except Refusal as refusal:
            return refusal
        return invalid("op watch cannot be replayed") if op == "watch" else fields

    def _outcome(self, rows: list[Row], results: list[bytes]) -> Outcome:
        trades = []
        for index, result in enumerate(results):
            if result == _CLOCK_RESULT:
                results[index] = b'{"ok":true,"dropped":true}'
            elif b'"trades":[{' in result and op_of(rows[index][1]) not in QUERY_OPS:
                traded = _decode_traded(result)
                trades += [trade for part in (traded, *traded.legs) for trade in part.trades]
        self._trade_count += len(trades)
        return Outcome(rows, results, trades)
