from libc.stdint cimport int64_t

cdef class MessageReader:
    cdef public int64_t scale, kind, line, time, order, new_order, side, price, size
    cdef public bint has_price, repeats_executions, starts_empty
    cdef public str symbol, cause
    cdef public object fault
    cdef public dict settings

    cpdef bint step(self) except -1
    cpdef int skip(self, str cause) except -1
    cpdef int fail(self, fault) except -1
