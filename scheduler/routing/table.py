"""What the scheduler knows of each book. Every loop over a frame's sections is here, to be compiled."""

from collections.abc import Callable, Container

from ...protocol import codes, intrinsics
from ...protocol.packed.section import SectionReader

# In place of a shard: between two shards; no book and no work under way; work that must wait; work that is refused.
NOWHERE, UNPLACED, HELD, REFUSED = -1, -2, -3, -4
_UNPLACED = UNPLACED
_DIGEST_MASK = 2**62 - 1


class BookRoute:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.shard = UNPLACED
        self.exists = False
        # The account whose frame first named it, since this scheduler started.
        self.opener: bytes | None = None
        # Its sections that have been admitted and are not finished, and those of them that a shard has been sent.
        self.expected = self.under_way = 0
        # The last part that it has run since this scheduler started, and its digest after that.
        self.position = self.part = self.digest = 0


class RouteTable:
    """It has every book, and every symbol for which unfinished work may yet make one."""

    def __init__(self, home: Callable[[str], int]) -> None:
        self.routes: dict[str, BookRoute] = {}
        # The account of the frame that is being admitted, and how many routes each account has opened.
        self.opener: bytes | None = None
        self.opened: dict[bytes, int] = {}
        self._home = home

    def open(self, symbol: str) -> BookRoute:
        route = self.routes.get(symbol)
        if route is None:
            route = self.routes[symbol] = BookRoute(symbol)
            if self.opener is not None:
                route.opener = self.opener
                self.opened[self.opener] = self.opened.get(self.opener, 0) + 1
        return route

    def expect(self, run: bytes) -> list[BookRoute]:
        """The book of each section. They stay in the table at least until `release`."""
        section, books = SectionReader(run, codes.COMMAND_SIZE), []
        while section.step():
            route = self.open(section.symbol())
            route.expected += 1
            books.append(route)
        return books

    def release(self, books: list[BookRoute]) -> None:
        for route in books:
            route.expected -= 1
            if not route.exists and not route.expected:
                del self.routes[route.symbol]
                if route.opener is not None and (left := self.opened.pop(route.opener) - 1):
                    self.opened[route.opener] = left

    def shard_of(self, route: BookRoute) -> int:
        return self._home(route.symbol) if route.shard == _UNPLACED else route.shard

    def sole_shard(self, books: list[BookRoute]) -> int:
        """The shard that holds them all, or else a negative number."""
        route = books[0]
        shard = route.shard
        for route in books:
            if route.shard != shard:
                return NOWHERE
        return shard

    def scatter(
        self, books: list[BookRoute], up: Container[int], waiting: Container[str], refused: Container[str]
    ) -> dict[int, list[int]]:
        """For each shard, or HELD or REFUSED, the places of the sections that go there."""
        places: dict[int, list[int]] = {}
        for place in range(len(books)):
            route = books[place]
            shard = self.shard_of(route)
            if refused and route.symbol in refused:
                shard = REFUSED
            elif shard not in up or (waiting and route.symbol in waiting):
                shard = HELD
            own = places.get(shard)
            if own is None:
                own = places[shard] = []
            own.append(place)
        return places

    def begin(self, books: list[BookRoute]) -> None:
        for route in books:
            route.shard = self.shard_of(route)
            route.under_way += 1

    def mark(self, books: list[BookRoute], digests: bytes, position: int, part: int, total: int) -> int:
        """Note how far each has got. Returns the total with their digests added, as `storage.digests.combine` would."""
        for place in range(len(books)):
            route = books[place]
            route.position, route.part, route.digest = position, part, intrinsics.load(digests, 8 * place)
            total = total + route.digest & _DIGEST_MASK
        return total

    def end(self, books: list[BookRoute], wants_all: bool) -> list[BookRoute]:
        """Returns those that are left with no work under way: all of them, or only those that have no book."""
        idle = []
        for route in books:
            route.under_way -= 1
            if not route.under_way and (wants_all or not route.exists):
                idle.append(route)
        return idle
