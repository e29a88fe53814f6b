"""What each role may do. docs/access.md has the same table."""

from typing import Literal

import msgspec

from .commands.command import Command
from .refusal import Refusal, excerpt

Role = Literal["trader", "operator", "read-only"]
# The role of the engine's own adapters when they act for nobody. No key has it.
OBSERVER = "observer"

MARKET_DATA_OPS = frozenset({"book", "trades", "symbols", "candles", "ticker"})
TRADING_OPS = ("new", "oco", "cancel", "reduce", "modify", "cancel_all", "multi")
_PUBLIC = MARKET_DATA_OPS | {"status"}
_QUERIES = _PUBLIC | {"order", "orders", "position", "watch", "fills", "order_history", "balances"}
# An op that is not listed here is for operators only.
_OPS = {
    "trader": _QUERIES.union(TRADING_OPS),
    "read-only": _QUERIES,
    OBSERVER: _PUBLIC | {"stats"},
}


class Grant(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What a frame's key allows. A frame with no grant came through a keyless endpoint, and may do anything."""

    key_id: str
    account: bytes
    role: str
    # Commands a second.
    rate_limit: int | None = None

    @property
    def is_confined(self) -> bool:
        """Whether it is held to its own account and its role's ops."""
        return self.role != "operator"

    @property
    def may_trade(self) -> bool:
        return self.role in ("trader", "operator")

    @property
    def sees_processes(self) -> bool:
        return self.role in ("operator", OBSERVER)

    def check(self, command: Command) -> None:
        if not self.is_confined:
            return
        if command.op not in _OPS[self.role]:
            needed = "a trader or operator" if command.op in _OPS["trader"] else "an operator"
            raise Refusal("forbidden", f"op {command.op} needs {needed} key, and this key's role is {self.role}")
        if command.all_accounts:
            raise Refusal("forbidden", f"all_accounts needs an operator key, and this key's role is {self.role}")
        if command.account is not None and command.account.encode() != self.account:
            own, other = excerpt(self.account.decode()), excerpt(command.account)
            raise Refusal("forbidden", f"this key is for account {own}, and cannot act for account {other}")


def account_for(grant: Grant | None) -> bytes:
    """The account of the commands that name none."""
    return b"default" if grant is None else grant.account
