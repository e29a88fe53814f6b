"""Runs a replay's commands on a running engine.

A result leaves out the trades of the stops that it set off, and the feed would add those of every other sender. So a
frame asks for each book's last trade before and after its commands: no other sender comes between the two.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from ..client import Batch, Client, Unanswered
from ..client.batch import MAX_STREAM_BATCH, batches_of
from ..client.core import DEFAULT_TIMEOUT_S
from ..client.keyfile import read_key_file
from ..protocol.commands.command import parse
from ..protocol.commands.fields import read_symbol, read_time
from ..protocol.refusal import Refusal, invalid
from ..runtime.errors import Failure
from .rows import Fields, Row, RowResult, op_of

CONNECT_S = 5.0
# Holds a clock command's place among the results. The client answers a Refusal without sending it.
_CLOCK = Refusal("dropped", "clock")
_CLOCK_RESULT = _CLOCK._as_json()
_TRADING_OPS = frozenset({"new", "modify", "multi", "phase"})


class _Traded(msgspec.Struct):
    ok: bool
    trades: list[Fields] = []
    legs: list["_Traded"] = []


class _Sent(NamedTuple):
    rows: list[Row]
    # The books that they may trade in.
    symbols: list[str]


_decode_traded = msgspec.json.Decoder(_Traded).decode


class RemoteEngine:
    def __init__(self, address: str, key: Path | None, timeout: float | None, wants_trades: bool) -> None:
        self._address = address
        self._key = key
        self._timeout = timeout
        # That of the commands that name none.
        self.account = "default" if key is None else read_key_file(key).account
        self._wants_trades = wants_trades
        self.trade_count = self._forgotten_trades = self._timestamps = self._clocks = 0

    def check_reachable(self) -> None:
        """An engine that is only slow, or refuses the key, is left for the first frame to find."""
        with Client(self._address, timeout=self._timeout or CONNECT_S, session=False, key=self._key) as client:
            try:
                with suppress(Refusal):
                    client.send(())
            except Unanswered as error:
                if not error.outcome_unknown:
                    raise

    def run(self, batches: Iterator[list[Row]]) -> Iterator[RowResult]:
        unanswered: deque[_Sent] = deque()
        with Client(self._address, timeout=self._timeout or DEFAULT_TIMEOUT_S, key=self._key) as client:
            frames = self._frames(batches, unanswered)
            lines: list[bytes] = []
            try:
                # Trades are fetched from the books' history, which frames sent ahead would push them out of.
                for results in map(client.send, frames) if self._wants_trades else client.pipeline(frames):
                    lines += results.json_lines()
                    if len(lines) == len(unanswered[0].rows) + 2 * len(unanswered[0].symbols):
                        yield self._outcome(client, unanswered.popleft(), lines)
                        lines = []
            except (Unanswered, Refusal) as error:
                rows, symbols = unanswered[0]
                done = lines[len(symbols) :][: len(rows) - 1]
                yield self._outcome(client, _Sent(rows[: len(done)], []), done)
                raise Failure(f"no results from line {rows[len(done)][0]} on: {error}") from None
        if self._forgotten_trades:
            cause = "could not be fetched; the instrument's history may be too short for them"
            raise Failure(f"{self._forgotten_trades:,} trades of stops {cause}")

    def dropped(self) -> str:
        counts = ((self._timestamps, "timestamps"), (self._clocks, "clock commands"))
        what = " and ".join(f"{count:,} {name}" for count, name in counts if count)
        return what and f"{what} (a running engine keeps its own time)"

    def _frames(self, batches: Iterator[list[Row]], unanswered: deque[_Sent]) -> Iterator[Batch]:
        for rows in batches:
            symbols = _books_of(rows)
            unanswered.append(_Sent(rows, symbols))
            marks = [{"op": "trades", "symbol": symbol, "limit": 1} for symbol in symbols]
            commands = [self._without_time(fields) for _, fields in rows]
            yield from batches_of([*marks, *commands, *marks], MAX_STREAM_BATCH)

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

    def _outcome(self, client: Client, sent: _Sent, lines: list[bytes]) -> RowResult:
        end = len(sent.symbols) + len(sent.rows)
        results = lines[len(sent.symbols) : end]
        trades = []
        for index, result in enumerate(results):
            if result == _CLOCK_RESULT:
                results[index] = b'{"ok":true,"dropped":true}'
            elif b'"trades":[{' in result and op_of(sent.rows[index][1]) in _TRADING_OPS:
                traded = _decode_traded(result)
                trades += [trade for part in (traded, *traded.legs) for trade in part.trades]
        told: defaultdict[str, set[int]] = defaultdict(set)
        for trade in trades:
            told[trade["symbol"]].add(trade["trade_seq"])
        self.trade_count += len(trades)
        of_stops = {}
        for symbol, before, after in zip(sent.symbols, lines, lines[end:], strict=False):
            untold = [seq for seq in _seqs_between(before, after) if seq not in told[symbol]]
            self.trade_count += len(untold)
            if untold and self._wants_trades:
                of_stops[symbol] = self._fetch(client, symbol, untold)
        return RowResult(sent.rows, results, list(_merged(trades, of_stops)))

    def _fetch(self, client: Client, symbol: str, seqs: list[int]) -> deque[Fields]:
        query = {"op": "trades", "symbol": symbol, "after_seq": seqs[0] - 1, "limit": seqs[-1] - seqs[0] + 1}
        kept = {}
        with suppress(Unanswered, Refusal):
            kept = {trade["trade_seq"]: trade for trade in _decode_traded(client.execute_json(query)).trades}
        found = deque(kept[seq] for seq in seqs if seq in kept)
        self._forgotten_trades += len(seqs) - len(found)
        return found


def _books_of(rows: list[Row]) -> list[str]:
    names = set()
    for _, fields in rows:
        if isinstance(fields, dict) and op_of(fields) in _TRADING_OPS:
            legs = fields.get("legs")
            for part in legs if isinstance(legs, list) else (fields,):
                if isinstance(part, dict):
                    names.add(str(part.get("symbol") or str(part.get("order_id")).rpartition(":")[0]))
    symbols = set()
    for name in names:
        with suppress(Refusal):  # The engine names what is wrong with it.
            symbols.add(read_symbol("symbol", name))
    return sorted(symbols)


def _seqs_between(*marks: bytes) -> range:
    answers = list(map(_decode_traded, marks))
    before, after = (answer.trades[0]["trade_seq"] if answer.trades else 0 for answer in answers)
    return range(before + 1, after + 1) if all(answer.ok for answer in answers) else range(0)


def _merged(trades: list[Fields], others: dict[str, deque[Fields]]) -> Iterator[Fields]:
    """Each book's trades in the order that they happened."""
    for trade in trades:
        earlier = others.get(trade["symbol"])
        while earlier and earlier[0]["trade_seq"] < trade["trade_seq"]:
            yield earlier.popleft()
        yield trade
    for later in others.values():
        yield from later
