"""The base of every process's logic: it takes packets, sends messages on links, and does no I/O of its own."""

from collections.abc import Callable
from itertools import islice

import msgspec

from .link import Link
from .messages import AnyMessage, Packet

TICK_SECONDS = 0.2
_IDLE_TICKS = 5
_RESEND_AT_ONCE = 256
# A peer keeps what it has sent until that is confirmed. Soon after this much, its memory can be reused while warm.
_CONFIRM_BYTES = 64 << 10

Transport = Callable[[str, bytes], None]
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Packet).decode


class Node:
    """One process's logic, with no I/O of its own. Its runner calls `receive`, then `flush`, and `tick` in between."""

    def __init__(self, name: str, incarnation: int, transport: Transport) -> None:
        self.name = name
        self.incarnation = incarnation
        self.links: dict[str, Link] = {}
        self.is_finished = False
        self._transport = transport
        self._posts: dict[str, list[AnyMessage]] = {}

    def handle(self, sender: str, message: AnyMessage) -> None:
        raise NotImplementedError

    def greet(self, peer: str) -> None:
        """A link to a new incarnation of the peer has opened. Whatever was sent to an earlier one may be lost."""

    def call(self, peer: str) -> None:
        """Ask for a link."""
        if peer not in self.links:
            self.links[peer] = Link(0)
            self._transmit(peer, self.links[peer], [], 0)

    def send(self, peer: str, message: AnyMessage) -> None:
        """Put a message on the link. With no link it is dropped, since `greet` is still to come."""
        link = self.links.get(peer)
        if link is not None and link.peer_incarnation:
            link.unsent.append(message)

    def post(self, peer: str, message: AnyMessage) -> None:
        """Send outside any link: the message may be lost or repeated."""
        self._posts.setdefault(peer, []).append(message)

    def receive(self, data: bytes | memoryview) -> None:
        """A view lasts only for the call."""
        packet = _decode(data)
        sender = packet.sender
        for message in self._accept(packet, len(data)) if packet.incarnation else packet.messages:
            self.handle(sender, message)

    def flush(self) -> bool:
        """True if there is more to do without waiting for input."""
        self.send_out()
        return False

    def send_out(self) -> None:
        """Send what has built up."""
        for peer, link in self.links.items():
            if link.unsent or link.heard_bytes > _CONFIRM_BYTES:
                messages, link.unsent = link.unsent, []
                self._transmit(peer, link, messages, link.count)
                link.unconfirmed.extend(messages)
        if self._posts:
            posts, self._posts = self._posts, {}
            for peer, messages in posts.items():
                self._transport(peer, _encode(Packet(self.name, messages)))

    def tick(self) -> None:
        for peer, link in self.links.items():
            link.may_resend = True
            link.quiet_ticks += 1
            # An empty packet confirms what has come, and lets the peer notice a loss at the end of the stream.
            if link.owes_word or link.unconfirmed or not link.peer_incarnation or link.quiet_ticks >= _IDLE_TICKS:
                self._transmit(peer, link, [], link.confirmed + len(link.unconfirmed))

    def _accept(self, packet: Packet, size: int) -> list[AnyMessage]:
        peer = packet.sender
        link = self.links.get(peer)
        if link is None or packet.incarnation > link.peer_incarnation:
            link = self.links[peer] = Link(packet.incarnation)
            self._transmit(peer, link, [], 0)
            self.greet(peer)
        if packet.incarnation != link.peer_incarnation:
            return []
        if packet.peer_incarnation != self.incarnation:
            link.owes_word = True
            return []
        expected, drop = packet.expected, link.unconfirmed.popleft
        while link.confirmed < expected:
            drop()
            link.confirmed += 1
        if packet.is_missing and link.may_resend and expected == link.confirmed:
            self._resend(peer, link)
        if packet.first > link.expected:
            link.is_missing = link.owes_word = True
            return []
        fresh = packet.messages[link.expected - packet.first :]
        if fresh:
            link.expected += len(fresh)
            link.is_missing = False
        if packet.messages:
            link.owes_word = True
            link.heard_bytes += size
        return fresh

    def _resend(self, peer: str, link: Link) -> None:
        link.may_resend = False
        messages = iter(link.unconfirmed)
        for first in range(link.confirmed, link.confirmed + len(link.unconfirmed), _RESEND_AT_ONCE):
            self._transmit(peer, link, list(islice(messages, _RESEND_AT_ONCE)), first)

    def _transmit(self, peer: str, link: Link, messages: list[AnyMessage], first: int) -> None:
        link.owes_word = link.is_missing
        link.quiet_ticks = link.heard_bytes = 0
        packet = Packet(
            self.name, messages, self.incarnation, link.peer_incarnation, first, link.expected, link.is_missing
        )
        self._transport(peer, _encode(packet))
