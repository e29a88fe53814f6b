"""`shardbook send`: commands for a running engine, as JSON or in a few words."""

import os
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from ...client import Client
from ...client.core import DEFAULT_ADDRESS
from ...protocol import codes
from ...protocol.commands.json_text import decode_fields, decode_frame
from ...protocol.refusal import Refusal, excerpt
from ...runtime.errors import Failure
from ..client_options import Connect, KeyPath

_ORDER_FORM = "an order is: buy|sell QUANTITY SYMBOL @ PRICE|market [FIELD=VALUE ...]"


def command(
    words: Annotated[list[str], typer.Argument(metavar="COMMAND", help="Words, JSON, or - for JSON Lines on stdin.")],
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", min=0.001, help="Seconds to wait for a result.")] = 10,
) -> None:
    """Send commands to a running engine.

    Each result is printed as a line of JSON. The exit status is 1 if any is a refusal.

    Examples:
      shardbook send buy 1.5 BTC-USDT @ 50000 client_order_id=a1
      shardbook send sell 1 BTC-USDT @ market
      shardbook send sell 1 POWER @-5
      shardbook send modify BTC-USDT:1 price=50001
      shardbook send cancel BTC-USDT client_order_id=a1
      shardbook send book BTC-USDT depth=5
      shardbook send fills BTC-USDT since=2026-01-05T09:00:00Z
      shardbook send candles BTC-USDT 1m
      shardbook send '{"op":"trades","symbol":"BTC-USDT"}'
    """
    all_accepted = True
    with Client(connect, timeout=timeout, key=key) as client:
        results: Iterable[bytes]
        if words == ["-"]:
            # A line at a time, so that whoever writes the next one can read this one's result first.
            results = (client.execute_json(decode_fields(line)) for line in _lines())
        else:
            results = client.stream_json(read_words(words))
        for result in results:
            all_accepted &= result.startswith(b'{"ok":true')
            sys.stdout.buffer.write(result + b"\n")
            sys.stdout.buffer.flush()
    if not all_accepted:
        raise typer.Exit(1)


def _lines() -> Iterable[bytes]:
    return filter(None, (line.removeprefix(b"\xef\xbb\xbf").strip() for line in sys.stdin.buffer))


def read_words(words: list[str]) -> list[object]:
    if words[0].lstrip().startswith(("{", "[")):
        decoded = decode_frame(os.fsencode(" ".join(words)))
        return decoded if isinstance(decoded, list) else [decoded]
    if len(words) == 1:
        words = words[0].split() or words
    bare = [part for word in words if "=" not in word for part in word.replace("@", " ").split()]
    fields = _order(bare) if bare and bare[0].lower() in codes.SIDES else _other(bare)
    for name, _, text in (word.partition("=") for word in words if "=" in word):
        name = name.replace("-", "_")
        if name in fields:
            raise Failure(f"{excerpt(name)} is given twice")
        fields[name] = _value(name, text)
    return [fields]


def _order(words: list[str]) -> dict[str, object]:
    if len(words) == 5 and words[3].lower() == "at":
        del words[3]
    if len(words) not in (3, 4):
        raise Failure(_ORDER_FORM)
    fields: dict[str, object] = {"op": "new", "side": words[0], "quantity": words[1], "symbol": words[2]}
    for price in words[3:]:
        fields |= {"order_type": "market"} if price.lower() == "market" else {"price": price}
    return fields


def _other(words: list[str]) -> dict[str, object]:
    """The op, then perhaps a symbol or an order id."""
    names = ["op", "order_id" if ":" in "".join(words[1:2]) else "symbol"]
    if words and words[0].lower() == "phase":
        names.append("phase")
    elif words and words[0].lower() == "candles":
        names.append("interval")
    if len(words) > len(names):
        raise Failure(f"{excerpt(words[len(names)])} needs a field's name, as in quantity=2")
    return dict(zip(names, words, strict=False))


def _value(name: str, text: str) -> object:
    """Text, which the engine reads as its field needs, unless it is null, a list or a map."""
    if name in ("account", "client_order_id") or not (text == "null" or text.startswith(("[", "{"))):
        return text
    value = decode_fields(os.fsencode(text))
    if isinstance(value, Refusal):
        raise Failure(f"{excerpt(name)} is not valid JSON")
    return value
