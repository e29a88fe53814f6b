cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics
from ...protocol.buffer cimport Buffer

cdef int64_t _HEAP_ROW

@cython.final
cdef class OrderHeap:
    cdef readonly int64_t count
    cdef Buffer _rows, _row_of

    cpdef int64_t first_key(self) except? -1
    cpdef int64_t first_number(self) except? -1
    cpdef int add(self, int64_t terms, int64_t key, int64_t number) except -1
    cpdef int remove(self, int64_t terms) except -1
    @cython.locals(child=int64_t)
    cdef int _settle(self, int64_t row, int64_t terms, int64_t key, int64_t number) except -1
    cdef inline bint _is_before(self, int64_t row, int64_t key, int64_t number) except -1
    cdef inline int64_t _move(self, int64_t source, int64_t target) except -1
    cdef inline int _put(self, int64_t row, int64_t terms, int64_t key, int64_t number) except -1
    cdef inline int64_t _word(self, int64_t row, int64_t index) except? -1
