cimport cython
from libc.stdint cimport int64_t

from .. cimport codes
from ..buffer cimport Buffer
from .section cimport SectionWriter
from ..commands.record cimport CommandRecord

cdef Py_ssize_t _MAX_TEXTS

@cython.final
cdef class SectionBuilder:
    cdef readonly str symbol
    cdef readonly object index
    cdef readonly SectionWriter writer
    cdef dict _accounts

    cpdef bint has_room(self)
    @cython.locals(account_text=int64_t)
    cpdef int add_record(self, CommandRecord record) except -1

@cython.final
cdef class FrameBuilder:
    cdef readonly list builders
    cdef list _order
    cdef dict _open
    cdef CommandRecord _record

    cpdef bint add_plain(self, fields)
    @cython.locals(builder=SectionBuilder)
    cpdef SectionBuilder builder_for(self, str symbol)

@cython.locals(out=Buffer, starts=list, index=Py_ssize_t)
cpdef bytes weave(bytes head, bytes order, list sections, bytes tail)
