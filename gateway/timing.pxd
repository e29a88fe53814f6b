cimport cython
from libc.stdint cimport int64_t

from ..runtime.sampler cimport Sampler

@cython.final
cdef class Stopwatch:
    cdef public bint is_on
    cdef Sampler _sampler
    cdef object _stage, _clock
    cdef dict _started
    cdef list _timings

    cpdef int64_t start(self, event=*) except -1
    cpdef stop(self, event=*)
