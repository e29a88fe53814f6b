cimport cython
from libc.stdint cimport int64_t

from . cimport words

@cython.final
cdef class Buffer:
    cdef public bytearray data
    cdef public Py_ssize_t size

    cpdef Py_ssize_t reserve(self, Py_ssize_t count) except -1
    cdef _grow(self)
    cpdef put(self, bytes text)
    cpdef put_word(self, int64_t value)
    @cython.locals(digits=int64_t, place=int64_t)
    cpdef put_decimal(self, int64_t mantissa, int64_t scale)
    cpdef put_integer(self, int64_t value)
    cpdef bytes take(self)
