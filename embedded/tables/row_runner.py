"""Runs the rows of a table or a file on a Runner, up to a time, and counts or keeps their results."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgspec

from ...protocol import codes, intrinsics, typed
from ...protocol.commands.record import CommandRecord
from ...protocol.limits import MAX_TIMESTAMP
from ...protocol.results.reader import unknown_id
from ...protocol.tables.writer import FLAG, INTEGER, TEXT, Kind
from ...shard.book.book import Book
from ...shard.book.order import stored_head
from ...shard.book.records import BookOrder
from ..outcome_sink import OutcomeSink
from ..runner import Runner
from .book_rows import STATE_COLUMNS, BookRows

_RESULT_ORDER_COLUMNS: dict[str, Kind] = dict.fromkeys(("order_id", "client_order_id", "symbol"), TEXT) | STATE_COLUMNS
RESULT_COLUMNS: dict[str, Kind] = (
    {"ok": FLAG, "code": TEXT, "message": TEXT} | _RESULT_ORDER_COLUMNS | {"trades": INTEGER, "json": TEXT}
)


class RowRunner(OutcomeSink):
    """The caller holds the Runner's lock. A row's time is -1 if it has none."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.record = self.runner._record
        # A row with a later time waits, and `next_time` is then that time.
        self.until = MAX_TIMESTAMP
        self.next_time = -1
        self.is_waiting = False
        self.commands = self.line = self.unknown_orders = 0
        # Each refusal's line, code and message go here, but for those that `unknown_orders` counts.
        self.on_refusal: Callable[[int, str, str], None] | None = None
        # What listeners raised. No later row is due until the caller has seen to it.
        self.listener_errors: list[Exception] | None = None
        # At most one of these keeps the results.
        self.json_results: list[bytes] | None = None
        self.result_rows: BookRows | None = None
        # For an engine elsewhere: each command's line and fields, and the maker that the exchange gave it, if any.
        self.forwarded: list[tuple[int, object, str | None]] | None = None

    def takes_records(self) -> bool:
        return not self.runner._has_validators and self.forwarded is None

    def is_due(self, time: int) -> bool:
        self.is_waiting = max(time, 0) > self.until
        self.next_time = time
        return not self.is_waiting

    def begin_row(self, line: int) -> None:
        self.line = self.runner.recorder.line = line

    def end_row(self) -> None:
        """Listeners may call the engine, so they wait until here."""
        self.runner.recorder.line = 0
        if not self.runner.listeners.is_empty and not self.runner.listeners.is_held:
            self.runner._close()
            if self.runner.listeners.waiting and (errors := self.runner.listeners.deliver()):
                self.listener_errors, self.until = errors, -1

    def run_row(self, line: int, fields: object) -> bool:
        """A row that is a command's fields, or a Refusal. False if it is not due yet."""
        time = fields.get("timestamp") if type(fields) is dict else None
        if not self.is_due(time if type(time) is int and 0 <= time <= MAX_TIMESTAMP else -1):
            return False
        if self.forwarded is not None:
            self.forwarded.append((line, fields, None))
            return True
        self.begin_row(line)
        self.run_fields(fields)
        self.end_row()
        return True

    def run_fields(self, fields: object) -> None:
        self.commands += 1
        self._put_json(self.runner._run(fields, True))

    def run_record(self, time: int) -> bool:
        """False, with nothing done, if the record needs the parser."""
        wants_json = self.json_results is not None or (self.result_rows is not None and self.record.is_pair())
        outcome = self.runner.run_record(time, None if wants_json else self)
        if outcome is None:
            return False
        self.commands += 1
        if outcome is not self:
            self._put_json(outcome)
        return True

    def put_order(self, book: Book, order: BookOrder, traded: int) -> None:
        rows = self.result_rows
        if rows is not None:
            rows.use(book)
            rows.out.flag(True)
            rows.out.blank(2)
            rows.out.numbered(rows._order_prefix, order.number)
            rows.put_client_id(book, order)
            rows.out.word(rows._symbol)
            rows.put_state(book, stored_head(order), order.price, order.filled + order.remaining, order.filled)
            rows.out.integer(book.log.trades.last - traded)
            rows.out.blank(1)
            rows.out.end_row()

    def put_unknown(self, book: Book, record: CommandRecord) -> None:
        self.unknown_orders += 1
        rows = self.result_rows
        if rows is not None and record.flags & codes.ID_KIND == codes.NUMERIC_ID:
            code, before, after = _unknown_number(book.symbol)
            rows.out.flag(False)
            rows.out.word(code)
            rows.out.quoting(before, record.identity, after)
            rows.out.blank(len(RESULT_COLUMNS) - 3)
            rows.out.end_row()
        elif rows is not None:
            refusal = unknown_id(book.symbol, record.flags & codes.ID_KIND, record.identity, record.text_id())
            self._put_refusal(rows, refusal.code, refusal.message)

    def _put_json(self, result: bytes) -> None:
        if self.json_results is not None:
            self.json_results.append(result)
        if intrinsics.has_at(result, 0, b'{"ok":false'):
            refused = msgspec.json.decode(result)
            if self.result_rows is not None:
                self._put_refusal(self.result_rows, refused["code"], refused["message"])
            if self.on_refusal is not None:
                self.on_refusal(self.line, refused["code"], refused["message"])
        elif self.result_rows is not None:
            self._put_decoded(self.result_rows, result)

    def _put_refusal(self, rows: BookRows, code: Any, message: Any) -> None:
        rows.out.flag(False)
        rows.out.value(code)
        rows.out.value(message)
        rows.out.blank(len(RESULT_COLUMNS) - 3)
        rows.out.end_row()

    def _put_decoded(self, rows: BookRows, result: bytes) -> None:
        """A result that is not one order's has no columns of its own, and is kept whole."""
        decoded = typed.decode_result(result)
        rows.out.flag(True)
        rows.out.blank(2)
        for name in _RESULT_ORDER_COLUMNS:
            rows.out.value(getattr(decoded.order, name, None))
        rows.out.value(None if decoded.order is None else len(decoded.trades))
        rows.out.text(result if decoded.order is None else b"")
        rows.out.end_row()


@lru_cache(maxsize=1024)
def _unknown_number(symbol: str) -> tuple[bytes, bytes, bytes]:
    """The refusal's code, and its message on either side of the id. Real flows have many cancels that come too late."""
    refusal = unknown_id(symbol, codes.NUMERIC_ID, 1, None)
    before, _, after = refusal.message.encode().partition(b"1")
    return refusal.code.encode(), before, after
