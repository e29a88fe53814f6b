cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics
from ...shard.book.book cimport Book
from ...shard.book_set cimport BookSet
from ...shard.commands.run cimport BookObserver
from ..listeners cimport BookMark
from .book_rows cimport BookRows

cdef class TableRecorder(BookObserver):
    cdef BookSet _book_set
    cdef list _tables, _marks
    cdef int64_t line
    cdef bint is_mid_row

    @cython.locals(table=BookRows, mark=BookMark)
    cdef int opened(self, Book book) except -1
    @cython.locals(table=BookRows)
    cdef int changed(self, Book book) except -1
    @cython.locals(table=BookRows, mark=BookMark)
    cdef int published(self, list publications) except -1
    cdef int closed(self) except -1
