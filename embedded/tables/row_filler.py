"""Fills the command record straight from a table's cells.

It holds no rule of its own. What a cell means is asked of its column's `convert`, and remembered, unless the cell is a
plain number, id or time. A row that does not fit the record is left to the caller, who gives it to the parser.
"""

from collections.abc import Callable
from typing import Any

from ...protocol import codes, intrinsics
from ...protocol.commands.record import CommandRecord, numeric_id
from ...protocol.limits import MAX_TEXT_CHARS, MAX_TIMESTAMP
from ...protocol.refusal import Refusal
from ...protocol.tables.cells import Cells
from ...shard.book.hashing import scatter_text
from .row_runner import RowRunner

_MEMO_BITS = 12
_NAMES_OF: dict[str, tuple[str, ...]] = {"op": codes.OPS, "side": codes.SIDES, "order_type": codes.ORDER_TYPES}
# A shorter text may be a mark for a missing value, such as NaN.
_SHORTEST_PLAIN_NAME, _LONGEST_NAME = 5, MAX_TEXT_CHARS


class ColumnPlan:
    """How one column is read. `convert` gives a cell's value, or None to leave the field out, or raises Refusal."""

    def __init__(self, index: int, name: str, convert: Callable[[str], Any]) -> None:
        self.index, self.convert = index, convert
        self.field = codes.FIELDS.index(name) if name in codes.FIELDS else -1
        self.is_time = name == "timestamp" or name == "expire_at"
        self.is_clock = name == "timestamp"
        # Which cells mean just what they say: digits, those with a decimal point too, and names and dates.
        self.has_plain_digits = self.has_plain_points = self.has_plain_texts = True
        # Digits in a column of row numbers mean nothing.
        self.is_row_number = False
        # A number times 10^power is a time, if it then lies in this range.
        self.power, self.earliest, self.latest = 0, 0, MAX_TIMESTAMP
        # A bit for each op whose rows have a cell here that is passed over.
        self.skipped_ops = 0
        self._cells: list[bytes | None] = [None] * (1 << _MEMO_BITS)
        self.values: list[object] = [None] * (1 << _MEMO_BITS)
        self._names = _NAMES_OF.get(name, ())
        # For each slot, the cell as a word, and its code.
        self._block = bytearray(16 << _MEMO_BITS)
        self._memo = intrinsics.span(self._block)

    def remember(self, cells: Cells) -> int:
        """The slot that has the cell's value."""
        if cells.stop == cells.start:
            cells.spell()
        size = cells.stop - cells.start
        # Most cells are so short that a word holds them, with their length.
        key = intrinsics.load_part(cells.data, cells.start, cells.stop) | intrinsics.at_byte(size, 7) if size < 8 else 0
        slot = intrinsics.spread(key or scatter_text(cells.data, cells.start, cells.stop), _MEMO_BITS)
        if not key or intrinsics.peek_one(self._memo, 16 * slot) != key:
            self._learn(cells, slot, key)
        return slot

    def _learn(self, cells: Cells, slot: int, key: int) -> None:
        cell, size = self._cells[slot], cells.stop - cells.start
        if cell is None or len(cell) != size or not intrinsics.has_at(cells.data, cells.start, cell):
            value = self.values[slot] = self.convert(cells.text())
            self._cells[slot] = intrinsics.bytes_at(cells.data, cells.start, cells.stop) if size < 256 else None
            intrinsics.store_one(self._memo, 16 * slot, key)
            intrinsics.store_one(self._memo, 16 * slot + 8, self._names.index(value) if value in self._names else -1)

    def code(self, slot: int) -> int:
        """Of a value that the record knows by its place in a tuple, or else -1."""
        return intrinsics.peek_one(self._memo, 16 * slot + 8)

    def time(self, cells: Cells) -> int:
        """-1 if `convert` must be asked."""
        time = cells.microseconds(self.power) if self.has_plain_digits else -1
        if time >= 0:
            return time if self.earliest <= time <= self.latest else -1
        return cells.moment(self.convert) if self.has_plain_texts else -1


class RowFiller:
    def __init__(self, rows: RowRunner, cells: Cells, plans: list[ColumnPlan], symbol: str | None) -> None:
        """The op's column, if there is one, comes first. `symbol` is that of the rows that name no book."""
        self._rows, self._cells, self._plans, self._symbol = rows, cells, plans, symbol
        self._has_op = bool(plans) and plans[0].field == codes.FIELD_OP
        self._time = -1

    def run(self) -> bool:
        """Run rows until none is at hand, or one is not due. False if it stops at one that needs the parser."""
        rows, cells = self._rows, self._cells
        if not rows.takes_records():
            return False
        was_collecting = intrinsics.pause_collector()
        try:
            while cells.has_row():
                if not cells.load() or not self._fill(rows.record, cells):
                    return False
                if not rows.is_due(self._time):
                    break
                rows.begin_row(cells.line)
                if not rows.run_record(self._time):
                    return False
                cells.advance()
                rows.end_row()
        except Refusal:
            return False
        finally:
            intrinsics.resume_collector(was_collecting)
        return True

    def _fill(self, record: CommandRecord, cells: Cells) -> bool:
        record.clear()
        self._time = -1
        if not self._has_op:
            record.put_code(codes.FIELD_OP, codes.NEW)
        for plan in self._plans:
            if cells.pick(plan.index) and not self._put_cell(record, cells, plan):
                return False
        if record.symbol is None:
            record.symbol = self._symbol
        return True

    def _put_cell(self, record: CommandRecord, cells: Cells, plan: ColumnPlan) -> bool:
        field = plan.field
        if plan.skipped_ops >> record.op & 1:
            if not cells.read_number():
                plan.remember(cells)  # It may be refused.
            return True
        if plan.is_time:
            return self._put_time(record, plan)
        if plan.has_plain_digits:
            if field == codes.FIELD_CLIENT_ORDER_ID:
                number = cells.number if cells.number >= 0 else numeric_id(cells.data, cells.start, cells.stop)
                if number >= 0:
                    return record.put_id(codes.NUMERIC_ID, number)
                if plan.has_plain_texts and _is_plain_name(cells.data, cells.start, cells.stop):
                    return record.put_name(intrinsics.bytes_at(cells.data, cells.start, cells.stop))
            elif field >= 0 and codes.DECIMAL_FIELDS >> field & 1:
                if cells.number >= 0:
                    return record.put_decimal(field, cells.number, 0)
                if cells.read_number() and (plan.has_plain_points or not cells.scale):
                    return record.put_decimal(field, cells.mantissa, cells.scale)
            elif plan.is_row_number and cells.number >= 0:
                return True
        slot = plan.remember(cells)
        if plan.code(slot) >= 0:
            return record.put_code(field, plan.code(slot))
        value = plan.values[slot]
        return value is None or record.take(field, value)

    def _put_time(self, record: CommandRecord, plan: ColumnPlan) -> bool:
        cells = self._cells
        time = plan.time(cells)
        if time < 0:
            value = plan.convert(cells.text())
            if type(value) is not int or not 0 <= value <= MAX_TIMESTAMP:
                return value is None
            time = value
        if not plan.is_clock:
            return record.put_code(plan.field, time)
        self._time = time
        return True


def _is_plain_name(data: bytes, start: int, stop: int) -> bool:
    """It has no space, point, comma or plus sign, by which a spreadsheet's number would show."""
    for at in range(start, stop):
        byte = data[at]
        if not ord("-") <= byte <= ord("z") or byte == ord("."):
            return False
    return _SHORTEST_PLAIN_NAME <= stop - start <= _LONGEST_NAME
