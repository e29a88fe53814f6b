"""Learns when a SUB socket's subscriptions are live, which ZeroMQ does not say.

A marker follows the subscriptions down the same connection. The engine names it in a heartbeat once every shard
will know of them before any further command.
"""

import secrets

import msgspec

from ..protocol.topics import CONFIRM_PREFIX, HEARTBEAT_TOPIC
from .connection import Socket


class _ConfirmingHeartbeat(msgspec.Struct):
    confirmed: list[str] = []


_decode_heartbeats = msgspec.json.Decoder(list[_ConfirmingHeartbeat]).decode


class Confirmations:
    """Make it before the socket subscribes or connects."""

    def __init__(self, feed: Socket) -> None:
        # At its bound on unsent messages, ZeroMQ drops subscriptions without a word.
        feed.sndhwm = 0
        self._feed = feed
        self._prefix = f"{secrets.token_hex(8)}-"
        # Questions are numbered, and an answer covers the earlier ones. One marker at a time is on its way.
        self.asked = self.confirmed = 0

    @property
    def is_live(self) -> bool:
        return self.confirmed == self.asked

    def ask(self) -> int:
        """The subscriptions made so far are live once `confirmed` reaches the number that this returns."""
        was_live = self.is_live
        self.asked += 1
        if was_live:
            self._feed.subscribe(HEARTBEAT_TOPIC)
            self._send_marker()
        return self.asked

    def hear(self, payload: bytes) -> bool:
        """Take in a heartbeat. True if it is one of each second, and false if it only confirms."""
        markers = [marker for heartbeat in _decode_heartbeats(payload) for marker in heartbeat.confirmed]
        numbers = [marker.removeprefix(self._prefix) for marker in markers if marker.startswith(self._prefix)]
        answered = max((int(number) for number in numbers if number.isdecimal()), default=0)
        if self.confirmed < answered <= self.asked:
            self.confirmed = answered
            if self.is_live:
                self._feed.unsubscribe(HEARTBEAT_TOPIC)
            else:
                self._send_marker()
        elif not markers and not self.is_live:
            # A restart may have lost the marker or its answer.
            self._send_marker()
        return not markers

    def _send_marker(self) -> None:
        topic = CONFIRM_PREFIX + f"{self._prefix}{self.asked}".encode()
        self._feed.subscribe(topic)
        # If it were kept, a new connection could send it again ahead of the subscriptions that it stands for.
        self._feed.unsubscribe(topic)
