cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics
from ...shard.book.book cimport Book
from ...shard.book.records cimport PriceLevel
from .book_rows cimport BookRows

@cython.final
cdef class _SeenLevels:
    cdef int64_t seq
    cdef bytearray words

cdef class DepthRows(BookRows):
    cdef int64_t _levels, _interval, _due
    cdef dict _seen

    @cython.locals(passed=int64_t, index=int64_t)
    cdef int reach(self, int64_t now, dict books) except -1
    cpdef int look(self, Book book, int64_t line) except -1
    @cython.locals(seen=_SeenLevels)
    cdef int _put_change(self, Book book, int64_t line) except -1
    cpdef int put_books(self, dict books, int64_t time) except -1
    @cython.locals(rank=int64_t, at=int64_t, price=int64_t, shown=int64_t, differs=bint)
    cdef bint _note(self, PriceLevel level, bytearray words, int64_t start) except -1
    @cython.locals(_=int64_t)
    cdef int _put_book(self, Book book, int64_t time, int64_t line) except -1
    cdef PriceLevel _put_level(self, Book book, PriceLevel level) except? NULL
