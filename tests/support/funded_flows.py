"""Funded commands whose results do not depend on the clock, for tests of the pipeline."""

import random

from reference_flow import FundedFlow
from reference_funds import Ledger

OWN_NAMES = ("symbol", "order_id", "group", "asset", "base_asset", "quote_asset", "transfer_id")


def funded_commands(seed, count, name):
    """Its books, assets and accounts all begin with `name`, and that is one of the accounts."""
    ledger = Ledger()
    flow = FundedFlow(random.Random(seed), ledger.books, is_timeless=True)
    flow.history = 10_000
    commands = []
    for command in (*flow.setup(), *[None] * count):
        command = command or flow.command()
        ledger.transfer(command) if "transfer_id" in command else ledger.run(command)
        commands.append(renamed(command, name))
        if flow.chance(6):
            commands.append({"op": "balances", "account": name})
    return commands


def renamed(command, name):
    command = command | {field: name + command[field] for field in OWN_NAMES if field in command}
    if "account" in command:
        command["account"] = name + command["account"].replace("default", "")
    return command | ({"legs": [renamed(leg, name) for leg in command["legs"]]} if "legs" in command else {})
