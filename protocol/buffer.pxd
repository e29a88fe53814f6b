cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport intrinsics

@cython.final
cdef class Buffer:
    cdef public bytearray data
    cdef public Py_ssize_t size

    cpdef inline Py_ssize_t reserve(self, Py_ssize_t count) except -1
    cdef int _grow(self) except -1
    cpdef int put(self, bytes text) except -1
    cpdef int put_byte(self, int byte) except -1
    cpdef int put_range(self, bytes source, Py_ssize_t start, Py_ssize_t stop) except -1
    cpdef int move_from(self, Buffer other) except -1
    cpdef int put_word(self, int64_t value) except -1
    cpdef int put_decimal(self, int64_t mantissa, int64_t scale) except -1
    cpdef int put_integer(self, int64_t value) except -1
    cpdef bytes take(self)
    cpdef bytes take_between(self, bytes head, bytes tail)
