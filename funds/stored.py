"""A clearinghouse's state as bytes, in pieces that are each quick to write."""

from collections.abc import Iterable, Iterator

import msgspec

from .clearinghouse import AccountChange, Clearinghouse

_ROWS_A_PIECE = 2000


class _Piece(msgspec.Struct, omit_defaults=True):
    """Snapshots store these. Money is in hexadecimal."""

    # The account, the asset, the total, what is held, and whether it collects fees.
    balances: list[tuple[bytes, str, str, str, bool]] = []
    transfers: list[AccountChange] = []
    suspended: list[bytes] = []
    supply: dict[str, str] = {}


_decode_piece = msgspec.msgpack.Decoder(_Piece).decode


class FrozenAccounts:
    """A copy of the state as it stands. What entries before it still settle must be added to `late`."""

    def __init__(self, clearinghouse: Clearinghouse) -> None:
        self.late: list[tuple[int, int, int]] = []
        self._balances = balances = clearinghouse.balances
        self._totals, self._holds = balances.totals[:], balances.holds[:]
        self._transfers, self._suspended = list(clearinghouse.transfers), list(clearinghouse.suspended)
        self._supply = {asset: f"{amount:x}" for asset, amount in clearinghouse.supply.items()}

    def pieces(self) -> list[bytes]:
        """It may run on another thread, since a balance's place never changes."""
        for place, total, held in self.late:
            for amounts, amount in ((self._totals, total), (self._holds, held)):
                amounts += [0] * (place + 1 - len(amounts))
                amounts[place] += amount
        self.late.clear()
        return [msgspec.msgpack.encode(piece) for piece in self._split()]

    def _split(self) -> Iterator[_Piece]:
        accounts, assets, collectors = self._balances.accounts, self._balances.assets, self._balances.collectors
        if self._supply:
            yield _Piece(supply=self._supply)
        for start in range(0, len(self._totals), _ROWS_A_PIECE):
            yield _Piece(
                balances=[
                    (accounts[at], assets[at], f"{self._totals[at]:x}", f"{self._holds[at]:x}", at in collectors)
                    for at in range(start, min(start + _ROWS_A_PIECE, len(self._totals)))
                ]
            )
        for start in range(0, len(self._transfers), _ROWS_A_PIECE):
            yield _Piece(transfers=self._transfers[start : start + _ROWS_A_PIECE])
        for start in range(0, len(self._suspended), _ROWS_A_PIECE):
            yield _Piece(suspended=self._suspended[start : start + _ROWS_A_PIECE])


def restore_accounts(pieces: Iterable[bytes]) -> Clearinghouse:
    clearinghouse = Clearinghouse()
    balances = clearinghouse.balances
    for piece in map(_decode_piece, pieces):
        for account, asset, total, held, is_collector in piece.balances:
            place = balances.open(account, asset)
            balances.pay(place, int(total, 16))
            if held != "0":
                balances.hold(place, int(held, 16))
            if is_collector:
                balances.collectors.add(place)
        for transfer in piece.transfers:
            clearinghouse.remember(transfer)
        clearinghouse.suspended.update(piece.suspended)
        clearinghouse.supply.update({asset: int(amount, 16) for asset, amount in piece.supply.items()})
    return clearinghouse
