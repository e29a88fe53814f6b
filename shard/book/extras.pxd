cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.buffer cimport Buffer
from .links cimport Links
from .records cimport BookOrder
from .terms cimport Terms

@cython.final
cdef class Extras:
    cdef list _items
    cdef Buffer _vacant
    cdef readonly int64_t count

    cdef inline bytes name(self, int64_t client_id)
    @cython.locals(terms=Terms)
    cdef Terms terms(self, BookOrder order)
    cdef int give_name(self, BookOrder order, bytes name) except -1
    cdef int give_terms(self, BookOrder order, Terms terms) except -1
    cdef int release(self, int64_t client_id, int64_t terms) except -1
    cdef inline int fetch(self, int64_t client_id, int64_t terms, bint has_slots) except -1
    cdef inline int _fetch(self, int64_t place, bint has_slot) except -1
    cpdef bint shed(self, Py_ssize_t most) except -1
    @cython.locals(place=int64_t)
    @cython.locals(terms=Terms)
    cdef Terms terms_for(self, BookOrder order)
    cdef inline Links links(self, BookOrder order)
    cdef int64_t _put(self, item) except -1
    cdef int _vacate(self, int64_t place) except -1
