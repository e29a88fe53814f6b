"""A flow as packed sections, written and checked with no dict and no JSON for any order."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from ...client.batch import BATCH_COMMANDS, batches_of
from ...protocol import codes
from ...protocol.packed.section import HEADER, TEXT_END, sections_in, symbol_of
from ...protocol.results.reader import ResultReader
from ...runtime.errors import Failure
from .flow import Flow, FlowStep, ModelFill

# op, side, order_type, flags, price_scale, quantity_scale, account, id, price, quantity
COMMAND = struct.Struct("<BBBBBBHqqq")
# A fill as the end of its result record has it: price, quantity, maker, taker.
DEAL = struct.Struct("<qqqq")
_KIND_AND_DEAL = struct.Struct(f"<B{codes.RESULT_PRICE - 1}x{DEAL.size}s")

Frame = list[bytes]
ClientIds = Callable[[int], int | bytes]


class Script(NamedTuple):
    """Only `frames` are timed. `check` is given a name and their sections of results, and raises Failure."""

    opening: list[Frame]
    frames: list[Frame]
    commands: int
    check: Callable[[str, Iterable[bytes]], None]


def script_of(flow: Flow, ids: ClientIds = int, batch_commands: int = BATCH_COMMANDS) -> Script:
    """For books that are new. `ids` gives each order's client id from its number."""
    opening = [*packed(flow.settings()), *frames_of(flow.opening, ids, batch_commands)]
    check = partial(check_sections, deals_of(flow.fills, {}), len(flow.steps))
    return Script(opening, frames_of(flow.steps, ids, batch_commands), len(flow.steps), check)


def packed(commands: Iterable[object]) -> list[Frame]:
    return [sections_in(batch._seal(), codes.COMMAND_SIZE) for batch in batches_of(commands, BATCH_COMMANDS)]


def frames_of(steps: Sequence[FlowStep], ids: ClientIds = int, size: int = BATCH_COMMANDS) -> list[Frame]:
    return [_frame(steps[start : start + size], ids) for start in range(0, len(steps), size)]


def _frame(steps: Iterable[FlowStep], ids: ClientIds) -> Frame:
    records: dict[str, list[bytes]] = defaultdict(list)
    texts: dict[str, list[bytes]] = defaultdict(list)
    for symbol, number, side, ticks, quantity in steps:
        id_kind, identity = codes.NUMERIC_ID, ids(number)
        if isinstance(identity, bytes):
            texts[symbol].append(identity + TEXT_END)
            id_kind, identity = codes.TEXT_ID, len(texts[symbol])
        if quantity:
            record = COMMAND.pack(codes.NEW, side, codes.LIMIT, id_kind, 2, 0, 0, identity, ticks, quantity)
        else:
            record = COMMAND.pack(codes.CANCEL, 0, 0, id_kind, codes.ABSENT, codes.ABSENT, 0, identity, 0, 0)
        records[symbol].append(record)
    return [section_of(symbol, each, b"".join(texts[symbol])) for symbol, each in records.items()]


def section_of(symbol: str, records: Sequence[bytes], texts: bytes = b"") -> bytes:
    return b"".join([HEADER.pack(symbol.encode(), len(records), len(texts)), *records, texts])


def result_records(section: bytes) -> memoryview:
    _, count, _ = HEADER.unpack_from(section)
    return memoryview(section)[HEADER.size : HEADER.size + count * codes.RESULT_SIZE]


def deals_of(fills: Iterable[ModelFill], earlier_orders: Mapping[str, int]) -> dict[str, bytearray]:
    """Each book's fills as its results should hold them, if it had numbered `earlier_orders` before the flow."""
    deals: dict[str, bytearray] = defaultdict(bytearray)
    for symbol, maker, taker, ticks, quantity in fills:
        earlier = earlier_orders.get(symbol, 0)
        deals[symbol] += DEAL.pack(ticks, quantity, maker + earlier, taker + earlier)
    return dict(deals)


def check_sections(deals: Mapping[str, bytearray], commands: int, who: str, sections: Iterable[bytes]) -> None:
    found: dict[str, bytearray] = defaultdict(bytearray)
    count, trade = 0, codes.TRADE_RESULT
    for section in sections:
        results, refusals, trades = ResultReader(section).tally()
        if refusals:
            lines = ResultReader(section).json_lines().decode().splitlines()
            refusal = next(line for line in lines if line.startswith('{"ok":false'))
            raise Failure(f"{who} refused a command of the flow, so no figure counts: {refusal}")
        count += results
        if trades:
            records = _KIND_AND_DEAL.iter_unpack(result_records(section))
            found[symbol_of(section)] += b"".join([deal for kind, deal in records if kind == trade])
    if count != commands:
        raise Failure(f"{who} gave {count} results for {commands} commands, so no figure counts")
    for symbol in sorted(found.keys() | deals.keys()):
        if found.get(symbol) != deals.get(symbol):
            raise Failure(f"the fills do not agree, so no figure counts: {who} gave others in {symbol}")
