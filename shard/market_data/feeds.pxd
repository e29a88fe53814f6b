cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.buffer cimport Buffer
from ...protocol.results.json_writer cimport JsonWriter
from ..book.book cimport Book
from ..book.records cimport PriceLevel

cdef list _DISPLAYS

@cython.final
cdef class Quotes:
    cdef Book _book
    cdef JsonWriter _writer
    cdef int64_t _bid, _bid_size, _ask, _ask_size

    cpdef look(self)
    cpdef bytes take(self)
    @cython.locals(bid=int64_t, bid_size=int64_t, ask=int64_t, ask_size=int64_t)
    cdef bint _refresh(self)

@cython.locals(side=int64_t, label=bytes)
cpdef bytes snapshot(Book book, int64_t depth, int64_t now)
@cython.locals(seq=int64_t, side=int64_t, price=int64_t, label=bytes)
cpdef bytes depth_event(Book book, int64_t after_seq, int64_t prev_seq)
@cython.locals(seq=int64_t)
cpdef bytes order_events(Book book, int64_t after_seq, int64_t prev_seq)
@cython.locals(side=int64_t)
cpdef int64_t checksum(Book book) except -1
cdef _print_touch(JsonWriter writer, Book book)
cdef _print_price(JsonWriter writer, bytes label, PriceLevel level)
