cimport cython
from libc.stdint cimport int64_t

from ...protocol.results.json_writer cimport JsonWriter

@cython.final
cdef class Cohort:
    cdef readonly int64_t sign, anchor
    cdef readonly object members

@cython.final
cdef class Terms:
    cdef public int64_t trigger, trail, display, expire_at
    cdef public object amount
    cdef public bytes owner
    cdef bint is_short
    cdef Cohort cohort

    cpdef int64_t trigger_price(self) except? -1
    cdef int write(self, JsonWriter writer, bint is_stop, int64_t trigger) except -1
    cdef bytes as_json(self, JsonWriter writer, bint is_stop, int64_t trigger)
