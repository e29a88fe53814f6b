"""The two calls of an OrderBook that are made most. They are here to be compiled."""

from decimal import Decimal
from typing import Any

from ..protocol import typed
from .direct import Direct


class Everyday:
    symbol: str
    engine: Any

    def limit(
        self,
        side: str,
        quantity: Decimal | str | int | float,
        price: Decimal | str | int | float,
        *,
        client_order_id: object = None,
        account: object = None,
        **options: object,
    ) -> typed.Result:
        result: typed.Result | None = None
        if not options:
            result = self._direct().limit(self.symbol, side, quantity, price, client_order_id, account)
        if result is None:
            options.update(client_order_id=client_order_id, account=account)
            result = self.engine.limit(self.symbol, side, quantity, price, **options)
        return result

    def cancel(
        self, order_id: str | None = None, *, client_order_id: object = None, account: object = None, **options: object
    ) -> typed.Result:
        result: typed.Result | None = None
        if not options:
            result = self._direct().cancel(self.symbol, order_id, client_order_id, account)
        if result is None:
            options.update(client_order_id=client_order_id, account=account)
            result = self.engine.cancel(order_id, symbol=self.symbol, **options)
        return result

    def _direct(self) -> Direct:
        direct: Direct = self.engine._direct
        return direct
