"""Decides, in the journal's order, whether each command's account may send it and can pay for it.

A command that is let through has the most that it can need *reserved* until its book has answered. By then the book has
said what it really holds, so the whole reservation is returned, and none can be stranded. Work under way can only raise
what is spare, so a command that is covered never waits.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgspec

from ...funds.clearinghouse import SUSPENDED, AccountChange, Clearinghouse, Shortage
from ...funds.money import decode_movements
from ...funds.needs import Needs, budget_text, no_funds
from ...funds.stored import FrozenAccounts
from ...protocol import codes
from ...protocol.commands.command import ORDER_OPS, QUERY_OPS, Command, decode_command, may_change_holds
from ...protocol.commands.parsed_frame import ANSWERED, FOR_ACCOUNT, FOR_BOOKS, FOR_EVERY_BOOK, ParsedFrame, Part
from ...protocol.commands.record import CommandRecord
from ...protocol.listing import Listing
from ...protocol.packed.section import SectionReader
from ...protocol.refusal import Refusal
from ..routing.split_frame import SectionCursor, SplitFrame

_SUSPENDED = SUSPENDED._as_json()


@lru_cache(maxsize=4096)
def _no_funds(asset: str) -> bytes:
    return no_funds(asset)._as_json()


class Holds:
    def __init__(self, clearinghouse: Clearinghouse, delisted: set[str]) -> None:
        self.clearinghouse = clearinghouse
        self._balances, self._suspended = clearinghouse.balances, clearinghouse.suspended
        self._delisted = delisted
        self._funded: dict[str, Needs] = {}
        # The symbols whose settings may be changing, and the balances of which more may be reserved than is needed.
        # For each, how many commands under way make it so.
        self._unsure: dict[str | int, int] = {}
        # Those of the balances that a command waits for. No more is lent from them, so that the wait ends.
        self._awaited: set[str | int] = set()
        self._record = CommandRecord()
        self._frozen: tuple[int, FrozenAccounts] | None = None
        # Something has been returned since this was last cleared.
        self.has_returned = False
        # Of the step under way. It is behind if earlier commands of its sender may yet free funds.
        self._timestamp = 0
        self._is_behind = self.moves_funds = False
        self._account = b""
        self.changes: list[AccountChange] = []

    def concerns(self, batch: ParsedFrame) -> bool:
        """If not, the frame can pass with no look at its commands."""
        if batch.concerns_funds:
            return True
        if not (self._funded or self._suspended or self._unsure):
            return False
        for part in batch.parts:
            if not part.is_query and (part.kind == FOR_EVERY_BOOK or (part.kind == FOR_BOOKS and self._meets(part))):
                return True
        return False

    def take_step(self, split: SplitFrame, is_behind: bool, timestamp: int) -> None:
        """Take commands until one has to wait."""
        self._is_behind, self._timestamp, self._account = is_behind, timestamp, split.batch.account
        self.moves_funds, self.changes = False, []
        cursor = split.peek()
        while cursor is not None:
            if not (self._take_part(split, cursor) if cursor.section is None else self._take_command(cursor)):
                return
            split.take(cursor)
            cursor = split.peek()

    def settle(self, position: int, movements: bytes, listings: dict[str, Listing] | None) -> None:
        """What a book did for the entry at this position."""
        if movements:
            if self._frozen is not None and position <= self._frozen[0]:
                self._balances.also = self._frozen[1].late
            self._balances.apply(decode_movements(movements))
            self._balances.also = None
        if listings is not None:
            for symbol, listing in listings.items():
                self.note_listing(symbol, listing)

    def note_listing(self, symbol: str, listing: Listing) -> None:
        self._delisted.discard(symbol)
        if listing.is_delisted:
            self._delisted.add(symbol)
        if listing.base_asset is None:
            self._funded.pop(symbol, None)
        else:
            self._funded[symbol] = Needs(listing)

    def release(self, sections: list[Any], places: list[int] | None) -> None:
        """Return what these sections of a part have reserved, or with None all of them."""
        self.has_returned = True
        for reserved in sections if places is None else [sections[place] for place in places]:
            for index in range(0, 0 if reserved is None else len(reserved), 2):
                key, amount = reserved[index], reserved[index + 1]
                if type(key) is int:
                    self._balances.unreserve(key, amount)
                else:
                    self._make_sure(key[0])

    def freeze(self, position: int) -> Callable[[], list[bytes]]:
        """For a snapshot. Call the result once the entries up to this position have finished."""
        self._frozen = position, FrozenAccounts(self.clearinghouse)
        return self._frozen[1].pieces

    def take_changes(self) -> dict[bytes, bytes]:
        """The watched balances that have changed, as JSON, by account."""
        changes: dict[bytes, bytes] = {}
        for place in self._balances.take_changed():
            account, text = self._balances.accounts[place], msgspec.json.encode(self.clearinghouse.describe(place))
            changes[account] = changes[account] + b"," + text if account in changes else text
        return changes

    def _meets(self, part: Part) -> bool:
        if self._suspended or part.others:
            return True
        section = SectionReader(part.data, codes.COMMAND_SIZE)
        while section.step():
            symbol = section.symbol()
            if symbol in self._funded or symbol in self._unsure:
                return True
        return False

    # Each of these is False if the command has to wait.

    def _take_command(self, cursor: SectionCursor) -> bool:
        record, section = self._record, cursor.section
        assert section is not None
        record.read(section, cursor.index, True)
        if record.op <= codes.MODIFY:
            return self._take_order(cursor, section.text(record.account_text) if record.account_text else self._account)
        if record.op != codes.JSON_COMMAND:
            return True
        command = decode_command(section.text(record.identity))
        if command.op in ORDER_OPS:
            record.fill_parsed(command)
            return self._take_order(cursor, self._account_of(command))
        if self._is_suspended(command):
            cursor.decide(codes.REFUSED_COMMAND, _SUSPENDED)
        elif command.legs is not None:
            return self._take_legs(cursor, command)
        elif command.op not in QUERY_OPS:
            is_funded = cursor.symbol in self._funded or cursor.symbol in self._unsure
            if may_change_holds(command) and (is_funded or "base_asset" in (command.settings or ())):
                self._make_unsure(cursor, cursor.symbol)
            if is_funded:
                self._is_behind = self.moves_funds = True
        return True

    def _take_order(self, cursor: SectionCursor, account: bytes) -> bool:
        if self._suspended and account in self._suspended:
            cursor.decide(codes.REFUSED_COMMAND, _SUSPENDED)
            return True
        if self._unsure and cursor.symbol in self._unsure:
            return False
        needs = self._funded.get(cursor.symbol)
        if needs is None:
            return True
        if not needs.claim(self._record, account, self._balances):
            if self._must_wait(needs.quote_place) or self._must_wait(needs.base_place):
                return False
            if needs.is_exact:
                cursor.decide(codes.REFUSED_COMMAND, _no_funds(needs.asset_of(self._record.side)))
                return True
        if not needs.is_exact:
            if self._awaited and (needs.quote_place in self._awaited or needs.base_place in self._awaited):
                return False
            cursor.decide(codes.BUDGET_COMMAND, budget_text(needs.budget(self._balances)))
        self._reserve(cursor, needs.quote_place, needs.quote, needs.is_exact)
        self._reserve(cursor, needs.base_place, needs.base, needs.is_exact)
        self._is_behind = self.moves_funds = True
        return True

    def _take_legs(self, cursor: SectionCursor, command: Command) -> bool:
        if not self._unsure.keys().isdisjoint([str(leg.symbol) for leg in command.legs or ()]):
            return False
        try:
            claims = self.clearinghouse.claim_legs(command, self._account_of(command), self._funded.get)
        except Shortage as shortage:
            if self._must_wait(shortage.place):
                return False
            cursor.decide(codes.REFUSED_COMMAND, shortage._as_json())
            return True
        for place, amount in claims.items():
            self._reserve(cursor, place, amount, True)
            self._is_behind = self.moves_funds = True
        return True

    def _take_part(self, split: SplitFrame, cursor: SectionCursor) -> bool:
        part = split.batch.parts[cursor.part]
        if part.kind != FOR_ACCOUNT and (part.kind != FOR_EVERY_BOOK or part.is_query):
            return True
        command = decode_command(part.data)
        if self._is_suspended(command):
            cursor.answer = split.batch.refused(part, SUSPENDED)
            return True
        # The result shows a balance, which must have all that its sender did before.
        if part.kind == FOR_ACCOUNT and command.op != "resume" and self._is_behind:
            return False
        try:
            result = self._run(command) if part.kind == FOR_ACCOUNT or command.op == "suspend" else b""
        except Refusal as refusal:
            if isinstance(refusal, Shortage) and self._must_wait(refusal.place):
                return False
            cursor.answer = split.batch.refused(part, refusal)
            return True
        if part.kind == FOR_ACCOUNT:
            cursor.answer = Part(ANSWERED, "", split.batch.output("", [result]), 1, is_query=command.op == "balances")
        elif self._funded or self._unsure:
            self._is_behind = self.moves_funds = True
        return True

    def _run(self, command: Command) -> bytes:
        result, change = self.clearinghouse.run(command, self._account_of(command), self._timestamp)
        if change is not None:
            self.changes.append(change)
        return result

    def _account_of(self, command: Command) -> bytes:
        return self._account if command.account is None else command.account.encode()

    def _is_suspended(self, command: Command) -> bool:
        return self.clearinghouse.is_barred(command, self._account_of(command))

    def _must_wait(self, place: int) -> bool:
        """For a balance that falls short. What it has lent to other senders may yet come back."""
        if self._is_behind:
            return True
        if not self._unsure or place not in self._unsure:
            return False
        self._awaited.add(place)
        return True

    def _reserve(self, cursor: SectionCursor, place: int, amount: int, is_exact: bool) -> None:
        if amount > 0:
            self._balances.reserve(place, amount)
            _add_reserved(cursor, place, amount)
            if not is_exact:
                self._make_unsure(cursor, place)

    def _make_unsure(self, cursor: SectionCursor, key: str | int) -> None:
        self._unsure[key] = self._unsure.get(key, 0) + 1
        _add_reserved(cursor, (key,), 0)

    def _make_sure(self, key: str | int) -> None:
        if left := self._unsure.pop(key) - 1:
            self._unsure[key] = left
        else:
            self._awaited.discard(key)


def _add_reserved(cursor: SectionCursor, key: object, amount: int) -> None:
    """A balance's place and an amount; or a key of `_unsure`, in a tuple, and zero."""
    if cursor.reserved is None:
        cursor.reserved = []
    cursor.reserved.append(key)
    cursor.reserved.append(amount)
