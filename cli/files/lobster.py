"""Reads LOBSTER's message files, and checks the engine's executions against the exchange's."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import compress

import msgspec

from ...protocol.decimals import EXACT, read_decimal
from ...protocol.refusal import Refusal, excerpt, invalid
from ..errors import Failure
from .header import HEADER_LINES, split, squash
from .numbers import Numbers, read_id
from .rows import SEPARATORS, Options, Rows
from .source import TOO_LONG, Source, too_long
from .times import find_timezone

NEW, REDUCE, CANCEL, EXECUTE = 1, 2, 3, 4
_NOT_REPLAYED = {5: "hidden executions", 6: "crosses", 7: "halt markers"}
_INCOMPLETE = "messages of incomplete orders"

_NAME = re.compile(r"([A-Za-z0-9.]{1,32})_([0-9]{4}-[0-9]{2}-[0-9]{2})_")
# A replayed message just as LOBSTER writes it, which one match can check.
_CLEAN = re.compile(r"([0-9]{1,6})\.([0-9]{6})[0-9]*,([1-4]),([0-9]{1,18}),([1-9][0-9]{0,17}),([1-9][0-9]{0,17}),(-?1)")
_IN_ORDER = (0, 1, 2, 3, 4, 5)
# Each column's name, then the others that a header may give it. pandas numbers those that have none.
_COLUMNS = (
    ("time", "timestamp", "seconds", "timesec", "0"),
    ("type", "eventtype", "event", "1"),
    ("id", "orderid", "2"),
    ("size", "quantity", "qty", "shares", "volume", "3"),
    ("price", "4"),
    ("direction", "side", "tradedirection", "5"),
)
_NAMES = [names[0] for names in _COLUMNS]


class Message(msgspec.Struct, gc=False):
    microseconds: int
    kind: int
    order: int
    size: int
    # In ten-thousandths.
    price: int
    # Of the resting order: 1 is a buy, -1 a sell.
    direction: int


class Layout:
    def __init__(self, separator: str, places: tuple[int, ...], width: int, options: Options) -> None:
        """`places` says where each of the six values is, and `width` how many cells a row may have."""
        self.separator = separator
        self._places = places
        self._width = max(width, places[-1] + 2)
        self._may_be_clean = separator == "," and places == _IN_ORDER
        self._numbers = Numbers(options.decimal_mark, separator, ())

    def read(self, line: str) -> Message:
        if self._may_be_clean and (clean := _CLEAN.fullmatch(line)):
            second, fraction, kind, order, size, price, direction = clean.groups()
            return Message(int(second + fraction), int(kind), int(order), int(size), int(price), int(direction))
        if line is TOO_LONG:
            raise too_long()
        cells = split(line, self.separator)
        if len(cells) <= max(self._places) or any(cells[self._width :]):
            raise invalid(f"the row has {len(cells)} cells, but a LOBSTER message has 6 or 7")
        message = Message(*map(self._read_cell, _NAMES, (cells[place] for place in self._places)))
        if not NEW <= message.kind <= max(_NOT_REPLAYED):
            raise invalid(f"column type: {message.kind} is not from 1 to 7")
        if message.kind <= EXECUTE and abs(message.direction) != 1:
            raise invalid(f"column direction: {message.direction} is neither 1 nor -1")
        if message.kind <= EXECUTE and min(message.size, message.price) <= 0:
            raise invalid("size and price must be above zero")
        return message

    def _read_cell(self, name: str, cell: str) -> int:
        try:
            number = read_decimal("it", self._numbers.read(read_id(cell) if name == "id" else cell))
            if name == "time":
                return int(EXACT.scaleb(number, 6))
            if number != int(number):
                raise invalid(f"{excerpt(cell)} is not a whole number")
        except Refusal as refusal:
            raise invalid(f"column {name}: {refusal.message}") from None
        return int(number)


def find_layout(lines: list[str], options: Options) -> tuple[Layout, int] | None:
    """The layout by which one of the lines is a message, and how many lines of title and header there are."""
    for separator in SEPARATORS:
        rows = [split(line, separator) for line in lines]
        is_data = list(map(_is_data, rows))
        if True not in is_data:
            continue
        above = is_data.index(True)
        filled = sorted({place for row in compress(rows, is_data) for place, cell in enumerate(row) if cell})
        layout = Layout(separator, tuple(filled[:6]) if len(filled) >= 6 else _IN_ORDER, 0, options)
        for row in rows[:above]:
            keys = [squash(name) for name in row]
            places = tuple(next((keys.index(name) for name in names if name in keys), -1) for names in _COLUMNS)
            if -1 not in places:
                layout = Layout(separator, places, len(keys), options)
        for line in lines[above:]:
            with suppress(Refusal):
                layout.read(line)
                return layout, above
    return None


def _is_data(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if cell.lstrip("-")[:1].isdigit()]
    return len(numbers) >= 3 and numbers[:6] != [names[-1] for names in _COLUMNS]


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
        self._sent: deque[tuple[Message | None, bool]] = deque()
        self._order_ids: dict[int, str] = {}

    def rows(self) -> Rows:
        self._source.make_rewindable()
        incomplete: dict[int, int] = {}
        for _, message in self._messages():
            if isinstance(message, Message) and message.kind <= EXECUTE:
                _count(incomplete, message)
        self._source.rewind()
        resting: dict[int, int] = {}
        for line, message in self._messages():
            if isinstance(message, Refusal):
                self._sent.append((None, False))
                yield line, message
            elif message.kind > EXECUTE or message.order in incomplete:
                self._skipped[_NOT_REPLAYED.get(message.kind, _INCOMPLETE)] += 1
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

    def _messages(self) -> Iterator[tuple[int, Message | Refusal]]:
        blank = f' \t"{self._layout.separator}'
        for number, line in enumerate(self._source.lines(), 1):
            if number > self._lines_above and line.strip(blank):
                try:
                    yield number, self._layout.read(line)
                except Refusal as refusal:
                    yield number, refusal

    def _command(self, message: Message) -> dict[str, object]:
        fields: dict[str, object] = {"symbol": self._symbol, "timestamp": self._midnight + message.microseconds}
        if message.kind == CANCEL:
            return fields | {"op": "cancel", "client_order_id": message.order}
        if message.kind == REDUCE:
            return fields | {"op": "reduce", "client_order_id": message.order, "quantity": message.size}
        is_buy = (message.direction == 1) == (message.kind == NEW)
        price = f"{message.price // 10_000}.{message.price % 10_000:04}"
        fields |= {"op": "new", "side": "buy" if is_buy else "sell", "quantity": message.size, "price": price}
        return fields | ({"client_order_id": message.order} if message.kind == NEW else {"order_type": "ioc"})


def _count(sizes: dict[int, int], message: Message) -> None:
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
