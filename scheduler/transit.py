"""Carries books from one shard to another, in parcels. It keeps them until the new shard has the whole group."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ..protocol.link import Node
from ..protocol.logs import event
from ..protocol.messages import Give, Parcel, shard_name

_log = logging.getLogger(__name__)
# The target's other books have their jobs queued behind this many parcels at most, for each group.
_PARCELS_AT_ONCE = 3


@dataclass
class Shipment:
    """The books of one group."""

    group: str
    source: int
    target: int
    symbols: list[str] = field(default_factory=list)
    parcels: list[Parcel] = field(default_factory=list)
    sent: int = 0
    unpacked: int = 0


class Transit:
    def __init__(self, node: Node) -> None:
        self._node = node
        # The shard that is packing. Until it has finished, the books still count as its own.
        self.giver: int | None = None
        self._packing: list[Shipment] = []
        self._packed: list[Shipment] = []
        self._shipment_of: dict[str, Shipment] = {}

    def fetch(self, source: int, shipments: list[Shipment]) -> None:
        self.giver, self._packing = source, shipments
        symbols = {symbol: shipment for shipment in shipments for symbol in shipment.symbols}
        self._shipment_of |= symbols
        self._node.send(shard_name(source), Give(list(symbols)))

    def receive(self, parcel: Parcel) -> None:
        self._shipment_of[parcel.symbol].parcels.append(parcel)

    def finish_fetching(self) -> list[str]:
        """The symbols that have left their shard."""
        shipments, self._packing, self.giver = self._packing, [], None
        self._packed += shipments
        return [symbol for shipment in shipments for symbol in shipment.symbols]

    def note_unpacked(self, symbol: str) -> None:
        self._shipment_of[symbol].unpacked += 1

    def lose_shard(self, shard: int) -> None:
        if shard == self.giver:
            for shipment in self._packing:
                self._forget(shipment)
            self._packing, self.giver = [], None
        for shipment in self._packed:
            if shipment.target == shard:
                shipment.sent = shipment.unpacked = 0

    def deliver(self, is_up: Callable[[int], bool]) -> Iterator[Shipment]:
        """Send what the targets have room for. Gives the shipments that have arrived."""
        for shipment in list(self._packed):
            if shipment.unpacked == len(shipment.parcels):
                self._packed.remove(shipment)
                self._forget(shipment)
                _log_arrival(shipment)
                yield shipment
            elif is_up(shipment.target):
                for parcel in shipment.parcels[shipment.sent : shipment.unpacked + _PARCELS_AT_ONCE]:
                    self._node.send(shard_name(shipment.target), parcel)
                    shipment.sent += 1

    def _forget(self, shipment: Shipment) -> None:
        for symbol in shipment.symbols:
            del self._shipment_of[symbol]


def _log_arrival(shipment: Shipment) -> None:
    group, source, target = shipment.group, shipment.source, shipment.target
    size = sum(len(parcel.data) for parcel in shipment.parcels)
    fields = event("move", group=group, symbols=shipment.symbols, source=source, target=target, bytes=size)
    _log.info("moved %s from shard %d to shard %d", group, source, target, extra=fields)
