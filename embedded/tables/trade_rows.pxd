cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from ...shard.book.book cimport Book
from .book_rows cimport BookRows

cdef class TradeRows(BookRows):
    @cython.locals(seq=int64_t)
    cdef int collect(self, Book book, int64_t first_event, int64_t first_trade) except -1

@cython.final
cdef class _OpenCandle:
    cdef readonly object open, high, low, close, volume
    cdef readonly int64_t trades

    cdef int add(self, price, quantity) except -1

cdef class CandleRows(BookRows):
    cdef int64_t _interval, _start
    cdef dict _candles

    cdef int reach(self, int64_t now, dict books) except -1
    @cython.locals(seq=int64_t, candle=_OpenCandle)
    cdef int collect(self, Book book, int64_t first_event, int64_t first_trade) except -1
