"""Who has asked for which feeds and reports, and the delivery of those."""

import re
from collections.abc import Callable

from ..protocol.refusal import Refusal
from ..protocol.roles import Grant
from ..protocol.topics import CONFIRM_PREFIX, HEARTBEAT_TOPIC
from ..runtime.messages import Interest, Publication
from .connection import Connection
from .routes import Route, Sockets

# Past this many topics, every channel is encoded rather than the table growing.
MAX_TOPICS = 10_000
MAX_WATCHES = 10_000
_CUT_OFF = Refusal("overloaded", "the watch has ended, as its reports were not read or there are too many watches")
_CUT_OFF_FRAME = b'{"reports":[],' + _CUT_OFF._as_json()[1:]
_EXPELLED = Refusal("unauthorized", "the watch has ended, as it has no valid key")
_EXPELLED_FRAME = b'{"reports":[],' + _EXPELLED._as_json()[1:]
_NO_REPORTS = b'{"reports":[]}'
_MARKER = re.compile(rb"[\w-]{1,64}")


class Watch:
    def __init__(self, connection: Connection, route: Route, frame_id: int, resumed: list[str]) -> None:
        self.connection = connection
        self.route = route
        self.frame_id = frame_id
        # These books' live reports are skipped until their catch-up, which includes them.
        self.resuming = set(resumed)


class Subscriptions:
    def __init__(self, sockets: Sockets, wake: Callable[[Connection], None]) -> None:
        self._sockets = sockets
        self._wake = wake
        self._topics: set[bytes] = set()
        self._wants_all = False
        self._watches: dict[bytes, dict[bytes, Watch]] = {}
        self._accounts_of: dict[bytes, set[bytes]] = {}
        self._watch_count = 0
        # A new scheduler may publish again what the last one had.
        self._published: dict[str, int] = {}
        # It may also publish for the first time what a watch's catch-up has already reported.
        self._caught_up: dict[str, int] = {}
        self.watches_seen = 0
        self.has_changed = False
        # Of the subscribers that have asked, since the last flush, to be told when their topics are live.
        self.markers: list[str] = []

    def interest(self) -> Interest:
        self.has_changed = False
        return Interest([b""] if self._wants_all else list(self._topics), list(self._watches), self.watches_seen)

    def subscribe(self, topic: bytes, *, is_wanted: bool) -> None:
        if topic.startswith(CONFIRM_PREFIX):
            if is_wanted and (marker := _MARKER.fullmatch(topic, len(CONFIRM_PREFIX))):
                self.markers.append(marker[0].decode())
            return
        if topic == HEARTBEAT_TOPIC:
            return  # No shard has a part in it.
        if not is_wanted:
            self._topics.discard(topic)
        elif len(self._topics) < MAX_TOPICS:
            self._topics.add(topic)
        else:
            self._wants_all = True
        self.has_changed = True

    def watch(self, account: bytes, watch: Watch) -> None:
        connection = watch.connection
        earlier = self._watches.get(account, {}).get(connection.identity)
        if earlier is None:
            if self._watch_count >= MAX_WATCHES:
                self._tell(watch, _CUT_OFF_FRAME)
                return
            self._watch_count += 1
        elif earlier.frame_id == watch.frame_id:
            return
        self._watches.setdefault(account, {})[connection.identity] = watch
        self._accounts_of.setdefault(connection.identity, set()).add(account)

    def is_watching(self, connection: Connection) -> bool:
        return connection.identity in self._accounts_of

    def drop(self, connection: Connection) -> None:
        for account in self._accounts_of.pop(connection.identity, ()):
            self._watch_count -= 1
            del self._watches[account][connection.identity]
            if not self._watches[account]:
                del self._watches[account]
                self.has_changed = True

    def expel(self, is_valid: Callable[[Grant | None], bool]) -> None:
        """End the watches whose key no longer holds."""
        watchers = {watch.connection: watch for watches in self._watches.values() for watch in watches.values()}
        for connection, watch in watchers.items():
            if not is_valid(connection.grant):
                self.drop(connection)
                self._tell(watch, _EXPELLED_FRAME)

    def probe(self) -> None:
        """A closed connection shows only when it is sent to, so a large table is swept with empty frames."""
        if self._watch_count > MAX_WATCHES // 2:
            for watches in self._watches.values():
                for watch in watches.values():
                    if watch.connection.is_idle():
                        self._tell(watch, _NO_REPORTS)

    def publish(self, publication: Publication, frame_id: int) -> None:
        symbol = publication.symbol
        if publication.is_catch_up:
            self._catch_up(publication, frame_id)
            return
        if publication.seq <= self._published.get(symbol, 0):
            return
        self._published[symbol] = publication.seq
        for channel, payload in publication.feeds.items():
            self._sockets.publish(f"{channel}|{symbol}|".encode(), payload)
        if publication.reports and publication.seq <= self._caught_up.get(symbol, 0):
            return
        for account, reports in publication.reports.items():
            for watch in list(self._watches.get(account, {}).values()):
                if symbol not in watch.resuming and self._keeps_up(watch):
                    watch.connection.add_reports(watch.route, reports)
                    self._wake(watch.connection)

    def tell_balances(self, changes: dict[bytes, bytes]) -> None:
        for account, balances in changes.items():
            for watch in list(self._watches.get(account, {}).values()):
                if self._keeps_up(watch):
                    self._tell(watch, b'{"reports":[],"balances":[%b]}' % balances)

    def _catch_up(self, publication: Publication, frame_id: int) -> None:
        if publication.seq > self._caught_up.get(publication.symbol, 0):
            self._caught_up[publication.symbol] = publication.seq
        for account, reports in publication.reports.items():
            for watch in list(self._watches.get(account, {}).values()):
                if watch.frame_id == frame_id and publication.symbol in watch.resuming:
                    watch.resuming.remove(publication.symbol)
                    if reports and self._keeps_up(watch):
                        self._tell(watch, b'{"reports":[%b],"catch_up":true}' % reports)

    def _keeps_up(self, watch: Watch) -> bool:
        """If not, it has been cut off."""
        if watch.connection.fullness() < 1:
            return True
        self.drop(watch.connection)
        self._tell(watch, _CUT_OFF_FRAME)
        return False

    def _tell(self, watch: Watch, frame: bytes) -> None:
        watch.connection.add(watch.route, frame)
        self._wake(watch.connection)
