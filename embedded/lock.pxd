cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport intrinsics

@cython.final
cdef class EngineLock:
    cdef object _lock
    cdef int64_t _wanting, _unlocked

    cdef inline bint try_begin(self) except -1
    cdef inline int end(self) except -1
