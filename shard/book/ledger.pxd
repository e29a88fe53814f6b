cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics

cdef int64_t _LIFT, _NO_UNITS_VERSION

@cython.final
cdef class Ledger:
    cdef int64_t _units_version, _lots, _costed_lots
    cdef bytearray _sums
    cdef object _settled

    cdef inline int record(
        self, list units_versions, int64_t units_version, int64_t side, bint is_taker, int64_t price, int64_t quantity, int64_t flags
    ) except -1
    @cython.locals(held=int64_t, turnover=int64_t, sign=int64_t)
    cdef inline int _add(self, int64_t side, bint is_taker, int64_t price, int64_t quantity) except -1
    cdef int _add_below_zero(self, bint is_taker, int64_t price, int64_t quantity) except -1
    cdef _record_slowly(self, list units_versions, units_version, side, is_taker, price, quantity, flags)
    cdef held(self, list units_versions, int64_t units_version)
