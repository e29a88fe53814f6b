"""Sorts a batch's commands into sections by symbol, and remembers the order that they came in."""

from functools import lru_cache, partial

from .. import codes, intrinsics
from ..buffer import Buffer
from ..commands.fields import read_symbol
from ..commands.record import CommandRecord
from ..refusal import Refusal
from .section import SectionWriter

# A record names its account by a 16-bit text number.
_MAX_TEXTS = 65_000
# A row is a command's record, then the number of its section's next row.
_ROW_SIZE = 40
_NO_ROW = -1
read_known_symbol = lru_cache(maxsize=1 << 14)(partial(read_symbol, "symbol"))


class DraftSection:
    """A section that is still being added to."""

    def __init__(self, symbol: str, index: int) -> None:
        self.symbol = symbol
        self.index = index
        self.commands = 0
        # No fewer than its texts, and the account that it named last.
        self.texts = 0
        self.account: bytes | None = None
        self.first_row = self.last_row = _NO_ROW


class FrameBuilder:
    def __init__(self) -> None:
        self.drafts: list[DraftSection] = []
        self.count = 0
        self.record = CommandRecord()
        self._open: dict[str, DraftSection] = {}
        self._order = Buffer()
        self._rows = Buffer()
        # Each row's account, and its text id or JSON.
        self._texts: list[bytes | None] = []
        self._writer = SectionWriter(codes.COMMAND_SIZE)

    def clear(self) -> None:
        self.drafts, self._open, self._texts = [], {}, []
        self.count = self._order.size = self._rows.size = 0

    def add_fields(self, fields: object) -> bool:
        """Add the command if it fits a record and is valid."""
        return type(fields) is dict and self.record.fill(fields) and self.add_record()

    def add_record(self) -> bool:
        """Add the command that `record` holds, unless its symbol is wrong."""
        try:
            draft = self.draft_for(self.record.symbol or "?")
        except Refusal:
            return False
        self.put_record(draft)
        return True

    def draft_for(self, symbol: str) -> DraftSection:
        """The section that takes the next command, which is for this symbol, or "" for none."""
        draft = self._open.get(symbol)
        if draft is None and symbol and (known := read_known_symbol(symbol)) != symbol:
            return self.draft_for(known)
        if draft is None or not self.has_room(draft):
            draft = self._open[symbol] = self.new_draft(symbol)
        return draft

    def new_draft(self, symbol: str) -> DraftSection:
        draft = DraftSection(symbol, len(self.drafts))
        self.drafts.append(draft)
        return draft

    def draft_alone(self) -> DraftSection:
        """A section for one command that reaches past one book. No later command is sorted ahead of it."""
        self._open = {}
        return self.new_draft("")

    def has_room(self, draft: DraftSection) -> bool:
        return draft.texts < _MAX_TEXTS

    def put_record(self, draft: DraftSection) -> None:
        record = self.record
        if record.has_links:
            first = record.stop_identity if record.is_pair() else record.take_profit
            second = record.stop_limit if record.is_pair() else record.stop_loss
            self._put_row(draft, record.links_head(), first, second, record.min_fill, None, record.stop_text_id())
        if record.has_terms:
            self._put_row(draft, record.terms_head(), record.expire_at, record.amount, record.display, None, None)
        name = record.text_id()
        self._put_row(draft, record.head(), record.identity, record.price, record.quantity, record.account, name)
        self._count(draft)

    def put_text(self, draft: DraftSection, op: int, text: bytes) -> None:
        self._put_row(draft, op, 0, 0, 0, None, text)
        self._count(draft)

    def run(self, first: int, stop: int) -> bytes:
        """The sections from `first` up to `stop`."""
        for index in range(first, stop):
            self._write(self.drafts[index])
        return self._writer.take()

    def order(self) -> bytes:
        """Each command's section, as 32-bit numbers. Empty when there is only one."""
        return intrinsics.between(b"", self._order.data, self._order.size if len(self.drafts) > 1 else 0, b"")

    def _count(self, draft: DraftSection) -> None:
        at = self._order.reserve(8)
        intrinsics.store(self._order.data, at, draft.index)
        self._order.size -= 4
        draft.commands += 1
        self.count += 1

    def _put_row(
        self,
        draft: DraftSection,
        head: int,
        identity: int,
        price: int,
        quantity: int,
        account: bytes | None,
        text: bytes | None,
    ) -> None:
        at = self._rows.reserve(_ROW_SIZE)
        intrinsics.store_four(self._rows.data, at, head, identity, price, quantity)
        if draft.last_row == _NO_ROW:
            draft.first_row = at
        else:
            intrinsics.store(self._rows.data, draft.last_row + codes.COMMAND_SIZE, at)
        intrinsics.store(self._rows.data, at + codes.COMMAND_SIZE, _NO_ROW)
        draft.last_row = at
        self._texts.append(account)
        self._texts.append(text)
        draft.texts += text is not None
        if account is not None and account != draft.account:
            draft.account = account
            draft.texts += 1

    def _write(self, draft: DraftSection) -> None:
        writer, rows = self._writer, self._rows.data
        writer.begin(draft.symbol)
        numbers: dict[bytes, int] | None = {} if draft.commands > 1 and draft.account is not None else None
        at = draft.first_row
        while at != _NO_ROW:
            head, identity = intrinsics.peek(rows, at), intrinsics.peek(rows, at + codes.COMMAND_ID)
            account, text = self._texts[at // _ROW_SIZE * 2], self._texts[at // _ROW_SIZE * 2 + 1]
            if account is not None:
                number = 0 if numbers is None else numbers.get(account, 0)
                if not number:
                    number = writer.add_text(account)
                    if numbers is not None:
                        numbers[account] = number
                head |= intrinsics.at_byte(number, codes.COMMAND_ACCOUNT)
            if text is not None:
                identity = writer.add_text(text)
            price = intrinsics.peek(rows, at + codes.COMMAND_PRICE)
            writer.add_command(head, identity, price, intrinsics.peek(rows, at + codes.COMMAND_QUANTITY))
            at = intrinsics.peek(rows, at + codes.COMMAND_SIZE)
        writer.end()


def weave(head: bytes, order: bytes, lines: bytes, between: int, tail: bytes) -> bytes:
    """Sections of results as JSON, put back in the order of their commands with this byte between them."""
    starts, ends = Buffer(), Buffer()
    at = 0
    while at <= len(lines):
        starts.put_word(at)
        at = intrinsics.find_byte(lines, codes.END_OF_LINES, at, len(lines)) + 1
        ends.put_word(at - 1)
    out = Buffer(len(lines) + 1)
    for index in range(0, len(order), 4):
        place = 8 * (order[index] | order[index + 1] << 8 | order[index + 2] << 16)
        start = intrinsics.peek(starts.data, place)
        at = intrinsics.find_byte(lines, codes.END_OF_LINE, start, intrinsics.peek(ends.data, place))
        out.put_range(lines, start, at)
        out.put_byte(between)
        intrinsics.store(starts.data, place, at + 1)
    out.size -= out.size > 0
    return out.take_between(head, tail)
