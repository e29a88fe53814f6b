cimport cython
from libc.stdint cimport int64_t

from .. cimport codes
from ..buffer cimport Buffer
from .section cimport SectionWriter
from ..commands.record cimport Ticket

cdef Py_ssize_t _MAX_TEXTS

@cython.final
cdef class Lane:
    cdef readonly str symbol
    cdef readonly object index
    cdef readonly SectionWriter writer
    cdef dict _accounts

    cpdef bint has_room(self)
    @cython.locals(account_text=int64_t)
    cpdef int add_ticket(self, Ticket ticket) except -1

@cython.final
cdef class Packer:
    cdef readonly list lanes
    cdef list _order
    cdef dict _open
    cdef Ticket _ticket

    cpdef bint add_plain(self, fields)
    @cython.locals(lane=Lane)
    cpdef Lane lane_for(self, str symbol)

@cython.locals(out=Buffer, starts=list, index=Py_ssize_t)
cpdef bytes weave(bytes head, bytes order, list sections, bytes tail)
