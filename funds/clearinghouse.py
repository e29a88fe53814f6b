"""The commands for an account: transfers, balances and suspension. It reads no clock and does no I/O."""

from collections import Counter, deque
from collections.abc import Callable
from decimal import Decimal

import msgspec

from ..protocol.commands.command import ORDER_OPS, Command
from ..protocol.commands.record import CommandRecord
from ..protocol.limits import MAX_ASSETS, MAX_BALANCES, MAX_SUSPENDED, MAX_TRANSFERS, TRANSFER_DAYS
from ..protocol.refusal import Refusal, excerpt
from .balances import Balances
from .money import money_text, to_money
from .needs import Needs, no_funds

# What a suspended account may not do.
_TRADING_OPS = ORDER_OPS | {"multi", "cancel_all"}
SUSPENDED = Refusal("suspended", "the account is suspended, and may only query")
_TRANSFER_US = TRANSFER_DAYS * 86_400 * 10**6


class AccountChange(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """An accepted `deposit`, `withdraw`, `suspend` or `resume`. The journal and snapshots store these."""

    op: str
    account: str
    timestamp: int
    transfer_id: str = ""
    asset: str = ""
    amount: Decimal = Decimal(0)
    # The balance that a transfer left, for a repeat's result.
    total: Decimal = Decimal(0)
    held: Decimal = Decimal(0)


class Shortage(Refusal):
    """Its place is that of the balance that falls short."""

    def __init__(self, refusal: Refusal, place: int) -> None:
        super().__init__(refusal.code, refusal.message)
        self.place = place


class Clearinghouse:
    def __init__(self) -> None:
        self.balances = Balances()
        self.suspended: set[bytes] = set()
        # For each asset, its deposits less its withdrawals.
        self.supply: Counter[str] = Counter()
        # Those that are remembered, oldest first.
        self.transfers: deque[AccountChange] = deque()
        self._by_id: dict[str, AccountChange] = {}

    def run(self, command: Command, account: bytes, timestamp: int) -> tuple[bytes, AccountChange | None]:
        """The result, and the change that has been made, if any. For `suspend` the books give the result."""
        if command.op == "balances":
            places = (self.balances.find(account, asset) for asset in sorted(self.balances.places))
            return _ok(balances=[self.describe(place) for place in places if place >= 0]), None
        if command.op in ("suspend", "resume"):
            if command.op == "suspend" and len(self.suspended) >= MAX_SUSPENDED:
                raise Refusal("too_large", f"at most {MAX_SUSPENDED} accounts can be suspended")
            change = AccountChange(command.op, account.decode(), timestamp)
            self.record(change)
            return _ok(), change
        return self._transfer(command, account, timestamp)

    def is_barred(self, command: Command, account: bytes) -> bool:
        return account in self.suspended and command.op in _TRADING_OPS and not command.all_accounts

    def record(self, change: AccountChange) -> None:
        """Make a change, live or in a replay."""
        account = change.account.encode()
        if change.op == "suspend":
            self.suspended.add(account)
        elif change.op == "resume":
            self.suspended.discard(account)
        else:
            amount = signed_amount(change)
            self.balances.pay(self.balances.open(account, change.asset), amount)
            self.supply[change.asset] += amount
            while self._can_forget(change.timestamp):
                del self._by_id[self.transfers.popleft().transfer_id]
            self.remember(change)

    def remember(self, transfer: AccountChange) -> None:
        self.transfers.append(transfer)
        self._by_id[transfer.transfer_id] = transfer

    def describe(self, place: int) -> dict[str, str]:
        balances = self.balances
        return _described(
            balances.accounts[place].decode(), balances.assets[place], balances.totals[place], balances.holds[place]
        )

    def claim_legs(self, command: Command, account: bytes, needs_of: Callable[[str], Needs | None]) -> Counter[int]:
        """What a `multi` holds, by the balances' places. Raises Shortage unless they cover all of it."""
        claims: Counter[int] = Counter()
        record = CommandRecord()
        for index, leg in enumerate(command.legs or ()):
            if (needs := needs_of(str(leg.symbol))) is None:
                continue
            record.fill_parsed(leg)
            needs.claim(record, account, self.balances)
            place, amount = (needs.quote_place, needs.quote) if leg.side == "buy" else (needs.base_place, needs.base)
            if amount > 0:
                claims[place] += amount
                if claims[place] > self.balances.spare(place):
                    refusal = no_funds(needs.asset_of(record.side))
                    raise Shortage(Refusal(refusal.code, f"legs[{index}]: {refusal.message}"), place)
        return claims

    def _transfer(self, command: Command, account: bytes, timestamp: int) -> tuple[bytes, AccountChange | None]:
        assert command.transfer_id is not None and command.asset is not None and command.amount is not None
        asked = AccountChange(
            command.op, account.decode(), timestamp, command.transfer_id, command.asset, command.amount
        )
        first = self._by_id.get(asked.transfer_id)
        if first is not None:
            if (first.op, first.account, first.asset, first.amount) != (
                asked.op,
                asked.account,
                asked.asset,
                asked.amount,
            ):
                raise Refusal(
                    "duplicate_transfer", f"transfer_id {excerpt(first.transfer_id)} was used for another transfer"
                )
            return _result_of(first), None
        balances, amount = self.balances, signed_amount(asked)
        place = balances.find(account, asked.asset)
        if amount < 0 and balances.spare(place) < -amount:
            raise Shortage(no_funds(asked.asset), place)
        self._check_room(asked, place)
        total, held = (0, 0) if place < 0 else (balances.totals[place], balances.holds[place])
        change = msgspec.structs.replace(
            asked, total=Decimal(money_text(total + amount)), held=Decimal(money_text(held))
        )
        self.record(change)
        return _result_of(change), change

    def _check_room(self, transfer: AccountChange, place: int) -> None:
        if len(self.transfers) >= MAX_TRANSFERS and not self._can_forget(transfer.timestamp):
            raise Refusal("too_large", f"the engine takes at most {MAX_TRANSFERS} transfers in {TRANSFER_DAYS} days")
        if transfer.asset not in self.balances.places and len(self.balances.places) >= MAX_ASSETS:
            raise Refusal(
                "too_large", f"asset {transfer.asset}: an engine takes deposits in at most {MAX_ASSETS} assets"
            )
        if place < 0 and len(self.balances.totals) >= MAX_BALANCES:
            raise Refusal("too_large", f"a deposit cannot open a balance while the engine has {MAX_BALANCES}")

    def _can_forget(self, now: int) -> bool:
        return bool(self.transfers) and now - self.transfers[0].timestamp > _TRANSFER_US


def signed_amount(transfer: AccountChange) -> int:
    return to_money(transfer.amount) * (1 if transfer.op == "deposit" else -1)


def _result_of(transfer: AccountChange) -> bytes:
    return _ok(balance=_described(transfer.account, transfer.asset, to_money(transfer.total), to_money(transfer.held)))


def _described(account: str, asset: str, total: int, held: int) -> dict[str, str]:
    amounts = {"total": money_text(total), "held": money_text(held), "available": money_text(total - held)}
    return {"account": account, "asset": asset} | amounts


def _ok(**members: object) -> bytes:
    return msgspec.json.encode({"ok": True, **members})
