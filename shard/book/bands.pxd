cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .log cimport Log

@cython.final
cdef class Zone:
    cdef readonly int64_t low, high

    cdef inline bint holds(self, int64_t price) noexcept

@cython.final
cdef class Bands:
    cdef readonly Zone breaker
    cdef readonly bint has_band
    cdef public object first_price, auction_price, tripped_price
    cdef public int64_t reference_trade
    cdef Log _log
    cdef object _instrument, _band_ratio
    cdef list _units_versions
    cdef Zone _band
    cdef int64_t _band_trade

    cpdef last_price(self)
    cdef Zone band(self)
    cdef check(self, int64_t price)
    cdef int64_t market_limit(self, int64_t side) except? -1
    cdef Zone breaker_after(self, int64_t price)
    cdef _band_centre(self)
    cdef Zone _around(self, centre, ratio)
