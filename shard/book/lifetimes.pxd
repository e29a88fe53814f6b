cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .heap cimport OrderHeap
from .records cimport BookOrder
from .terms cimport Terms

@cython.final
cdef class Lifetimes:
    cdef readonly OrderHeap expiries, days
    cdef dict _owned

    cdef int add(self, BookOrder order, Terms terms) except -1
    cdef int remove(self, BookOrder order, Terms terms) except -1
    cdef inline int64_t next_expiry(self) except? -1
