"""Sends each book's work to the shard that holds it, in order, and holds it back while the book is unavailable.

A book is unavailable while its shard is being rebuilt, while it is not where it belongs, and while a `configure`
that may give it a group is under way.
"""

from collections.abc import Callable

from ...registry.directory import Directory, Placement
from ...runtime.messages import Done, Interest, Job, Load, shard_name
from ...runtime.node import Node
from ...storage.outages import Outage
from ..balancing.migration import GroupMove, Migration
from ..recovery.rebuild import Mark, Rebuild
from ..store import Store
from .frame import Work

# A resize moves this many groups at a time, so that each pauses only for its own turn.
_GROUPS_AT_ONCE = 16
_NOWHERE = -1


class Router:
    def __init__(
        self,
        node: Node,
        directory: Directory,
        store: Store,
        on_done: Callable[[Work, Done], None],
        on_refused: Callable[[Work, Outage], None],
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
        # Where each book is. A symbol with no book is here only while it has work under way.
        self.holder = {symbol: directory.owner(group) for symbol, group in directory.groups.items()}
        # The work that each running shard has been sent, by job number.
        self.sent: dict[int, dict[int, Work]] = {}
        self.rebuilds: dict[int, Rebuild] = {}
        self.held: list[Work] = []
        self._held_symbols: set[str] = set()
        self.under_way: dict[str, int] = {}
        self._marks: dict[str, Mark] = {}
        self._last_job = 0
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
        return shard in self.sent and shard not in self.rebuilds

    def shards(self) -> list[int]:
        """The shards that must run: a removed one stays until its books have left."""
        leaving = {*self._lingering.values(), *(self.holder[symbol] for symbol in self._misplaced)}
        return sorted({*self._directory.placement.shards, *leaving} - {_NOWHERE})

    def symbols(self) -> list[str]:
        """Every book, and every symbol for which the work routed so far may yet make one."""
        return [*self.holder, *sorted(self._held_symbols - self.holder.keys())]

    def shard_for(self, symbol: str) -> int | None:
        """The shard that the book's next work would be sent to, or None if that would be held back."""
        shard = self._holder_of(symbol)
        return shard if self.is_up(shard) and not self._must_wait(symbol) else None

    def route(self, work: Work) -> None:
        symbols, source = work.symbols, (work.frame.position, work.index)
        if symbols[0] in self._outages.of_symbol and (outage := self._outages.covering(symbols[0], *source)):
            self._on_refused(work, outage)
            return
        shard = self._holder_of(symbols[0])
        may_wait = self._held_symbols or self._misplaced or self._regrouping
        # An earlier multi-leg order may be on another shard. If that dies, the order must not find this book joined.
        joins_early = work.may_regroup and symbols[0] in self.under_way and symbols[0] not in self._directory.groups
        if joins_early or not self.is_up(shard) or (may_wait and any(map(self._must_wait, symbols))):
            self.held.append(work)
            self._held_symbols.update(symbols)
            return
        for symbol in symbols:
            if symbol not in self.holder:
                self.holder[symbol] = self._home(symbol)
            self.under_way[symbol] = self.under_way.get(symbol, 0) + 1
        if work.may_regroup and symbols[0] not in self._directory.groups:
            self._regrouping.add(symbols[0])
        self._last_job += 1
        self.sent[shard][self._last_job] = work
        frame, entry = work.frame, work.frame.entry
        terms = entry.timestamp, entry.batch.account, work.as_json, frame.is_quiet, frame.owner, entry.rules, source
        job = Job(self._last_job, symbols[0], work.data, *terms)
        self._node.send(shard_name(shard), job)

    def finish(self, shard: int, done: Done) -> None:
        if shard in self.rebuilds:
            self.rebuilds[shard].finish(done)
            return
        work = self.sent[shard].pop(done.number)
        symbol = work.symbols[0]
        if done.created_in is not None:
            self._directory.add(symbol, done.created_in)
            self._check_place(symbol)
        if symbol in self._directory.groups:
            self._marks[symbol] = work.frame.position, work.index, done.digest
        self._end(work)
        self._on_done(work, done)

    def last_run(self, symbol: str) -> tuple[int, int]:
        """The position and section of the last job that a book has finished since this scheduler started."""
        return self._marks.get(symbol, (0, 0, 0))[:2]

    def set_interest(self, interest: Interest) -> None:
        self.interest = interest
        for shard in self.shards():
            self._node.send(shard_name(shard), interest)

    def start_shard(self, shard: int) -> None:
        """The shard has none of its books: it is a new process, or has given them up after a crash in a job."""
        unfinished = list(self.sent.get(shard, {}).values())
        self.sent[shard] = {}
        for work in unfinished:
            self._end(work)
            self._held_symbols.update(work.symbols)
        self.held[:0] = unfinished
        self.migration.lose_shard(shard)
        symbols = [symbol for symbol in self._directory.groups if self.holder[symbol] == shard]
        self._node.send(
            shard_name(shard), Load(self.base.files, [each for each in symbols if each in self.base.groups])
        )
        self._node.send(shard_name(shard), self.interest)
        marks = {symbol: self._marks[symbol] for symbol in symbols if symbol in self._marks}
        self.rebuilds[shard] = Rebuild(self._journal, self._outages, self.base.position, marks)

    def place(self, placement: Placement, groups: list[str] | None = None) -> None:
        """Adopt a new placement, which changes the owner of no group outside `groups`, if they are given."""
        if groups is None:
            groups = list(dict.fromkeys(map(self._directory.group_of, self.holder)))
        homes = {group: self._home_of_group(group) for group in groups}
        self._directory.place(placement)
        for group, home in homes.items():
            self._lingering.pop(group, None)
            if home != self._directory.owner(group):
                self._lingering[group] = home
        self.set_interest(self.interest)

    def finish_fetching(self) -> None:
        for symbol in self.migration.finish_fetching():
            self.holder[symbol] = _NOWHERE

    def step(self) -> bool:
        """Carry rebuilds and moves forward. True if there is more to do at once."""
        if not (self.rebuilds or self._may_release) and self.is_settled:
            return False
        for shard, rebuild in list(self.rebuilds.items()):
            for job in rebuild.step():
                self._node.send(shard_name(shard), job)
            if rebuild.is_finished:
                del self.rebuilds[shard]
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

    def _home_of_group(self, group: str) -> int:
        home = self._lingering.get(group)
        return self._directory.owner(group) if home is None else home

    def _home(self, symbol: str) -> int:
        return self._home_of_group(self._directory.group_of(symbol))

    def _holder_of(self, symbol: str) -> int:
        shard = self.holder.get(symbol)
        return self._home(symbol) if shard is None else shard

    def _must_wait(self, symbol: str) -> bool:
        return symbol in self._held_symbols or symbol in self._misplaced or symbol in self._regrouping

    def _end(self, work: Work) -> None:
        for symbol in work.symbols:
            self.under_way[symbol] -= 1
            if not self.under_way[symbol]:
                del self.under_way[symbol]
                self._may_release |= symbol in self._held_symbols and symbol not in self._misplaced
                if symbol not in self._directory.groups:
                    del self.holder[symbol]
                    if symbol in self._misplaced:
                        del self._misplaced[symbol]
                        self._may_release = True
        if work.may_regroup:
            self._regrouping.discard(work.symbols[0])
            self._may_release = True

    def _release(self) -> None:
        if self._may_release:
            self._may_release = False
            held, self.held = self.held, []
            self._held_symbols.clear()
            for work in held:
                self.route(work)

    def _check_place(self, symbol: str) -> None:
        if self.holder.get(symbol, self._home(symbol)) != self._home(symbol):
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
        busy = {group_of(symbol) for symbol in self._misplaced if symbol in self.under_way}
        idle = [each for each in self._misplaced if group_of(each) not in busy and self.is_up(self.holder[each])]
        if idle:
            source = self.holder[idle[0]]
            group_moves: dict[str, GroupMove] = {}
            for symbol in idle:
                if self.holder[symbol] == source:
                    group = group_of(symbol)
                    group_moves.setdefault(group, GroupMove(group, source, self._home(symbol))).symbols.append(symbol)
            self.migration.fetch(source, list(group_moves.values()))

    def _deliver_books(self) -> None:
        # A group's home changes only when its turn starts, and no turn starts while a book is misplaced.
        for group_move in self.migration.deliver(self.is_up):
            for symbol in group_move.symbols:
                self.holder[symbol] = group_move.target
                del self._misplaced[symbol]
            self.books_moved += len(group_move.symbols)
            self._may_release = True
