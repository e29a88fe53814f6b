cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from ...protocol.results.json_writer cimport JsonWriter
from .links cimport Links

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
    cdef int64_t time_in_force, held_version
    cdef Links links
    cdef tuple totals
    cdef readonly object hold

    cdef inline Terms start(self)
    cpdef int64_t trigger_price(self) except? -1
    @cython.locals(is_timed=bint)
    cdef bint shows_any(self, int64_t order_type) noexcept
    cdef int write(self, JsonWriter writer, bint is_stop, int64_t trigger) except -1
    cdef bytes as_json(self, JsonWriter writer, bint is_stop, int64_t trigger)
