cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Rules:
    cdef readonly int64_t version
    cdef bint has_signed_amounts, judges_minimum_on_remainder, modify_resets_reached_stop
    cdef bint breaker_ends_stops_turn, never_recentres, allows_narrow_zones, keeps_no_totals
