"""The two calls of an OrderBook that are made most. They are here to be compiled."""

from typing import TYPE_CHECKING, Any, Unpack

from ..protocol import codes, keywords, result_types
from .runner import Runner


class OrderCalls:
    if TYPE_CHECKING:
        symbol: str
        engine: Any
    # The subclass keeps these in step with the two above. With no `_runner`, every call goes to the engine.
    _symbol: str
    _runner: Runner | None

    def limit(
        self,
        side: keywords.Side,
        quantity: keywords.Amount,
        price: keywords.Amount,
        *,
        client_order_id: str | int | None = None,
        account: str | int | None = None,
        timestamp: keywords.Time | None = None,
        **options: Unpack[keywords.OrderTerms],
    ) -> result_types.OrderResult:
        """Buy or sell at `price` or better. By default, what does not trade at once rests in the book."""
        result: result_types.OrderResult | None = None
        if (runner := self._runner) is not None:
            result = runner.order(
                codes.NEW, self._symbol, side, quantity, price, None, client_order_id, account, timestamp, options
            )
        if result is None:
            _add_given(options, client_order_id, account, timestamp)
            result = self.engine.limit(self.symbol, side, quantity, price, **options)
        return result

    def cancel(
        self,
        order_id: str | None = None,
        *,
        client_order_id: str | int | None = None,
        account: str | int | None = None,
        timestamp: keywords.Time | None = None,
        **options: Unpack[keywords.NoOptions],
    ) -> result_types.OrderResult:
        """Cancel a live order, named by its `order_id` or by its `client_order_id`."""
        result: result_types.OrderResult | None = None
        if (runner := self._runner) is not None:
            result = runner.order(
                codes.CANCEL, self._symbol, None, None, None, order_id, client_order_id, account, timestamp, options
            )
        if result is None:
            _add_given(options, client_order_id, account, timestamp)
            result = self.engine.cancel(order_id, symbol=self.symbol, **options)
        return result


def _add_given(options: Any, client_order_id: object, account: object, timestamp: object) -> None:
    if client_order_id is not None:
        options["client_order_id"] = client_order_id
    if account is not None:
        options["account"] = account
    if timestamp is not None:
        options["timestamp"] = timestamp
