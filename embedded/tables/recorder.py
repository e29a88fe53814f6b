"""Tells tables what happens in a set of books, before the books forget it."""

from ...protocol import intrinsics
from ...runtime.messages import Publication
from ...shard.book.book import Book
from ...shard.book_set import BookSet
from ...shard.commands.run import BookObserver
from ..listeners import BookMark
from .book_rows import BookRows


class TableRecorder(BookObserver):
    """No book may be open when a table is added or removed."""

    def __init__(self, book_set: BookSet) -> None:
        self._book_set = book_set
        self._tables: list[BookRows] = []
        self._marks: list[BookMark] = []
        # The line of a file that is being run, and whether it has more commands to come.
        self.line = 0
        self.is_mid_row = False

    def add(self, table: BookRows) -> None:
        self._tables.append(table)
        self._book_set.current.recorder = self

    def remove(self, table: BookRows) -> None:
        table.finish(self._book_set.books)
        self._tables.remove(table)
        if not self._tables:
            self._book_set.current.recorder = None

    def opened(self, book: Book) -> None:
        for table in self._tables:
            table.reach(self._book_set.current.timestamp, self._book_set.books)
        mark = BookMark.__new__(BookMark)
        mark.move_to(book)
        self._marks.append(mark)

    def changed(self, book: Book) -> None:
        if not self.is_mid_row:
            for table in self._tables:
                table.look(book, self.line)

    def published(self, publications: list[Publication]) -> None:
        for mark in self._marks:
            if mark.book.log.events.last > mark.event:
                for table in self._tables:
                    table.collect(mark.book, mark.event + 1, mark.trade + 1)
                self.changed(mark.book)
                mark.move_to(mark.book)

    def closed(self) -> None:
        intrinsics.empty(self._marks)
