"""The feed's events that reach Python as dicts of their JSON fields. Their amounts are decimal text."""

from typing import Literal, NotRequired, TypedDict

from .keywords import Phase, Side


class _BookUpdate(TypedDict):
    symbol: str
    seq: int
    timestamp: int


class BboUpdate(_BookUpdate):
    best_bid: str | None
    best_ask: str | None
    best_bid_quantity: str
    best_ask_quantity: str
    spread: str | None
    mid_price: str | None


class LevelUpdate(TypedDict):
    price: str
    # The level's new total, which is "0" if it is gone.
    quantity: str


class DepthUpdate(_BookUpdate):
    prev_seq: int
    checksum: int
    bids: list[LevelUpdate]
    asks: list[LevelUpdate]


class OrderUpdate(_BookUpdate):
    prev_seq: int
    event: Literal["added", "changed", "removed"]
    order_id: str
    side: Side
    price: str
    quantity: str


class PhaseUpdate(_BookUpdate):
    event: Literal["phase", "delisted"]
    phase: Phase
    reason: str
    reopens_at: int | None


class IndicativeUpdate(_BookUpdate):
    event: Literal["indicative"]
    phase: Phase
    indicative_price: str | None
    indicative_volume: str
    reopens_at: int | None


class FeedHeartbeat(TypedDict):
    event: Literal["heartbeat"]
    timestamp: int
    confirmed: NotRequired[list[str]]


StatusUpdate = PhaseUpdate | IndicativeUpdate
