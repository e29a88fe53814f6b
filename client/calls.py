"""The single calls, written once for both clients. They only name fields: the engine checks them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, Generic, TypeVar, cast

import msgspec

from ..protocol.typed import Depth, Result, decode_depth, decode_result

Amount = Decimal | str | int | float
ResultT = TypeVar("ResultT")
DepthT = TypeVar("DepthT")
FieldsT = TypeVar("FieldsT")


class Calls(ABC, Generic[ResultT, DepthT, FieldsT]):
    """An order is named by its `order_id`, or by `symbol=` and `client_order_id=`. A refusal raises Refusal."""

    def limit(self, symbol: str, side: str, quantity: Amount, price: Amount, **options: object) -> ResultT:
        return self._result("new", options, symbol=symbol, side=side, quantity=quantity, price=price)

    def market(self, symbol: str, side: str, quantity: Amount | None = None, **options: object) -> ResultT:
        return self._result("new", options, symbol=symbol, side=side, quantity=quantity, order_type="market")

    def oco(
        self, symbol: str, side: str, quantity: Amount, price: Amount, trigger_price: Amount, **options: object
    ) -> ResultT:
        """A limit order and a stop that share one quantity. The result has them as `legs`."""
        fields = {"side": side, "quantity": quantity, "price": price, "trigger_price": trigger_price}
        return self._result("oco", options, symbol=symbol, **fields)

    def cancel(self, order_id: str | None = None, **options: object) -> ResultT:
        return self._result("cancel", options, order_id=order_id)

    def reduce(self, order_id: str | None = None, quantity: Amount | None = None, **options: object) -> ResultT:
        return self._result("reduce", options, order_id=order_id, quantity=quantity)

    def modify(self, order_id: str | None = None, **changes: object) -> ResultT:
        return self._result("modify", changes, order_id=order_id)

    def cancel_all(self, symbol: str | None = None, **options: object) -> ResultT:
        return self._result("cancel_all", options, symbol=symbol)

    def multi(self, legs: Iterable[Mapping[str, object]], **options: object) -> ResultT:
        return self._result("multi", options, legs=[dict(leg) for leg in legs])

    def order(self, order_id: str | None = None, **options: object) -> ResultT:
        return self._result("order", options, order_id=order_id)

    def orders(self, symbol: str | None = None, **options: object) -> ResultT:
        return self._result("orders", options, symbol=symbol)

    def trades(self, symbol: str, **options: object) -> ResultT:
        return self._result("trades", options, symbol=symbol)

    def position(self, symbol: str | None = None, **options: object) -> ResultT:
        return self._result("position", options, symbol=symbol)

    def fills(self, symbol: str | None = None, **options: object) -> ResultT:
        """A page of them. Give the result's `cursor` to get the next, until it is None."""
        return self._result("fills", options, symbol=symbol)

    def order_history(self, symbol: str | None = None, **options: object) -> ResultT:
        """A page of the orders that have ended."""
        return self._result("order_history", options, symbol=symbol)

    def candles(self, symbol: str, interval: str, **options: object) -> ResultT:
        return self._result("candles", options, symbol=symbol, interval=interval)

    def ticker(self, symbol: str | None = None) -> ResultT:
        return self._result("ticker", {}, symbol=symbol)

    def configure(self, symbol: str, **settings: object) -> ResultT:
        """A setting of None goes back to its default."""
        return self.execute({"op": "configure", "symbol": symbol, **settings})

    def phase(self, symbol: str | None, phase: str) -> ResultT:
        """With no symbol, of every book."""
        return self._result("phase", {}, symbol=symbol, phase=phase)

    def delist(self, symbol: str, *, settlement_price: Amount | None = None) -> ResultT:
        return self._result("delist", {}, symbol=symbol, settlement_price=settlement_price)

    def suspend(self, account: str) -> ResultT:
        """Cancel the account's orders, and take no more until `resume`."""
        return self._result("suspend", {}, account=account)

    def resume(self, account: str) -> ResultT:
        return self._result("resume", {}, account=account)

    def deposit(self, account: str, asset: str, amount: Amount, transfer_id: str) -> ResultT:
        """Safe to repeat with the same `transfer_id`."""
        return self._result("deposit", {}, account=account, asset=asset, amount=amount, transfer_id=transfer_id)

    def withdraw(self, account: str, asset: str, amount: Amount, transfer_id: str) -> ResultT:
        """Safe to repeat with the same `transfer_id`."""
        return self._result("withdraw", {}, account=account, asset=asset, amount=amount, transfer_id=transfer_id)

    def balances(self, account: str | None = None) -> ResultT:
        return self._result("balances", {}, account=account)

    def book(self, symbol: str, depth: int = 10) -> DepthT:
        return cast(DepthT, self._call({"op": "book", "symbol": symbol, "depth": depth}, _depth))

    def status(self) -> FieldsT:
        return cast(FieldsT, self._call({"op": "status"}, accepted_fields))

    def stats(self, symbol: str | None = None, *, limit: int | None = None) -> FieldsT:
        return self._fields("stats", symbol=symbol, limit=limit)

    def move(self, symbol: str, shard: int) -> FieldsT:
        """Returns once the book, with the rest of its group, is on that shard."""
        return self._fields("move", symbol=symbol, shard=shard)

    def shards(self, action: str, shard: int | None = None) -> FieldsT:
        """`action` is add, drain or remove."""
        return self._fields("shards", action=action, shard=shard)

    def rebalance(self, *, dry_run: bool = False) -> FieldsT:
        return self._fields("rebalance", dry_run=dry_run)

    def accept_clock(self) -> FieldsT:
        """Set the engine's time to the system clock's, after a step that it would not follow."""
        return self._fields("accept_clock")

    def repair(self, symbol: str | None = None, *, set_aside: bool = False) -> FieldsT:
        """The journal entries that crashed a book. With `set_aside`, their books go back into service without them."""
        return self._fields("repair", symbol=symbol, action="set_aside" if set_aside else None)

    def execute(self, command: Mapping[str, object]) -> ResultT:
        """Any command, as its fields."""
        return cast(ResultT, self._call(dict(command), _accepted))

    def _result(self, op: str, options: dict[str, object], **fields: object) -> ResultT:
        return cast(ResultT, self._call(given({"op": op, **fields, **options}), _accepted))

    def _fields(self, op: str, **fields: object) -> FieldsT:
        return cast(FieldsT, self._call(given({"op": op, **fields}), accepted_fields))

    @abstractmethod
    def _call(self, command: object, decode: Callable[[bytes], object]) -> object: ...


def given(fields: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in fields.items() if value is not None}


def accepted_fields(result: bytes) -> dict[str, Any]:
    fields: dict[str, Any] = msgspec.json.decode(result)
    if not fields["ok"]:
        _accepted(result)
    return fields


def _accepted(result: bytes) -> Result:
    return decode_result(result).raise_if_refused()


def _depth(result: bytes) -> Depth:
    if result.startswith(b'{"ok":false'):
        _accepted(result)
    return decode_depth(result)
