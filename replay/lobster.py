"""Replays LOBSTER's messages as commands, and checks the engine's executions against the exchange's."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from datetime import datetime

import msgspec

from ..protocol.refusal import Refusal
from ..runtime.errors import Failure
from .header import HEADER_LINES
from .lobster_messages import CANCEL, EXECUTE, NEW, NOT_REPLAYED, REDUCE, LobsterMessage, find_layout
from .rows import Options, Rows
from .source import Source
from .times import find_timezone

_INCOMPLETE = "messages of incomplete orders"

_NAME = re.compile(r"([A-Za-z0-9.]{1,32})_([0-9]{4}-[0-9]{2}-[0-9]{2})_")


class _Placed(msgspec.Struct):
    order_id: str


class _Fill(msgspec.Struct):
    maker_order_id: str
    quantity: str


class _Outcome(msgspec.Struct):
    order: _Placed | None = None
    trades: list[_Fill] = []


_decode_outcome = msgspec.json.Decoder(_Outcome).decode


class Lobster:
    """A file shows only the top levels, so some orders come or go unseen. Left in, they would poison the book.

    The file is therefore read twice: first to find the orders whose sizes do not add up, then to replay the rest.
    """

    def __init__(self, source: Source, options: Options) -> None:
        found = find_layout(source.head(HEADER_LINES), options)
        if found is None:
            columns = "time, type, order id, size, price, direction"
            raise Failure(f"{source.label} does not start with LOBSTER messages: {columns}")
        self._layout, self._lines_above = found
        self._source = source
        named = _NAME.match(source.name)
        self._symbol = options.symbol or (named[1] if named else "LOBSTER")
        self._midnight = _midnight(named[2], options) if named else 0
        self._skipped: Counter[str] = Counter()
        self._executions = self._same_maker = 0
        # For each row that awaits its result: the message, and whether it is its order's last.
        self._sent: deque[tuple[LobsterMessage | None, bool]] = deque()
        self._order_ids: dict[int, str] = {}

    def rows(self) -> Rows:
        self._source.make_rewindable()
        incomplete: dict[int, int] = {}
        for _, message in self._messages():
            if isinstance(message, LobsterMessage) and message.kind <= EXECUTE:
                _count(incomplete, message)
        self._source.rewind()
        resting: dict[int, int] = {}
        for line, message in self._messages():
            if isinstance(message, Refusal):
                self._sent.append((None, False))
                yield line, message
            elif message.kind > EXECUTE or message.order in incomplete:
                self._skipped[NOT_REPLAYED.get(message.kind, _INCOMPLETE)] += 1
            else:
                _count(resting, message)
                self._sent.append((message, message.order not in resting))
                yield line, self._command(message)

    def check(self, results: list[bytes]) -> None:
        """Take the next results, in the order of the rows."""
        for result in results:
            message, is_last = self._sent.popleft()
            if message is None:
                continue
            if message.kind == NEW and (order := _decode_outcome(result).order):
                self._order_ids[message.order] = order.order_id
            elif message.kind == EXECUTE:
                expected = _Fill(self._order_ids.get(message.order, ""), str(message.size))
                self._executions += 1
                self._same_maker += _decode_outcome(result).trades == [expected]
            if is_last:
                self._order_ids.pop(message.order, None)

    def summary(self) -> list[tuple[str, str]]:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in self._skipped.most_common())
        share = f" ({self._same_maker / self._executions:.2%})" if self._executions else ""
        return [
            ("skipped", f"{self._skipped.total():,} ({causes})" if causes else "0"),
            ("same maker", f"{self._same_maker:,} of {self._executions:,} executions{share}"),
        ]

    def _messages(self) -> Iterator[tuple[int, LobsterMessage | Refusal]]:
        blank = f' \t"{self._layout.separator}'
        for number, line in enumerate(self._source.lines(), 1):
            if number > self._lines_above and line.strip(blank):
                try:
                    yield number, self._layout.read(line)
                except Refusal as refusal:
                    yield number, refusal

    def _command(self, message: LobsterMessage) -> dict[str, object]:
        fields: dict[str, object] = {"symbol": self._symbol, "timestamp": self._midnight + message.microseconds}
        if message.kind == CANCEL:
            return fields | {"op": "cancel", "client_order_id": message.order}
        if message.kind == REDUCE:
            return fields | {"op": "reduce", "client_order_id": message.order, "quantity": message.size}
        is_buy = (message.direction == 1) == (message.kind == NEW)
        price = f"{message.price // 10_000}.{message.price % 10_000:04}"
        fields |= {"op": "new", "side": "buy" if is_buy else "sell", "quantity": message.size, "price": price}
        return fields | ({"client_order_id": message.order} if message.kind == NEW else {"order_type": "ioc"})


def _count(sizes: dict[int, int], message: LobsterMessage) -> None:
    """Keep each order's size less what has left it, and forget the order when that is nothing."""
    size = sizes.pop(message.order, 0) + (message.size if message.kind == NEW else -message.size)
    if size:
        sizes[message.order] = size


def _midnight(day: str, options: Options) -> int:
    try:
        start = datetime.fromisoformat(day)
    except ValueError:
        raise Failure(f"{day}, in the file's name, is not a date") from None
    return int(start.replace(tzinfo=options.timezone or find_timezone("America/New_York")).timestamp()) * 10**6
