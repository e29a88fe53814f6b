cimport cython
from libc.stdint cimport int64_t

from .connection cimport Connection

@cython.final
cdef class Watch:
    cdef readonly Connection connection
    cdef readonly object route, frame_id
    cdef readonly set resuming

@cython.final
cdef class Subscriptions:
    cdef public int64_t watches_seen
    cdef public bint has_changed
    cdef public list markers
    cdef object _sockets, _wake
    cdef set _topics
    cdef bint _wants_all
    cdef readonly dict _watches, _accounts_of, _published, _caught_up
    cdef int64_t _watch_count

    cpdef bint is_watching(self, Connection connection) except -1
    @cython.locals(watch=Watch)
    cpdef publish(self, publication, frame_id)
    cdef bint _keeps_up(self, Watch watch) except -1
