"""Sends each book's work to the shard that holds it, in order, and holds it back while the book is unavailable.

A book is unavailable while its shard is being rebuilt, while it is not where it belongs, and while a `configure`
that may give it a group is under way.
"""

from collections import deque
from collections.abc import Callable, Collection

from ...protocol.packed.section import with_symbol
from ...protocol.refusal import Refusal
from ...registry.directory import Directory, Placement
from ...runtime.messages import Done, Interest, Job, Load, shard_name
from ...runtime.node import Node
from ...storage.outages import out_of_service
from ..balancing.migration import GroupMove, Migration
from ..recovery.rebuild import Rebuild
from ..store import Store
from .frame import Frame, Work
from .table import HELD, NOWHERE, REFUSED, UNPLACED, BookRoute, RouteTable

# A resize moves this many groups at a time, so that each pauses only for its own turn.
_GROUPS_AT_ONCE = 16
# Past the index of any part. A query that is not in the journal comes after the whole of the entry before it.
_AFTER_ALL_PARTS = 1 << 30


class Router:
    def __init__(
        self,
        node: Node,
        directory: Directory,
        store: Store,
        on_done: Callable[[Work, Done], None],
        on_refused: Callable[[Work, list[Refusal]], None],
    ) -> None:
        self._node = node
        self._directory = directory
        self._journal = store.journal
        self._outages = store.outages
        self._on_done = on_done
        self._on_refused = on_refused
        # The snapshot that a rebuild starts from.
        self.base = store.base
        self.interest = Interest([], [])
        self.table = RouteTable(self._home)
        self.routes = self.table.routes
        for symbol, group in directory.groups.items():
            route = self.table.open(symbol)
            route.exists, route.shard = True, directory.owner(group)
        # The work that each running shard has been sent, oldest first, and the shards that take new work.
        self.sent: dict[int, deque[Work]] = {}
        self._up: set[int] = set()
        self.rebuilds: dict[int, Rebuild] = {}
        self.held: list[Work] = []
        self._held_symbols: set[str] = set()
        self._regrouping: set[str] = set()
        # Groups that wait on their old shard for their turn to move.
        self._lingering: dict[str, int] = {}
        self._misplaced: dict[str, None] = {}
        self.migration = Migration(node)
        self._may_release = False
        self.books_moved = 0
        # Called when a shard has been rebuilt, before it is sent any new work.
        self.on_rebuilt: Callable[[int], None] = lambda _: None

    @property
    def is_settled(self) -> bool:
        """Whether every book is on the shard that should own it."""
        return not (self._misplaced or self._lingering)

    @property
    def is_steady(self) -> bool:
        """Whether all the work so far has been sent, to shards that will keep its books."""
        return self.is_settled and not (self.held or self._regrouping) and all(map(self.is_up, self.shards()))

    def is_up(self, shard: int) -> bool:
        return shard in self._up

    def shards(self) -> list[int]:
        """The shards that must run: a removed one stays until its books have left and it has answered its work."""
        return sorted({*self._shards_with_books(), *(shard for shard, works in self.sent.items() if works)})

    def symbols(self) -> list[str]:
        """Every book, and every symbol for which the work routed so far may yet make one."""
        return [
            symbol for symbol, route in self.routes.items() if route.shard != UNPLACED or symbol in self._held_symbols
        ]

    def books_on(self, shard: int) -> list[BookRoute]:
        return [route for route in self.routes.values() if route.shard == shard and route.exists]

    def shard_for(self, symbol: str) -> int | None:
        """The shard that the book's next work would be sent to, or None if that would be held back."""
        shard = self.table.shard_of(self.routes[symbol]) if symbol in self.routes else self._home(symbol)
        return shard if shard in self._up and symbol not in self._waiting() else None

    def route(self, work: Work) -> None:
        """Send its sections to their shards, but for those that must wait or are refused."""
        shard = self.table.sole_shard(work.books)
        is_clear = not (self._held_symbols or self._misplaced or self._regrouping or self._outages.of_symbol)
        if is_clear and shard in self._up and not work.may_regroup and work.frame.crashed is None:
            self._send(shard, work)
            return
        refusals = self._refusals(work) if self._outages.of_symbol or work.frame.crashed else {}
        ways = self.table.scatter(work.books, self._up, self._waiting(), refusals)
        work.frame.waiting += len(ways) - 1
        for way, places in ways.items():
            piece = work if len(ways) == 1 else work.piece(places)
            if way == REFUSED:
                self._refuse(piece, refusals)
            elif way == HELD or self._waits_for_others(piece):
                self.held.append(piece)
                self._held_symbols.update([route.symbol for route in piece.every_book()])
            else:
                self._send(way, piece)

    def route_to_all(self, frame: Frame, index: int, section: bytes) -> None:
        """Put a query to each shard once. Only the books that are not to be had there just now are asked one by one."""
        apart = {*self._waiting(), *self._outages.of_symbol}
        shards = self._shards_with_books()
        for shard in shards:
            if shard not in self._up:
                apart.update(route.symbol for route in self.books_on(shard))
        all_but = sorted(apart)
        for shard in shards:
            if shard in self._up:
                work = Work(frame, index, section, [], True, True)
                work.all_but = all_but
                frame.waiting += 1
                self._send(shard, work)
        if all_but:
            frame.waiting += 1
            self.route(self._for_each(frame, index, section, all_but))

    def finish(self, shard: int, done: Done) -> None:
        if shard not in self._up:
            self.rebuilds[shard].finish(done)
            return
        work = self.sent[shard].popleft()
        if done.created is not None:
            for symbol, group in done.created.items():
                self._directory.add(symbol, group)
                self.routes[symbol].exists = True
                self._check_place(symbol)
        if not work.is_query:
            frame = work.frame
            frame.digest = self.table.mark(work.books, done.digests, frame.position, work.index, frame.digest)
        self._end(work)
        self.table.release(work.every_book())
        self._on_done(work, done)

    def set_interest(self, interest: Interest) -> None:
        self.interest = interest
        for shard in self.shards():
            self._node.send(shard_name(shard), interest)

    def start_shard(self, shard: int) -> None:
        """The shard has none of its books: it is a new process, or has given them up after a crash in a job."""
        self._up.discard(shard)
        unfinished: list[Work] = []
        for work in self.sent.get(shard, ()):
            self._end(work)
            if work.all_but is not None:
                # By the time that it runs, some of the books that it would have reached may be elsewhere.
                symbols = {route.symbol for each in unfinished for route in each.books}
                symbols = symbols.union(route.symbol for route in self.books_on(shard)).difference(work.all_but)
                work = self._for_each(work.frame, work.index, work.data, sorted(symbols))
            if work.books:
                unfinished.append(work)
                self._held_symbols.update(route.symbol for route in work.every_book())
            else:
                self._on_done(work, Done(b"", b"", [], None, []))
        self.sent[shard] = deque()
        self.held[:0] = unfinished
        self.migration.lose_shard(shard)
        books = self.books_on(shard)
        stored = [route.symbol for route in books if route.symbol in self.base.groups]
        self._node.send(shard_name(shard), Load(self.base.files, stored))
        self._node.send(shard_name(shard), self.interest)
        marks = {route.symbol: (route.position, route.part, route.digest) for route in books}
        self.rebuilds[shard] = Rebuild(self._journal, self._outages, self.base.position, marks)

    def place(self, placement: Placement, groups: list[str] | None = None) -> None:
        """Adopt a new placement, which changes the owner of no group outside `groups`, if they are given."""
        if groups is None:
            groups = list(dict.fromkeys(map(self._directory.group_of, self.symbols())))
        homes = {group: self._home_of_group(group) for group in groups}
        self._directory.place(placement)
        for group, home in homes.items():
            self._lingering.pop(group, None)
            if home != self._directory.owner(group):
                self._lingering[group] = home
        self.set_interest(self.interest)

    def finish_fetching(self) -> None:
        for symbol in self.migration.finish_fetching():
            self.routes[symbol].shard = NOWHERE

    def step(self) -> bool:
        """Carry rebuilds and moves forward. True if there is more to do at once."""
        if not (self.rebuilds or self._may_release) and self.is_settled:
            return False
        for shard, rebuild in list(self.rebuilds.items()):
            for job in rebuild.step():
                self._node.send(shard_name(shard), job)
            if rebuild.is_finished:
                del self.rebuilds[shard]
                self._up.add(shard)
                self.on_rebuilt(shard)
                self._may_release = True
        if not self.is_settled:
            self._deliver_books()
            self._release()
            if not self._misplaced:
                self._start_turn()
            self._fetch_books()
        self._release()
        return any(rebuild.can_step for rebuild in self.rebuilds.values()) or self._can_start_turn()

    def _shards_with_books(self) -> list[int]:
        leaving = {*self._lingering.values(), *(self.routes[symbol].shard for symbol in self._misplaced)}
        return sorted({*self._directory.placement.shards, *leaving} - {NOWHERE})

    def _home_of_group(self, group: str) -> int:
        home = self._lingering.get(group)
        return self._directory.owner(group) if home is None else home

    def _home(self, symbol: str) -> int:
        return self._home_of_group(self._directory.group_of(symbol))

    def _waiting(self) -> Collection[str]:
        """The symbols whose new work must be held back."""
        if not self._misplaced and not self._regrouping:
            return self._held_symbols
        return {*self._held_symbols, *self._misplaced, *self._regrouping}

    def _is_waiting(self, route: BookRoute) -> bool:
        return route.symbol in self._waiting()

    def _waits_for_others(self, work: Work) -> bool:
        if work.others is not None and any(map(self._is_waiting, work.others)):
            return True
        # An earlier multi-leg order may be on another shard. If that dies, the order must not find this book joined.
        return work.may_regroup and work.books[0].under_way > 0 and not work.books[0].exists

    def _refusals(self, work: Work) -> dict[str, Refusal]:
        refusals = {}
        for symbol in self._outages.of_symbol:
            if outage := self._outages.covering(symbol, *_source(work)):
                refusals[symbol] = out_of_service(symbol, outage)
        if work.is_query:
            for symbol, cause in (work.frame.crashed or {}).items():
                refusals[symbol] = Refusal("out_of_service", f"this query crashes book {symbol}: {cause}")
        return refusals

    def _refuse(self, work: Work, refusals: dict[str, Refusal]) -> None:
        self.table.release(work.every_book())
        self._on_refused(work, [refusals[route.symbol] for route in work.books])

    def _for_each(self, frame: Frame, index: int, section: bytes, symbols: list[str]) -> Work:
        run = b"".join(with_symbol(section, symbol) for symbol in symbols)
        return Work(frame, index, run, self.table.expect(run), True, True)

    def _send(self, shard: int, work: Work) -> None:
        self.table.begin(work.every_book())
        if work.may_regroup and not work.books[0].exists:
            self._regrouping.add(work.books[0].symbol)
        self.sent[shard].append(work)
        frame = work.frame
        entry = frame.entry
        job = Job(
            work.data,
            entry.timestamp,
            entry.batch.account,
            work.as_json,
            frame.is_quiet,
            frame.owner,
            entry.rules,
            _source(work),
            work.is_query,
            work.all_but,
            entry.is_listed_only,
            entry.batch.layout > 1,
        )
        self._node.send(shard_name(shard), job)

    def _end(self, work: Work) -> None:
        for route in self.table.end(work.every_book(), bool(self._held_symbols)):
            symbol = route.symbol
            self._may_release |= symbol in self._held_symbols and symbol not in self._misplaced
            if not route.exists:
                route.shard = UNPLACED
                if symbol in self._misplaced:
                    del self._misplaced[symbol]
                    self._may_release = True
        if work.may_regroup:
            self._regrouping.discard(work.books[0].symbol)
            self._may_release = True

    def _release(self) -> None:
        if self._may_release:
            self._may_release = False
            held, self.held = self.held, []
            self._held_symbols.clear()
            for work in held:
                self.route(work)

    def _check_place(self, symbol: str) -> None:
        if symbol in self.routes and self.table.shard_of(self.routes[symbol]) != self._home(symbol):
            self._misplaced[symbol] = None

    def _can_start_turn(self) -> bool:
        return not self._misplaced and any(self.is_up(self._directory.owner(group)) for group in self._lingering)

    def _start_turn(self) -> None:
        ready = (group for group in self._lingering if self.is_up(self._directory.owner(group)))
        for _, group in list(zip(range(_GROUPS_AT_ONCE), ready, strict=False)):
            del self._lingering[group]
            for symbol in (group, *self._directory.members.get(group, ())):
                self._check_place(symbol)

    def _fetch_books(self) -> None:
        if self.migration.giver is not None:
            return
        # A group moves whole, since a rebuild could not replay a multi-leg order on half of one.
        group_of = self._directory.group_of
        busy = {group_of(symbol) for symbol in self._misplaced if self.routes[symbol].under_way}
        idle = [each for each in self._misplaced if group_of(each) not in busy and self.is_up(self.routes[each].shard)]
        if idle:
            source = self.routes[idle[0]].shard
            group_moves: dict[str, GroupMove] = {}
            for symbol in idle:
                if self.routes[symbol].shard == source:
                    group = group_of(symbol)
                    group_moves.setdefault(group, GroupMove(group, source, self._home(symbol))).symbols.append(symbol)
            self.migration.fetch(source, list(group_moves.values()))

    def _deliver_books(self) -> None:
        # A group's home changes only when its turn starts, and no turn starts while a book is misplaced.
        for group_move in self.migration.deliver(self.is_up):
            for symbol in group_move.symbols:
                self.routes[symbol].shard = group_move.target
                del self._misplaced[symbol]
            self.books_moved += len(group_move.symbols)
            self._may_release = True


def _source(work: Work) -> tuple[int, int]:
    frame = work.frame
    # Each query is told from the next, or a shard would blame them all for the deaths that one has caused.
    return frame.position, work.index if frame.is_journaled else _AFTER_ALL_PARTS + frame.entry.frame_id
