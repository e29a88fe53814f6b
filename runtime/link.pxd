cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Link:
    cdef public object unconfirmed
    cdef public list unsent
    cdef public int64_t peer_incarnation, confirmed, expected, quiet_ticks, heard_bytes
    cdef public bint is_missing, owes_word, may_resend
