cimport cython
from libc.stdint cimport int64_t

from ...protocol.results.json_writer cimport JsonWriter

@cython.final
cdef class Links:
    cdef bint is_reduce_only, is_paired, is_second_leg
    cdef int64_t min_fill, partner, exits, parent
    cdef object take_profit, stop_loss

    cdef bint is_bracket(self) noexcept
    cdef int write(self, JsonWriter writer) except -1
