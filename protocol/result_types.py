"""What each call's Result is sure to hold, for type checkers. At run time each of these names is Result itself."""

from typing import TYPE_CHECKING, Any

from .keywords import Phase
from .typed import Balance, Candle, Fill, Order, Position, Result, Ticker

if TYPE_CHECKING:

    class OrderResult(Result, frozen=True, kw_only=True):
        """The `order` as the command left it, and the `trades` that it made."""

        order: Order

    class LegsResult(Result, frozen=True, kw_only=True):
        legs: list[OrderResult]  # type: ignore[assignment]

    class CancelledResult(Result, frozen=True, kw_only=True):
        cancelled: int

    class PositionResult(Result, frozen=True, kw_only=True):
        position: Position

    class FillsResult(Result, frozen=True, kw_only=True):
        fills: list[Fill]

    class CandlesResult(Result, frozen=True, kw_only=True):
        candles: list[Candle]

    class TickersResult(Result, frozen=True, kw_only=True):
        tickers: list[Ticker]

    class InstrumentResult(Result, frozen=True, kw_only=True):
        instrument: dict[str, Any]

    class SymbolsResult(Result, frozen=True, kw_only=True):
        symbols: list[dict[str, Any]]  # type: ignore[assignment]

    class PhaseResult(Result, frozen=True, kw_only=True):
        phase: Phase
        symbols: list[str]  # type: ignore[assignment]

    class BalanceResult(Result, frozen=True, kw_only=True):
        balance: Balance

else:
    OrderResult = LegsResult = CancelledResult = PositionResult = FillsResult = CandlesResult = Result
    TickersResult = InstrumentResult = SymbolsResult = PhaseResult = BalanceResult = Result
