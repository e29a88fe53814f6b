cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..buffer cimport Buffer

@cython.final
cdef class SectionWriter:
    cdef readonly Buffer records
    cdef readonly Py_ssize_t record_size
    cdef readonly list texts

    cpdef Py_ssize_t add_text(self, bytes text) except -1
    cpdef int add_command(self, int64_t head, int64_t identity, int64_t price, int64_t quantity) except -1
    cpdef int add_result(
        self, int64_t head, int64_t identity, int64_t price, int64_t quantity, int64_t number, int64_t filled
    ) except -1
    cpdef int add_text_record(self, int64_t kind, bytes text) except -1
    cpdef bytes finish(self, str symbol)

@cython.final
cdef class SectionReader:
    cdef readonly bytes data
    cdef readonly Py_ssize_t record_size, count
    cdef readonly list texts

    cpdef Py_ssize_t offset(self, Py_ssize_t index) except -1
    cpdef int64_t kind(self, Py_ssize_t index) except -1
    cpdef int64_t identity(self, Py_ssize_t index) except? -1
    cpdef bint has_text(self, int64_t number)
    cpdef bytes text(self, int64_t number)
