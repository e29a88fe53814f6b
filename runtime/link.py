"""Ordered, lossless streams of messages between processes, over a transport that may drop or repeat packets.

Each start of a process is a new, higher `incarnation`, and a link joins two of those. When one ends, the stream ends
with it, and the survivor is told so that it can bring the newcomer up to date.
"""

from collections import deque

from .messages import AnyMessage


class Link:
    def __init__(self, peer_incarnation: int) -> None:
        self.peer_incarnation = peer_incarnation
        # Messages from number `confirmed` on. Their senders' windows bound them.
        self.unconfirmed: deque[AnyMessage] = deque()
        self.unsent: list[AnyMessage] = []
        self.confirmed = 0
        self.expected = 0
        self.is_missing = False
        self.owes_word = True
        self.may_resend = True
        self.quiet_ticks = 0
        # How much has come since the peer was last sent a packet.
        self.heard_bytes = 0

    @property
    def count(self) -> int:
        """How many messages have been put on the link."""
        return self.confirmed + len(self.unconfirmed) + len(self.unsent)
