cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics

cdef int64_t _LIFT, _NO_ERA

@cython.final
cdef class Ledger:
    cdef int64_t _era, _lots, _costed_lots
    cdef bytearray _sums
    cdef object _settled

    cdef inline int record(
        self, list eras, int64_t era, int64_t side, bint is_taker, int64_t price, int64_t quantity, int64_t flags
    ) except -1
    @cython.locals(held=int64_t, turnover=int64_t, sign=int64_t)
    cdef inline int _add(self, int64_t side, bint is_taker, int64_t price, int64_t quantity) except -1
    cdef int _add_below_zero(self, bint is_taker, int64_t price, int64_t quantity) except -1
    cdef _record_slowly(self, list eras, era, side, is_taker, price, quantity, flags)
    cdef held(self, list eras, int64_t era)
