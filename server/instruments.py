"""The `[instruments]` of the settings file: checking them, and getting them to the scheduler."""

import re
from pathlib import Path
from typing import Any

import msgspec

from ..protocol.commands.command import parse
from ..protocol.limits import MAX_SYMBOLS
from ..protocol.refusal import Refusal, excerpt
from ..registry.instrument import Instrument, Instruments
from ..runtime.errors import Failure

_FILE = "instruments"
_FORM = 'write each as a table, such as [instruments."BTC-USDT"]'
# `configure` takes these, but they are no settings.
_NOT_SETTINGS = ("op", "account", "timestamp")


def read_instruments(written: object) -> Instruments:
    """From tables that are named by their symbols, or from a list of tables that each have a `symbol`."""
    if isinstance(written, dict):
        tables = list(written.items())
    elif isinstance(written, list):
        tables = [(None, table) for table in written]
    else:
        raise Failure(f"setting instruments: {_FORM}")
    if len(tables) > MAX_SYMBOLS:
        raise Failure(f"setting instruments: an engine holds at most {MAX_SYMBOLS} books")
    instruments: Instruments = {}
    for number, (name, table) in enumerate(tables, 1):
        try:
            symbol, settings = _read_table(name, table)
        except (Refusal, Failure) as error:
            cause = error.message if isinstance(error, Refusal) else error
            raise Failure(f"instrument {number if name is None else excerpt(name)}: {cause}") from None
        if instruments.setdefault(symbol, settings) is not settings:
            raise Failure(f"instrument {symbol} is given twice")
    return instruments


def _read_table(symbol: str | None, table: object) -> tuple[str, dict[str, str | None]]:
    if not isinstance(table, dict):
        raise Failure(_FORM)
    fields: dict[str, Any] = {} if symbol is None else {"symbol": symbol}
    for written, value in table.items():
        name = re.sub(r"[\s-]", "_", written.strip().lower())
        if name in _NOT_SETTINGS:
            raise Failure(f"{name} is not a setting of an instrument")
        if name in fields:
            raise Failure(f"{name} is given twice")
        fields[name] = value
    try:
        command = parse({"op": "configure", **fields})
    except Refusal as refusal:
        is_split = refusal.message.startswith("unknown field") and any(type(each) is dict for each in table.values())
        raise Failure(f"{refusal.message}{'; a symbol with a dot needs quotes' if is_split else ''}") from None
    settings = command.settings or {}
    Instrument(str(command.symbol), str(command.symbol)).updated(settings)
    if (schedule := fields.get("schedule")) is not None:
        # As written, since its normal form has the zone's offsets too, and no `configure` takes those.
        settings["schedule"] = schedule if isinstance(schedule, str) else msgspec.json.encode(schedule).decode()
    return str(command.symbol), settings


def hand_over(instruments: Instruments, sockets: Path) -> None:
    """There can be more of them than a command line holds."""
    (sockets / _FILE).write_bytes(msgspec.json.encode(instruments))


def handed_over(sockets: Path) -> Instruments:
    return msgspec.json.decode((sockets / _FILE).read_bytes(), type=Instruments)
