"""The mixed flow as a venue gets it: on many symbols, from many accounts, and with more than plain orders."""

import random
import uuid
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .flow import RESTING_ORDERS, Flow, FlowStep, Shape, commands_of, mixed_flow
from .stops_flow import stops_flow

Command = dict[str, object]
OrderKey = tuple[str, int]

# In microseconds. It is in the year 2200, so that no order expires during a run.
_FIRST_EXPIRY = 7_260_000_000_000_000
_EXPIRY_SPREAD = 10**9


class Traffic(NamedTuple):
    """A flow, which gives the symbols and the fills, and the commands of its three parts."""

    flow: Flow
    opening: list[Command]
    steps: list[Command]
    closing: list[Command]


def account_name(index: int) -> str:
    return f"account-{index}"


def symbol_names(count: int) -> list[str]:
    return [f"S{index}" for index in range(count)]


def owners_of(flow: Flow, accounts: int) -> dict[OrderKey, str]:
    orders = [step[:2] for step in flow.opening + flow.steps if step.quantity]
    names = [account_name(index) for index in range(accounts)]
    return dict(zip(orders, random.Random(0).choices(names, k=len(orders)), strict=True))


def plain(commands: int, seed: int, symbols: int = 8, resting: int = RESTING_ORDERS, accounts: int = 0) -> Traffic:
    flow = _flow(commands, seed, symbols, resting)
    if not accounts:
        return traffic_of(flow)
    owners = owners_of(flow, accounts)
    return traffic_of(flow, lambda step, command: command.update(account=owners[step[:2]]))


def expiring(commands: int, seed: int) -> Traffic:
    chance = random.Random(seed)

    def amend(step: FlowStep, command: Command) -> None:
        if step.quantity:
            command["expire_at"] = _FIRST_EXPIRY + chance.randrange(_EXPIRY_SPREAD)

    return traffic_of(_flow(commands, seed, 8, RESTING_ORDERS), amend)


def with_icebergs_and_stops(commands: int, seed: int) -> Traffic:
    flow, books = stops_flow(commands, symbol_names(8), seed)

    def amend(step: FlowStep, command: Command) -> None:
        book = books[step.symbol]
        if step.quantity and step.number in book.stops:
            command.update(order_type="stop", trigger_price=command.pop("price"))
        elif step.quantity and step.number in book.displays:
            command["display_quantity"] = book.displays[step.number]

    return traffic_of(flow, amend)


def with_uuids(commands: int, seed: int, symbols: int, resting: int) -> Traffic:
    chance = random.Random(seed)
    ids: dict[OrderKey, str] = {}

    def amend(step: FlowStep, command: Command) -> None:
        if step.quantity:
            ids[step[:2]] = str(uuid.UUID(int=chance.getrandbits(128), version=4))
        command["client_order_id"] = ids[step[:2]]

    return traffic_of(_flow(commands, seed, symbols, resting), amend)


def with_an_account_a_symbol(commands: int, seed: int, symbols: int, resting: int) -> Traffic:
    """Connections race each other, so the fills are known only if no two of them share a book."""
    flow = _flow(commands, seed, symbols, resting)
    owners = {symbol: account_name(index) for index, symbol in enumerate(flow.symbols)}
    return traffic_of(flow, lambda step, command: command.update(account=owners[step.symbol]))


def traffic_of(flow: Flow, amend: Callable[[FlowStep, Command], None] | None = None) -> Traffic:
    def part(steps: Iterable[FlowStep]) -> list[Command]:
        commands = commands_of(steps)
        if amend is not None:
            for step, command in zip(steps, commands, strict=True):
                amend(step, command)
        return commands

    return Traffic(flow, part(flow.opening), part(flow.steps), part(flow.closing))


def _flow(commands: int, seed: int, symbols: int, resting: int) -> Flow:
    return mixed_flow(commands, symbol_names(symbols), seed, Shape(resting))
