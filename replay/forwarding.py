"""Sends the commands of a playback to a running engine, and prints and counts what comes back."""

import sys
from collections import OrderedDict, deque
from collections.abc import Iterator

import msgspec

from ..embedded.tables.trade_rows import TRADE_COLUMNS
from ..runtime.errors import Failure
from .csv_writer import CsvOutput
from .output import ReplayCounts, ReplaySummary
from .playback import Playback
from .remote_engine import RemoteEngine
from .rows import Fields, Row, RowResult, Track

_BATCH_ROWS = 2000
# A trade names its orders by the engine's ids alone, so the file's own are kept for the latest orders.
MAX_KNOWN_ORDERS = 1_000_000


class _Placed(msgspec.Struct):
    order_id: str
    client_order_id: str | None
    status: str


class _Answer(msgspec.Struct):
    ok: bool
    code: str = ""
    message: str = ""
    order: _Placed | None = None
    trades: list[Fields] = []
    legs: "list[_Answer]" = []


_decode_answer = msgspec.json.Decoder(_Answer).decode


class Forwarding:
    """An exchange's messages are also replayed in this process, since their commands depend on the book."""

    def __init__(self, playback: Playback, engine: RemoteEngine, prints_results: bool, prints_trades: bool) -> None:
        self.counts = ReplayCounts()
        self.commands = self._same_maker = 0
        self._playback, self._engine, self._prints_results = playback, engine, prints_results
        self._trades = CsvOutput(tuple(TRADE_COLUMNS)) if prints_trades else None
        self._needs_ids = prints_trades or any(track.flow for track in playback.tracks)
        self._owners: OrderedDict[str, tuple[str | None, object]] = OrderedDict()
        # For each row that awaits its result: its file, and the maker that the exchange gave it, if any.
        self._sent: deque[tuple[Track, str | None]] = deque()
        self._failure: Failure | None = None
        playback.rows.on_refusal = None

    def play(self) -> Iterator[None]:
        for outcome in self._engine.run(self._batches()):
            if self._prints_results and outcome.results:
                sys.stdout.buffer.write(b"\n".join(outcome.results) + b"\n")
            self._count(outcome)
            if self._trades is not None:
                self._trades.write(map(self._with_owners, outcome.trades))
            sys.stdout.flush()
            yield
        if self._failure is not None:
            raise self._failure

    def summary(self) -> ReplaySummary:
        return msgspec.structs.replace(
            self._playback.summary(),
            commands=self.commands,
            refused=dict(self.counts.refusals.most_common()),
            bad_rows=self.counts.bad_rows,
            trades=self._engine.trade_count,
            same_maker=self._same_maker,
        )

    def _batches(self) -> Iterator[list[Row]]:
        """If a file turns out to be damaged, the rows before that still run."""
        forwarded: list[tuple[int, object, str | None]] = []
        self._playback.rows.forwarded = forwarded
        batch: list[Row] = []
        try:
            for track in self._playback.play():
                for line, fields, maker in forwarded:
                    self._sent.append((track, maker))
                    batch.append((line, fields))
                    if len(batch) == _BATCH_ROWS:
                        yield batch
                        batch = []
                forwarded.clear()
                # At the end of a block, asking for more may mean waiting for a pipe.
                if batch and not self._playback.rows.is_waiting:
                    yield batch
                    batch = []
        except Failure as failure:
            self._failure = failure
        if batch:
            yield batch

    def _count(self, outcome: RowResult) -> None:
        self.commands += len(outcome.results)
        for (line, fields), result in zip(outcome.rows, outcome.results, strict=True):
            self.counts.track, maker = self._sent.popleft()
            if result.startswith(b'{"ok":false'):
                answer = _decode_answer(result)
                self.counts.refuse(line, answer.code, answer.message)
            elif self._needs_ids and isinstance(fields, dict):
                answer = _decode_answer(result)
                self._remember(answer, str(fields.get("account") or self._engine.account))
                if maker is not None and answer.order and answer.order.status == "filled":
                    self._same_maker += [
                        self._with_owners(each)["maker_client_order_id"] for each in answer.trades
                    ] == [maker]

    def _remember(self, answer: _Answer, account: str) -> None:
        for part in (answer, *answer.legs):
            if part.order is not None:
                self._owners[part.order.order_id] = part.order.client_order_id, account
                if len(self._owners) > MAX_KNOWN_ORDERS:
                    self._owners.popitem(last=False)

    def _with_owners(self, trade: Fields) -> Fields:
        for role in ("maker", "taker"):
            owner = self._owners.get(trade[f"{role}_order_id"], (None, None))
            trade[f"{role}_client_order_id"], trade[f"{role}_account"] = owner
        return trade
