cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.tables.writer cimport TableWriter
from ...protocol.units cimport Units
from ...shard.book.book cimport Book
from ...shard.book.records cimport BookOrder

cdef class BookRows:
    cdef readonly TableWriter out
    cdef str _named
    cdef bytes _symbol, _order_prefix, _trade_prefix

    cdef int reach(self, int64_t now, dict books) except -1
    cpdef int look(self, Book book, int64_t line) except -1
    cdef int collect(self, Book book, int64_t first_event, int64_t first_trade) except -1
    cdef int use(self, Book book) except -1
    cdef int put_client_id(self, Book book, BookOrder order) except -1
    cdef int put_state(self, Book book, int64_t head, int64_t price, int64_t quantity, int64_t filled) except -1
    cdef int put_side(self, int64_t head) except -1
    cdef int put_deal(self, Book book, int64_t seq) except -1
    cdef int put_parties(self, Book book, int64_t seq) except -1

cdef Units units_in(Book book, int64_t head)
