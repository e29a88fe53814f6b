"""Several orders in one request, which go to the engine as one frame."""

import asyncio
from collections.abc import Awaitable
from typing import Any

from ...protocol.commands.fields import choice
from ...protocol.refusal import Refusal, excerpt, invalid
from ...protocol.roles import TRADING_OPS
from .limits import MAX_BATCH_ORDERS

BATCH = "batch"
_read_op = choice(TRADING_OPS)
_FRAME_REFUSALS = tuple(b'{"ok":false,"code":"%b"' % code for code in (b"rate_limited", b"overloaded"))


def read_batch(fields: dict[str, Any]) -> list[object]:
    """Its commands. Only their ops are checked here, so that a bad order fails alone."""
    for name in sorted(fields.keys() - {"op", "orders"}):
        raise invalid(f"unknown field {excerpt(name)} for a batch, which takes only orders")
    orders = fields.get("orders")
    if not isinstance(orders, list) or not orders:
        raise invalid(f"orders must be a list of 1 to {MAX_BATCH_ORDERS} orders")
    if len(orders) > MAX_BATCH_ORDERS:
        raise Refusal("too_large", f"a batch has at most {MAX_BATCH_ORDERS} orders, not {len(orders)}")
    return [_with_op(index, each) if isinstance(each, dict) else each for index, each in enumerate(orders)]


def _with_op(index: int, order: dict[str, Any]) -> dict[str, Any]:
    return order | {"op": "new" if order.get("op") is None else _read_op(f"orders[{index}].op", order["op"])}


def batch_result(results: Awaitable[list[bytes]]) -> asyncio.Future[bytes]:
    return asyncio.create_task(_joined(results))


async def _joined(pending: Awaitable[list[bytes]]) -> bytes:
    results = await pending
    # A frame that the engine turned away whole is one refusal, so that its sender backs off.
    if all(result.startswith(_FRAME_REFUSALS) for result in results):
        return results[0]
    return b'{"ok":true,"results":[%b]}' % b",".join(results)
