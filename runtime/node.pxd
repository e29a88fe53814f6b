cimport cython
from libc.stdint cimport int64_t

from .link cimport Link

cdef class Node:
    cdef public str name
    cdef public object incarnation, _transport
    cdef readonly dict links
    cdef public bint is_finished
    cdef readonly dict _posts

    cpdef handle(self, str sender, message)
    @cython.locals(link=Link)
    cpdef send(self, str peer, message)
    cpdef post(self, str peer, message)
    cpdef flush(self)
    @cython.locals(link=Link)
    cpdef send_out(self)
    @cython.locals(link=Link, expected=int64_t)
    cdef list _accept(self, packet, Py_ssize_t size)
    cdef _resend(self, str peer, Link link)
    cdef _transmit(self, str peer, Link link, list messages, first)
