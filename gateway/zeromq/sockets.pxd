cimport cython

from ..gateway cimport Gateway

@cython.final
cdef class _Endpoint:
    cdef readonly object socket, send
    cdef public bint is_stirred

    cpdef bint has_input(self) except -1

@cython.final
cdef class ZmqSockets:
    cdef readonly object auth
    cdef readonly dict endpoints
    cdef readonly bint is_feed_open
    cdef _Endpoint _handshakes, _orders, _inner, _feed
    cdef object _context
    cdef list _routers
    cdef dict _limiters
    cdef bint _has_arrivals

    @cython.locals(endpoint=_Endpoint)
    cpdef reply(self, route, bytes frame)
    cpdef bint has_requests(self) except -1
    @cython.locals(count=Py_ssize_t, size=Py_ssize_t, frame=bytes, is_keyless=bint, can_watch=bint)
    cdef _read_requests(self, _Endpoint endpoint, Gateway gateway)
