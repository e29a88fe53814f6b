cimport cython
from libc.stdint cimport int64_t

from .. cimport intrinsics
from . cimport table_intrinsics

cdef Py_ssize_t _MINUTE_END, _SECOND_END

cdef class Cells:
    cdef public int64_t line
    cdef intrinsics.Span _span
    cdef bytearray _row_cells
    cdef bytes data, _block, _minute, _zone
    cdef Py_ssize_t start, stop
    cdef int64_t number, mantissa, scale, _minute_at

    cpdef bint has_row(self) except -1
    cdef bint load(self) except -1
    cdef bint pick(self, Py_ssize_t column) except -1
    cdef int advance(self) except -1
    cdef int spell(self) except -1
    cdef str text(self)
    @cython.locals(at=Py_ssize_t, byte=cython.uchar, mantissa=int64_t, digits=int64_t, point=int64_t, is_negative=bint)
    cdef bint read_number(self) except -1
    cdef int64_t natural(self, Py_ssize_t column) except? -1
    cdef int64_t microseconds(self, int64_t power) except -2
    @cython.locals(end=Py_ssize_t, is_same_zone=bint)
    cdef int64_t moment(self, read) except -2

cdef class LineCells(Cells):
    cdef char _separator
    cdef Py_ssize_t _longest, _at, _end

    cpdef bint has_row(self) except -1
    cdef bint load(self) except -1
    cdef int advance(self) except -1

cdef class ColumnCells(Cells):
    cdef bytes _words
    cdef bytearray _starts
    cdef Py_ssize_t _width, _rows, _row

    cpdef bint has_row(self) except -1
    @cython.locals(column=Py_ssize_t, at=int64_t)
    cdef bint load(self) except -1
    cdef int advance(self) except -1

@cython.locals(at=Py_ssize_t, byte=cython.uchar, number=int64_t, wanted=int64_t)
cdef int64_t _shifted(bytes data, Py_ssize_t start, Py_ssize_t stop, int64_t power) except -2
