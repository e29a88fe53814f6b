"""Lets a type checker tell an Event's `data` from its `channel`. At run time FeedEvent is Event itself."""

from typing import TYPE_CHECKING, Literal

from .mirror import Event, LocalBook

if TYPE_CHECKING:
    from ..protocol.feed_types import BboUpdate, FeedHeartbeat, OrderUpdate, StatusUpdate
    from ..protocol.typed import Trade

    class _DepthEvent(Event):
        channel: Literal["depth"]
        data: LocalBook

    class _TradesEvent(Event):
        channel: Literal["trades"]
        data: Trade

    class _BboEvent(Event):
        channel: Literal["bbo"]
        data: BboUpdate

    class _OrdersEvent(Event):
        channel: Literal["orders"]
        data: OrderUpdate

    class _PhaseEvent(Event):
        channel: Literal["status"]
        data: StatusUpdate | FeedHeartbeat

    FeedEvent = _DepthEvent | _TradesEvent | _BboEvent | _OrdersEvent | _PhaseEvent
else:
    FeedEvent = Event
