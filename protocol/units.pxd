cimport cython
from libc.stdint cimport int64_t

from . cimport codes, intrinsics
from .buffer cimport Buffer

@cython.final
cdef class Step:
    cdef readonly str setting
    cdef readonly object size
    cdef readonly int64_t scale, mantissa

    cpdef int64_t count(self, str field, value) except? -1
    cpdef int64_t count_scaled(self, str field, int64_t mantissa, int64_t scale) except? -1
    @cython.locals(fits=bint)
    cdef int64_t _divide(self, str field, int64_t mantissa, int64_t scale) except? -1
    cpdef int write(self, Buffer out, int64_t steps) except -1

@cython.final
cdef class Units:
    cdef readonly bytes text
    cdef readonly Step tick, lot
    cdef readonly object maker_rate, taker_rate, held_rate
    cdef readonly bint has_fees, is_fine
