cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.units cimport Units
from ...shard.book.book cimport Book
from ...shard.book.records cimport BookOrder
from ...shard.market_data.past cimport PastOrders
from .book_rows cimport BookRows

cdef list _EARLY_TERMS, _LATE_TERMS

cdef class EventRows(BookRows):
    cdef frozenset _symbols
    cdef int64_t _since, _until

    cdef int collect(self, Book book, int64_t first_event, int64_t first_trade) except -1
    @cython.locals(seq=int64_t, trade=int64_t, past=PastOrders, described=object)
    cdef int _put_events(self, Book book, int64_t first_event, int64_t first_trade) except -1
    cdef int _put_report(self, Book book, int64_t seq, BookOrder order, int64_t trade) except -1
    @cython.locals(units=Units, filled=int64_t)
    cdef _put_totals(self, Book book, int64_t seq, BookOrder order, PastOrders past)
    cdef int _put_terms(self, described, list names) except -1
    cdef int _put_trade(self, Book book, int64_t seq) except -1
