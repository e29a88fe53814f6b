cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Sampler:
    cdef int64_t _stride, _passed, _picked

    cpdef int64_t pick(self) except -1
