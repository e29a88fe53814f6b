"""The gateway process: numbers frames, deals them to the injectors in rounds, and keeps each until it is answered."""

import math

import msgspec

from ..protocol.limits import MAX_FRAME_BYTES
from ..protocol.refusal import UNREAD_REPLIES, Refusal
from ..protocol.roles import Grant
from ..protocol.topics import HEARTBEAT_TOPIC
from ..runtime import messages
from ..runtime.clock import Clock, SteadyClock
from ..runtime.messages import GATEWAY, SCHEDULER, AnyMessage, Request, Round, injector_name
from ..runtime.node import Node, Transport
from .connection import Connection, Outgoing
from .routes import Route, Sockets, TaggedRoute
from .subscriptions import Subscriptions, Watch
from .timing import Stopwatch

# With this much unanswered, the gateway stops reading, and TCP holds the senders back.
WINDOW_FRAMES = 8192
WINDOW_BYTES = 16 << 20
# While a shard is stalled, this many windows may wait before frames for it are refused. As many again are read.
STALL_WINDOWS = 2
# With this much unread on all connections together, each that has any is treated as full.
MAX_UNREAD_BYTES_IN_ALL = 512 << 20
# This far past its bound, a connection's frames are no longer parsed to give the refusal their shape.
_FAR_TOO_FULL = 1.5
# A session's reply should be the same each time, so its queries give way only as a last resort.
_FAR_TOO_FULL_IN_SESSION = 4.0
# A round is dealt early at this size, so that several injectors can share what is waiting.
_ROUND_BYTES = 48 << 10
_OVERLOADED_FRAME = UNREAD_REPLIES._as_json()
_TOO_LARGE_FRAME = Refusal("too_large", f"the frame is larger than {MAX_FRAME_BYTES} bytes")._as_json()
_RESEND_SECONDS = (0.3, 5.0)
_PROBE_SECONDS = 60.0


class Gateway(Node):
    def __init__(self, incarnation: int, transport: Transport, clock: Clock, sockets: Sockets, injectors: int) -> None:
        Node.__init__(self, GATEWAY, incarnation, transport)
        self._clock = SteadyClock(clock)
        self._sockets = sockets
        self._injectors = [injector_name(injector) for injector in range(injectors)]
        self._dealt = 0
        self._last_id = 0
        self._unanswered: dict[int, Outgoing] = {}
        self._unanswered_bytes = 0
        self._windows = 1
        self._is_backlog_full = False
        # The frames that have yet to be dealt.
        self._round: list[Request] = []
        self._round_bytes = 0
        self._connections: dict[bytes, Connection] = {}
        self._to_drain: dict[bytes, Connection] = {}
        self.blocked: dict[bytes, Connection] = {}
        self._is_crowded = False
        self.subscriptions = Subscriptions(sockets, self._wake)
        # Set once the scheduler is taking frames.
        self._incarnations: tuple[int, int] | None = None
        self._next_sequence = 0
        # The sequence number that the scheduler has been waiting for, when to deal it again, and the wait after that.
        self._stuck = -1, 0.0, 0.0
        self._heartbeat_at = self._probe_at = 0.0
        self._leased_until = math.inf
        self._frame_watch, self._publish_watch = Stopwatch("gateway", clock), Stopwatch("publish", clock)
        self.is_stopping = False
        self.call(SCHEDULER)

    @property
    def is_ready(self) -> bool:
        return self._incarnations is not None

    def has_room(self) -> bool:
        return self._is_within(self._windows)

    def _is_within(self, windows: int) -> bool:
        return len(self._unanswered) < windows * WINDOW_FRAMES and self._unanswered_bytes < windows * WINDOW_BYTES

    @property
    def is_idle(self) -> bool:
        return not self._unanswered

    @property
    def waiting_for(self) -> int | None:
        return next(iter(self._unanswered), None)

    def request(self, route: Route, frame: bytes, grant: Grant | None = None, can_watch: bool = True) -> None:
        connection = self._connections.get(route[0])
        if connection is None:
            connection = self._connections[route[0]] = Connection(route[0])
        if grant is not None:
            connection.grant = grant
        fullness = connection.fullness()
        if fullness >= _FAR_TOO_FULL or len(frame) > MAX_FRAME_BYTES:
            connection.add_repeated(route, _OVERLOADED_FRAME if fullness >= _FAR_TOO_FULL else _TOO_LARGE_FRAME)
            self._wake(connection)
            return
        is_full = fullness >= 1 or (self._is_crowded and route[0] in self.blocked)
        self._last_id += 1
        if connection.is_idle():
            connection.stream = self._last_id
        outgoing = self._unanswered[self._last_id] = connection.add(route)
        weight = self._frame_watch.start(self._last_id)
        outgoing.request = Request(
            self._last_id, frame, grant, can_watch, type(route) is TaggedRoute, is_full, weight, connection.stream
        )
        self._unanswered_bytes += len(frame)
        self._join_round(outgoing)

    def turn_away(self, route: Route, refusal: bytes) -> None:
        """Answer a frame without reading it."""
        connection = self._connections.setdefault(route[0], Connection(route[0]))
        connection.add_repeated(route, refusal)
        self._wake(connection)

    def greet(self, peer: str) -> None:
        self._incarnations, self._round, self._round_bytes = None, [], 0
        self._windows, self._is_backlog_full = 1, False
        self.subscriptions.watches_seen = 0
        self.send(SCHEDULER, self.subscriptions.interest())
        self.send(SCHEDULER, messages.Hello(list(self._unanswered)))

    def handle(self, sender: str, message: AnyMessage) -> None:
        if isinstance(message, messages.Answer):
            self._answer(message)
        elif isinstance(message, messages.Publish):
            self._publish_watch.start()
            for publication in message.publications:
                self.subscriptions.publish(publication, message.frame_id)
            self._publish_watch.stop()
        elif isinstance(message, messages.BalanceChanges):
            self.subscriptions.tell_balances(message.balances)
        elif isinstance(message, messages.Progress):
            self._follow(message)
        elif isinstance(message, messages.Confirm):
            self._send_heartbeat(confirmed=message.markers)
        elif isinstance(message, messages.Watching):
            self._watch(message)
        elif isinstance(message, messages.Now):
            self._clock.offset = message.offset
        elif isinstance(message, messages.Lease):
            self._leased_until = message.until
        elif isinstance(message, messages.Measure):
            self._frame_watch.is_on = self._publish_watch.is_on = True
        elif isinstance(message, messages.Stop):
            self.is_stopping = True

    def flush(self) -> bool:
        if (self._windows > 1 or self._is_backlog_full) and self._is_backlog_full == self._is_within(STALL_WINDOWS):
            self._is_backlog_full = not self._is_backlog_full
            self.send(SCHEDULER, messages.Backlog(self._is_backlog_full))
        self._end_round()
        if self._to_drain:
            connections, self._to_drain = self._to_drain, {}
            for connection in connections.values():
                self._drain(connection)
        if self.subscriptions.has_changed:
            self.send(SCHEDULER, self.subscriptions.interest())
        if self.subscriptions.markers:
            self.send(SCHEDULER, messages.Confirm(self.subscriptions.markers))
            self.subscriptions.markers = []
        self.send_out()
        return False

    def retry_blocked(self) -> int:
        """Try the full sockets again. Returns how many replies they took."""
        queued = sum(len(connection.queue) for connection in self.blocked.values())
        connections = list(self.blocked.values())
        for connection in connections:
            self._drain(connection)
        self._is_crowded = sum(each.unread_bytes for each in self.blocked.values()) > MAX_UNREAD_BYTES_IN_ALL
        return queued - sum(len(connection.queue) for connection in connections)

    def tick(self) -> None:
        now = self._clock.seconds()
        # A heartbeat tells subscribers that their books are current, which a leader without its lease cannot know.
        if self._heartbeat_at <= now < self._leased_until:
            self._heartbeat_at = now + 0.95
            self._send_heartbeat()
        if now >= self._probe_at:
            self._probe_at = now + _PROBE_SECONDS
            self.subscriptions.probe()
        if timings := self._frame_watch.take() + self._publish_watch.take():
            self.send(SCHEDULER, messages.Timed(timings))
        Node.tick(self)

    def _send_heartbeat(self, **more: object) -> None:
        heartbeat = {"event": "heartbeat", "timestamp": self._clock.timestamp(), **more}
        self._sockets.publish(HEARTBEAT_TOPIC, msgspec.json.encode([heartbeat]))

    def _join_round(self, outgoing: Outgoing) -> None:
        if self._incarnations is not None:
            outgoing.sequence = self._next_sequence
            self._round.append(outgoing.request)
            self._round_bytes += len(outgoing.request.frame)
            if self._round_bytes >= _ROUND_BYTES:
                self._end_round()

    def _end_round(self) -> None:
        if self._round:
            self._deal(self._next_sequence, self._round)
            self._next_sequence += 1
            self._round, self._round_bytes = [], 0

    def _deal(self, sequence: int, requests: list[Request]) -> None:
        assert self._incarnations is not None
        self._dealt += 1
        self.post(self._injectors[self._dealt % len(self._injectors)], Round(self._incarnations, sequence, requests))

    def _answer(self, answer: messages.Answer) -> None:
        if answer.frames == 1:
            self._fill(answer.frame_id, answer.reply, answer)
        else:
            for frame_id, reply in enumerate(answer.reply.split(b"\n"), answer.frame_id):
                self._fill(frame_id, reply, answer)

    def _fill(self, frame_id: int, reply: bytes, answer: messages.Answer) -> None:
        outgoing = self._unanswered.pop(frame_id, None)
        if outgoing is None:
            return
        connection, request = outgoing.connection, outgoing.request
        self._unanswered_bytes -= len(request.frame)
        if answer.lean is not None:
            if connection.fullness() >= (_FAR_TOO_FULL_IN_SESSION if answer.is_in_session else _FAR_TOO_FULL):
                reply = answer.lean
        connection.fill(outgoing, reply)
        self._to_drain[connection.identity] = connection
        if request.weight:
            self._frame_watch.stop(request.frame_id)

    def _wake(self, connection: Connection) -> None:
        self._to_drain[connection.identity] = connection

    def _drain(self, connection: Connection) -> None:
        if connection.drain(self._sockets):
            self.blocked.pop(connection.identity, None)
        else:
            self.blocked[connection.identity] = connection
        if connection.is_gone:
            connection.is_gone = False
            self.subscriptions.drop(connection)
        if connection.is_idle() and not self.subscriptions.is_watching(connection):
            self._connections.pop(connection.identity, None)
            # Drained again, it would take with it the record of its sender's next frames.
            self._to_drain.pop(connection.identity, None)

    def _watch(self, watching: messages.Watching) -> None:
        self.subscriptions.watches_seen += 1
        self.subscriptions.has_changed = True
        if (outgoing := self._unanswered.get(watching.frame_id)) is not None:
            watch = Watch(outgoing.connection, outgoing.route, watching.frame_id, watching.resumed)
            self.subscriptions.watch(watching.account, watch)

    def _follow(self, progress: messages.Progress) -> None:
        now = self._clock.seconds()
        self._windows = 2 * STALL_WINDOWS if progress.is_stalled else 1
        if self._incarnations is None:
            self._incarnations, self._next_sequence = (self.incarnation, self.links[SCHEDULER].peer_incarnation), 0
            self._stuck = -1, 0.0, 0.0
            for outgoing in self._unanswered.values():
                outgoing.request.is_repeat = True
                self._join_round(outgoing)
        self._end_round()
        sequence, resend_at, wait = self._stuck
        if progress.sequence == self._next_sequence:
            self._stuck = -1, 0.0, 0.0
        elif progress.sequence != sequence:
            self._stuck = progress.sequence, now + _RESEND_SECONDS[0], _RESEND_SECONDS[0]
        elif now >= resend_at:
            # An injector died, or hangs, with these frames. The scheduler drops any that it gets twice.
            wait = min(2 * wait, _RESEND_SECONDS[1])
            self._stuck = sequence, now + wait, wait
            rounds: dict[int, list[Request]] = {each: [] for each in range(sequence, self._next_sequence)}
            for outgoing in self._unanswered.values():
                if outgoing.sequence in rounds:
                    rounds[outgoing.sequence].append(outgoing.request)
            for each in sorted(rounds.keys() - progress.early):
                self._deal(each, rounds[each])
