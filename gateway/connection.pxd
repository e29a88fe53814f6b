cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Outgoing:
    cdef readonly Connection connection
    cdef public object route, request
    cdef public bytes frame
    cdef public list reports
    cdef public int64_t count, size, sequence

@cython.final
cdef class Connection:
    cdef readonly bytes identity
    cdef public object grant, stream
    cdef readonly object queue
    cdef public int64_t unread_bytes
    cdef public bint is_gone
    cdef int64_t _awaited
    cdef object _leaving

    cpdef bint is_idle(self) except -1
    @cython.locals(by_frames=double, by_bytes=double)
    cpdef double fullness(self) except -1
    @cython.locals(outgoing=Outgoing)
    cpdef Outgoing add(self, route, bytes frame=*)
    cdef Outgoing _last(self)
    cpdef add_repeated(self, route, bytes frame)
    cpdef add_reports(self, route, bytes reports)
    cpdef fill(self, Outgoing outgoing, bytes frame)
    @cython.locals(outgoing=Outgoing, frame=bytes)
    cpdef bint drain(self, sockets) except -1
