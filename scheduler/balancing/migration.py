"""Carries books from one shard to another, in parcels. It keeps them until the new shard has the whole group."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ...runtime.link import Node
from ...runtime.log_events import event
from ...runtime.messages import Give, Parcel, shard_name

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
    """The target unpacks while the source still packs. If the source is lost, the next try replaces what had come."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._shipments: dict[int, Shipment] = {}
        self._last_number = 0
        # The shard that is packing, and the shipment of each of those books. Until it has finished, they are its own.
        self.giver: int | None = None
        self._packing: dict[str, int] = {}

    def fetch(self, source: int, shipments: list[Shipment]) -> None:
        self.giver = source
        for shipment in shipments:
            self._last_number += 1
            self._shipments[self._last_number] = shipment
            self._packing |= dict.fromkeys(shipment.symbols, self._last_number)
        self._node.send(shard_name(source), Give(list(self._packing)))

    def receive(self, parcel: Parcel) -> None:
        parcel.shipment = self._packing[parcel.symbol]
        self._shipments[parcel.shipment].parcels.append(parcel)

    def finish_fetching(self) -> list[str]:
        """The symbols that have left their shard."""
        symbols, self._packing, self.giver = list(self._packing), {}, None
        return symbols

    def note_unpacked(self, number: int) -> None:
        if number in self._shipments:
            self._shipments[number].unpacked += 1

    def lose_shard(self, shard: int) -> None:
        if shard == self.giver:
            for number in set(self._packing.values()):
                del self._shipments[number]
            self._packing, self.giver = {}, None
        for shipment in self._shipments.values():
            if shipment.target == shard:
                shipment.sent = shipment.unpacked = 0

    def deliver(self, is_up: Callable[[int], bool]) -> Iterator[Shipment]:
        """Send what the targets have room for. Gives the shipments that have arrived."""
        for number, shipment in list(self._shipments.items()):
            if shipment.unpacked == len(shipment.parcels) and shipment.symbols[0] not in self._packing:
                del self._shipments[number]
                _log_arrival(shipment)
                yield shipment
            elif is_up(shipment.target):
                for parcel in shipment.parcels[shipment.sent : shipment.unpacked + _PARCELS_AT_ONCE]:
                    self._node.send(shard_name(shipment.target), parcel)
                    shipment.sent += 1


def _log_arrival(shipment: Shipment) -> None:
    group, source, target = shipment.group, shipment.source, shipment.target
    size = sum(len(parcel.data) for parcel in shipment.parcels)
    fields = event("move", group=group, symbols=shipment.symbols, source=source, target=target, bytes=size)
    _log.info("moved %s from shard %d to shard %d", group, source, target, extra=fields)
