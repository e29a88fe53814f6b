"""The single calls, written once for the clients and the engines. They only name fields: the engine checks them."""

# What `_call` returns depends on the op and on the subclass, so the signatures here are what says it.
# mypy: no-warn-return-any

from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Iterable, Mapping
from typing import Any, Generic, Literal, TypeVar, Unpack, overload

import msgspec

from ..protocol import keywords
from ..protocol import result_types as results
from ..protocol.keywords import Amount, Side
from ..protocol.typed import Depth, Result, decode_depth, decode_result

# Each kind of result is a parameter, since it is either the result or a coroutine that gives it.
OrderT = TypeVar("OrderT")
LegsT = TypeVar("LegsT")
CancelledT = TypeVar("CancelledT")
PositionT = TypeVar("PositionT")
FillsT = TypeVar("FillsT")
CandlesT = TypeVar("CandlesT")
TickersT = TypeVar("TickersT")
InstrumentT = TypeVar("InstrumentT")
SymbolsT = TypeVar("SymbolsT")
PhaseT = TypeVar("PhaseT")
BalanceT = TypeVar("BalanceT")
ResultT = TypeVar("ResultT")
DepthT = TypeVar("DepthT")
FieldsT = TypeVar("FieldsT")


class Calls(
    ABC,
    Generic[
        OrderT,
        LegsT,
        CancelledT,
        PositionT,
        FillsT,
        CandlesT,
        TickersT,
        InstrumentT,
        SymbolsT,
        PhaseT,
        BalanceT,
        ResultT,
        DepthT,
        FieldsT,
    ],
):
    """An order is named by its `order_id`, or by `symbol=` and `client_order_id=`. A refusal raises Refusal."""

    def limit(
        self, symbol: str, side: Side, quantity: Amount, price: Amount, **options: Unpack[keywords.OrderOptions]
    ) -> OrderT:
        """Buy or sell at `price` or better. By default, what does not trade at once rests in the book."""
        return self._result("new", options, symbol=symbol, side=side, quantity=quantity, price=price)

    def market(
        self, symbol: str, side: Side, quantity: Amount | None = None, **options: Unpack[keywords.OrderOptions]
    ) -> OrderT:
        """Buy or sell at the best prices on offer. For a stop, add `order_type="stop"` and a `trigger_price`."""
        return self._result("new", options, symbol=symbol, side=side, quantity=quantity, order_type="market")

    def oco(
        self,
        symbol: str,
        side: Side,
        quantity: Amount,
        price: Amount,
        trigger_price: Amount,
        **options: Unpack[keywords.OcoOptions],
    ) -> LegsT:
        """A limit order and a stop that share one quantity. The result has them as `legs`."""
        fields = {"side": side, "quantity": quantity, "price": price, "trigger_price": trigger_price}
        return self._result("oco", options, symbol=symbol, **fields)

    def cancel(self, order_id: str | None = None, **options: Unpack[keywords.OrderName]) -> OrderT:
        """Cancel a live order, named by its `order_id` or by its `client_order_id`."""
        return self._result("cancel", options, order_id=order_id)

    def reduce(
        self, order_id: str | None = None, quantity: Amount | None = None, **options: Unpack[keywords.OrderName]
    ) -> OrderT:
        """Take `quantity` off a live order, which keeps its place in the queue."""
        return self._result("reduce", options, order_id=order_id, quantity=quantity)

    def modify(self, order_id: str | None = None, **changes: Unpack[keywords.OrderChanges]) -> OrderT:
        """Change a live order's `price`, `trigger_price`, or `quantity` or `total_quantity`."""
        return self._result("modify", changes, order_id=order_id)

    def cancel_all(self, symbol: str | None = None, **options: Unpack[keywords.CancelAllOptions]) -> CancelledT:
        """Cancel the account's live orders. The result's `cancelled` counts them."""
        return self._result("cancel_all", options, symbol=symbol)

    def multi(self, legs: Iterable[keywords.Leg], **options: Unpack[keywords.CommonOptions]) -> LegsT:
        """Fill an order in each of several books, all in full or none at all. The result has them as `legs`."""
        return self._result("multi", options, legs=[dict(leg) for leg in legs])

    def order(self, order_id: str | None = None, **options: Unpack[keywords.OrderName]) -> OrderT:
        """One order as it stands, live or lately ended, in `order`."""
        return self._result("order", options, order_id=order_id)

    def orders(self, symbol: str | None = None, **options: Unpack[keywords.AccountsOptions]) -> ResultT:
        """The account's live orders, in `orders`."""
        return self._result("orders", options, symbol=symbol)

    def trades(self, symbol: str, **options: Unpack[keywords.TradesOptions]) -> ResultT:
        """The book's latest trades, or those after `after_seq`, in `trades`. The oldest comes first."""
        return self._result("trades", options, symbol=symbol)

    @overload
    def position(self, symbol: str, **options: Unpack[keywords.CommonOptions]) -> PositionT: ...
    @overload
    def position(self, symbol: str | None = None, **options: Unpack[keywords.AccountsOptions]) -> ResultT: ...
    def position(self, symbol: str | None = None, **options: object) -> object:
        """The account's `position` in that symbol. With no symbol, or with `all_accounts`, a list in `positions`."""
        return self._result("position", options, symbol=symbol)

    def symbols(self, symbol: str | None = None) -> SymbolsT:
        """The settings of that book, or of every book, in `symbols`."""
        return self._result("symbols", {}, symbol=symbol)

    def fills(self, symbol: str | None = None, **options: Unpack[keywords.PageOptions]) -> FillsT:
        """A page of the account's `fills`. Give the result's `cursor` to get the next, until it is None."""
        return self._result("fills", options, symbol=symbol)

    def order_history(self, symbol: str | None = None, **options: Unpack[keywords.PageOptions]) -> ResultT:
        """A page of the account's ended `orders`. Give the result's `cursor` to get the next, until it is None."""
        return self._result("order_history", options, symbol=symbol)

    def candles(self, symbol: str, interval: keywords.Interval, **options: Unpack[keywords.PeriodOptions]) -> CandlesT:
        """The open, high, low, close and volume of each interval, in `candles`."""
        return self._result("candles", options, symbol=symbol, interval=interval)

    def ticker(self, symbol: str | None = None) -> TickersT:
        """The last price, the best quotes and the last 24 hours' figures, in `tickers`."""
        return self._result("ticker", {}, symbol=symbol)

    def configure(self, symbol: str, **settings: Unpack[keywords.InstrumentOptions]) -> InstrumentT:
        """Change the instrument's settings, and get them all in `instrument`. None restores a setting's default."""
        return self.execute({"op": "configure", "symbol": symbol, **settings})  # type: ignore[return-value]

    def phase(self, symbol: str | None, phase: keywords.Phase) -> PhaseT:
        """Open, halt or close a book, or start its auction. With no symbol, it does so to every book."""
        return self._result("phase", {}, symbol=symbol, phase=phase)

    def delist(self, symbol: str, *, settlement_price: Amount | None = None) -> CancelledT:
        """Cancel the book's orders and take it off the market. The result's `cancelled` counts them."""
        return self._result("delist", {}, symbol=symbol, settlement_price=settlement_price)

    def suspend(self, account: str) -> CancelledT:
        """Cancel the account's orders, and take no more until `resume`."""
        return self._result("suspend", {}, account=account)

    def resume(self, account: str) -> ResultT:
        """Take a suspended account's orders again."""
        return self._result("resume", {}, account=account)

    def deposit(self, account: str, asset: str, amount: Amount, transfer_id: str) -> BalanceT:
        """Add to an account's funds, and get its new `balance`. It is safe to repeat with the same `transfer_id`."""
        return self._result("deposit", {}, account=account, asset=asset, amount=amount, transfer_id=transfer_id)

    def withdraw(self, account: str, asset: str, amount: Amount, transfer_id: str) -> BalanceT:
        """Take from an account's available funds. It is safe to repeat with the same `transfer_id`."""
        return self._result("withdraw", {}, account=account, asset=asset, amount=amount, transfer_id=transfer_id)

    def balances(self, account: str | None = None) -> ResultT:
        """The account's total, held and available amount of each asset, in `balances`."""
        return self._result("balances", {}, account=account)

    def book(self, symbol: str, depth: int = 10) -> DepthT:
        """The best `depth` price levels of each side. A depth of 0 gives them all."""
        return self._call({"op": "book", "symbol": symbol, "depth": depth}, _depth)

    def status(self) -> FieldsT:
        """The state of the engine and its shards, as the fields of the JSON result."""
        return self._call({"op": "status"}, accepted_fields)

    def stats(self, symbol: str | None = None, *, limit: int | None = None) -> FieldsT:
        """The engine's figures for load and latency, as the fields of the JSON result."""
        return self._fields("stats", symbol=symbol, limit=limit)

    def move(self, symbol: str, shard: int) -> FieldsT:
        """Returns once the book, with the rest of its group, is on that shard."""
        return self._fields("move", symbol=symbol, shard=shard)

    def shards(self, action: Literal["add", "drain", "remove"], shard: int | None = None) -> FieldsT:
        """Add a shard, move all books off one (drain), or remove one."""
        return self._fields("shards", action=action, shard=shard)

    def rebalance(self, *, dry_run: bool = False) -> FieldsT:
        """Move books to even out the shards' load. With `dry_run`, it only says which it would move."""
        return self._fields("rebalance", dry_run=dry_run)

    def accept_clock(self) -> FieldsT:
        """Set the engine's time to the system clock's, after a step that it would not follow."""
        return self._fields("accept_clock")

    def repair(self, symbol: str | None = None, *, set_aside: bool = False) -> FieldsT:
        """The journal entries that crashed a book. With `set_aside`, their books go back into service without them."""
        return self._fields("repair", symbol=symbol, action="set_aside" if set_aside else None)

    def execute(self, command: Mapping[str, object]) -> ResultT:
        """Any command, as its fields."""
        return self._call(dict(command), _accepted)

    def _result(self, op: str, options: Mapping[str, object], **fields: object) -> Any:
        return self._call(given({"op": op, **fields, **options}), _accepted)

    def _fields(self, op: str, **fields: object) -> FieldsT:
        return self._call(given({"op": op, **fields}), accepted_fields)

    @abstractmethod
    def _call(self, command: object, decode: Callable[[bytes], object]) -> Any: ...


_Later = Coroutine[Any, Any, ResultT]
BlockingCalls = Calls[
    results.OrderResult,
    results.LegsResult,
    results.CancelledResult,
    results.PositionResult,
    results.FillsResult,
    results.CandlesResult,
    results.TickersResult,
    results.InstrumentResult,
    results.SymbolsResult,
    results.PhaseResult,
    results.BalanceResult,
    Result,
    Depth,
    dict[str, Any],
]
AsyncCalls = Calls[
    _Later[results.OrderResult],
    _Later[results.LegsResult],
    _Later[results.CancelledResult],
    _Later[results.PositionResult],
    _Later[results.FillsResult],
    _Later[results.CandlesResult],
    _Later[results.TickersResult],
    _Later[results.InstrumentResult],
    _Later[results.SymbolsResult],
    _Later[results.PhaseResult],
    _Later[results.BalanceResult],
    _Later[Result],
    _Later[Depth],
    _Later[dict[str, Any]],
]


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
