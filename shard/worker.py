"""The shard process: runs the scheduler's jobs on the books that it owns."""

import gc
import logging
import os
import signal
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

from ..runtime import messages
from ..runtime.clock import Clock
from ..runtime.errors import Fatal
from ..runtime.messages import SCHEDULER, AnyMessage
from ..runtime.node import Node, Transport
from ..storage import snapshot
from ..storage.disk import Disk
from . import book_chunks
from .book import state
from .book.book import Book
from .book.listing import listing_of
from .book_set import BookSet
from .crashes import CrashNote, KnownCrash
from .market_data.publisher import Subscribers
from .meter import Meter

_log = logging.getLogger(__name__)
_CAUSE_CHARS = 300
# Results go back once this much has built up, so that the other stages need not wait for a long run of jobs.
_BYTES_BEFORE_FLUSH = 48 << 10
# Freeing a book that has left would take the processor from the shard that is still unpacking it.
_FREE_AFTER_SECONDS = 1.0

# Starts a task on a frozen copy of the process. Polling gives None while it runs, then "" or what went wrong.
Aside = Callable[[Callable[[], None]], Callable[[], str | None]]


class Shard(Node):
    def __init__(
        self,
        name: str,
        incarnation: int,
        transport: Transport,
        clock: Clock,
        disk: Disk,
        aside: Aside,
        note: CrashNote | None = None,
    ) -> None:
        super().__init__(name, incarnation, transport)
        self.book_set = BookSet()
        self._clock = clock
        self._disk = disk
        self._aside = aside
        self._note = note or CrashNote()
        self._saves: list[tuple[messages.Saved, Callable[[], str | None]]] = []
        self._meter: Meter | None = None
        # Long tasks, done a step at a time between jobs.
        self._chores: deque[Iterator[None]] = deque()
        self._unpacker = book_chunks.Unpacker()
        self._given: deque[tuple[float, Book]] = deque()
        self._unflushed = 0
        self._is_broken = False
        self.call(SCHEDULER)

    def greet(self, peer: str) -> None:
        # A new scheduler knows nothing of a move that the last one began.
        self._chores.clear()

    def handle(self, sender: str, message: AnyMessage) -> None:
        if type(message) is messages.Job and not self._is_broken:
            self._run(message)
        elif isinstance(message, messages.Load):
            self._load(message)
        elif self._is_broken:
            return
        elif isinstance(message, messages.Now):
            if due := self.book_set.due(message.timestamp):
                self.post(SCHEDULER, messages.Due(due))
        elif isinstance(message, messages.Interest):
            self.book_set.subscribers = Subscribers(message)
        elif isinstance(message, messages.Save):
            self._save(message.file)
        elif isinstance(message, messages.Give):
            self._chores.appendleft(self._give(message.symbols))
        elif isinstance(message, messages.Chunk):
            self._unpack(message)
        elif isinstance(message, messages.Measure):
            self._meter = Meter(self.book_set, self._clock)
        elif isinstance(message, messages.Survey) and self._meter is not None:
            self.send(SCHEDULER, self._meter.survey())

    def flush(self) -> bool:
        self._unflushed = 0
        self.send_out()
        if self._chores:
            try:
                next(self._chores[0])
            except StopIteration:
                self._chores.popleft()
            self.send_out()
        return bool(self._chores)

    def tick(self) -> None:
        for save in list(self._saves):
            saved, poll = save
            if (error := poll()) is not None:
                self._saves.remove(save)
                saved.error = error or None
                self.send(SCHEDULER, saved)
        if self._meter is not None:
            self._meter.tick()
        while self._given and self._given[0][0] <= self._clock.seconds():
            self._chores.append(book_chunks.free(self._given.popleft()[1]))
        super().tick()

    def _run(self, job: messages.Job) -> None:
        is_suspect = self._note.begin(job.source)
        self.book_set.on_section = self._note.begin_section if is_suspect else None
        try:
            self.send(SCHEDULER, (self._meter or self.book_set).run(job))
        except MemoryError:  # This may pass, so it counts as one death.
            raise
        except KnownCrash as crash:
            self._give_up(job, str(crash))
        except Exception as error:
            _log.exception("entry %d of the journal failed in book %s", job.source[0], self.book_set.symbol)
            self._give_up(job, ascii(error)[:_CAUSE_CHARS])
        self._note.end(is_suspect)
        self._unflushed += len(job.data)
        if self._unflushed > _BYTES_BEFORE_FLUSH:
            self.flush()

    def _give_up(self, job: messages.Job, cause: str) -> None:
        self._is_broken = True
        self._chores.clear()
        self.send(SCHEDULER, messages.Crashed(self.book_set.symbol, job.source, cause))

    def _load(self, load: messages.Load) -> None:
        had_books = len(self.book_set.books) > 0
        self.book_set, self._meter, self._unpacker = BookSet(), None, book_chunks.Unpacker()
        self._chores.clear()
        self._given.clear()
        if had_books:
            gc.collect()
        self._is_broken = False
        try:
            for data in snapshot.read_books(self._disk, load.files if load.symbols else [], load.symbols):
                self.book_set.adopt(data)
        except (Fatal, OSError) as error:
            self._is_broken = True
            self.send(SCHEDULER, messages.Unloadable(str(error)))

    def _save(self, file: str) -> None:
        groups = {book.symbol: book.instrument.group for book in self.book_set.books.values()}
        states = ((book.symbol, state.dump(book)) for book in self.book_set.books.values())
        poll = self._aside(partial(snapshot.write_books, self._disk, file, states))
        unusual = (book for book in self.book_set.books.values() if book.is_unlisted or book.funding is not None)
        listings = {book.symbol: listing_of(book) for book in unusual}
        self._saves.append((messages.Saved(file, groups, listings=listings), poll))

    def _give(self, symbols: list[str]) -> Iterator[None]:
        for symbol in symbols:
            book = self.book_set.release(symbol)
            if self._meter is not None:
                self.send(SCHEDULER, self._meter.see_off(book))
            for chunk in book_chunks.pack(book):
                self.send(SCHEDULER, chunk)
                yield
            self._given.append((self._clock.seconds() + _FREE_AFTER_SECONDS, book))
        self.send(SCHEDULER, messages.Given())

    def _unpack(self, chunk: messages.Chunk) -> None:
        if (book := self._unpacker.add(chunk)) is not None:
            self.book_set.keep(book)
            if self._meter is not None:
                self._meter.welcome(book)
        self.send(SCHEDULER, messages.Unpacked(chunk.group_move))


def in_fork(task: Callable[[], None], on_start: Callable[[], None]) -> Callable[[], str | None]:
    """An `Aside` by fork. Matching pauses only while the page tables are copied."""
    said, say = os.pipe()
    try:
        with warnings.catch_warnings():
            # The child touches no socket and no lock, so other threads cannot leave it stuck.
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
    except OSError as error:
        os.close(said)
        os.close(say)
        return partial(str, error)
    if pid == 0:
        _run_child(task, on_start, say)
    os.close(say)

    def poll() -> str | None:
        ended, status = os.waitpid(pid, os.WNOHANG)
        if not ended:
            return None
        with open(said, "rb") as pipe:
            return pipe.read().decode(errors="replace") or ("its writer was killed" if status else "")

    return poll


def _run_child(task: Callable[[], None], on_start: Callable[[], None], say: int) -> None:
    status = 1
    try:
        gc.disable()
        os.nice(10)
        on_start()
        signal.alarm(3600)
        # Held open here, the shard's sockets would hide its death from its peers.
        os.closerange(3, say)
        os.closerange(say + 1, os.sysconf("SC_OPEN_MAX"))
        task()
        status = 0
    except BaseException as error:
        os.write(say, str(error).encode()[:1000])
    finally:
        os._exit(status)
