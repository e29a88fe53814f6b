"""The record of the books that were taken out of service because a journal entry crashed their shard.

The journal is never rewritten. An outage says which of its sections were refused instead of run, so that every replay
passes over the same ones.
"""

import msgspec
from msgspec.structs import asdict

from ..protocol.packed.section import pick_sections, symbols_in
from ..protocol.refusal import Refusal, invalid
from .disk import Disk, decoded, read_small, write_small

_NAME, _KIND = "state/outages", b"outages"


class Outage(msgspec.Struct):
    """Stored: a new field needs a default."""

    # The entry, and the part and book in it.
    position: int
    part: int
    symbol: str
    timestamp: int
    account: str
    cause: str
    # The book's first commands as JSON, and how many it has.
    commands: list[str]
    count: int
    # The book's group, which shares its fate since one order can reach them all.
    symbols: list[str]
    # For those of them that had already run this part or a later one: the position and part of their last.
    ahead: dict[str, tuple[int, int]]
    # When an operator set the entry aside.
    set_aside_at: int | None = None
    # The last entry before the books were back in service.
    until: int | None = None

    def covers(self, symbol: str, position: int, part: int) -> bool:
        if symbol not in self.symbols or (position, part) <= self.ahead.get(symbol, (0, 0)):
            return False
        return (position, part) >= (self.position, self.part) and (self.until is None or position <= self.until)


_decode = msgspec.msgpack.Decoder(list[Outage]).decode


class Outages:
    def __init__(self, records: list[Outage] | None = None) -> None:
        self.records = records or []
        self._index()

    @classmethod
    def read(cls, disk: Disk) -> "Outages":
        if _NAME not in disk.names("state"):
            return cls()
        return cls(decoded(_decode, read_small(disk, _NAME, _KIND), disk.path(_NAME)))

    def write(self, disk: Disk) -> None:
        """Store the records, after any change to them."""
        if self.records:
            write_small(disk, _NAME, _KIND, msgspec.msgpack.encode(self.records))
        self._index()

    def covering(self, symbol: str, position: int, part: int) -> Outage | None:
        """The outage that keeps this part from this book, if any."""
        for outage in self.of_symbol.get(symbol, ()):
            if outage.covers(symbol, position, part):
                return outage
        return None

    def uncovered(self, run: bytes, position: int, part: int) -> bytes:
        """The sections of a run that were not refused."""
        if not self.of_symbol:
            return run
        symbols = enumerate(symbols_in(run))
        return pick_sections(run, [place for place, symbol in symbols if not self.covering(symbol, position, part)])

    def show(self, symbol: str | None) -> dict[str, object]:
        """The result of the op `repair`, for all books or one."""
        return _result([each for each in self.records if symbol in (None, *each.symbols)])

    def set_aside(self, symbol: str | None, timestamp: int) -> dict[str, object]:
        """Note an operator's decision. The scheduler then puts the books back."""
        outages = [each for each in self.records if symbol in (None, *each.symbols) and each.set_aside_at is None]
        if not outages:
            raise invalid(f"{symbol or 'every book'} is in service, so there is no entry to set aside")
        for outage in outages:
            outage.set_aside_at = timestamp
        return _result(outages)

    def _index(self) -> None:
        self.of_symbol: dict[str, list[Outage]] = {}
        # The books that are out of service now.
        self.current: dict[str, Outage] = {}
        for outage in self.records:
            for symbol in outage.symbols:
                self.of_symbol.setdefault(symbol, []).append(outage)
                if outage.until is None:
                    self.current[symbol] = outage


def _result(outages: list[Outage]) -> dict[str, object]:
    shown = [asdict(each) | {"commands": list(map(msgspec.json.decode, each.commands))} for each in outages]
    return {"outages": [{name: each[name] for name in each if name not in ("part", "ahead")} for each in shown]}


def out_of_service(symbol: str, outage: Outage) -> Refusal:
    cause = f"entry {outage.position} of the journal crashed book {outage.symbol}"
    return Refusal("out_of_service", f"{symbol} is out of service until an operator repairs it: {cause}")
