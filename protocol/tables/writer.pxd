cimport cython
from libc.stdint cimport int64_t

from .. cimport intrinsics
from ..buffer cimport Buffer
from ..units cimport Step

cdef int64_t _NO_INTEGER, _SCALE_BIAS, _EXACT_IN_A_FLOAT

@cython.final
cdef class _ColumnData:
    cdef bint is_text, is_float
    cdef readonly Buffer values, extras

@cython.final
cdef class TableWriter:
    cdef readonly dict columns
    cdef readonly str form
    cdef readonly int64_t rows
    cdef Py_ssize_t _next
    cdef bint _is_csv
    cdef Buffer _out
    cdef list _data

    cpdef int end_row(self) except -1
    @cython.locals(at=Py_ssize_t, _=Py_ssize_t)
    cdef int blank(self, Py_ssize_t count) except -1
    cdef int word(self, bytes word) except -1
    cdef int text(self, bytes text) except -1
    cdef int numbered(self, bytes prefix, int64_t number) except -1
    cdef int integer(self, int64_t value) except -1
    cdef int flag(self, bint value) except -1
    cdef int amount(self, Step step, int64_t steps) except -1
    @cython.locals(scale=object)
    cpdef int value(self, value) except -1
    cdef inline _ColumnData _column(self)
    cdef inline Buffer _text_out(self)
    cdef inline int _end_text(self) except -1
    cdef inline int _end_float(self, int64_t mantissa, int64_t scale) except -1
    cdef inline int _end_number(self, int64_t value, int64_t scale) except -1

@cython.locals(byte=cython.uchar)
cdef bint _is_harmless(bytes text) except -1
