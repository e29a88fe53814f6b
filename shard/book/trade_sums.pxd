cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .records cimport BookOrder

@cython.final
cdef class TradeSums:
    cdef double _tick, _lot, _volume, _notional, _waited, _priced_volume, _improvement
    cdef int64_t _trades, _first_fills, _longest_wait

    @cython.locals(lots=double, wait=int64_t)
    cdef inline int count(
        self, BookOrder maker, BookOrder taker, int64_t price, int64_t quantity, int64_t aggressor, int64_t now
    ) except -1
    cpdef use_steps(self, double tick, double lot)
