cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.commands.record cimport CommandRecord, numeric_id
from ...protocol.tables.cells cimport Cells
from .row_runner cimport RowRunner

cdef Py_ssize_t _MEMO_BITS, _SHORTEST_PLAIN_NAME, _LONGEST_NAME

@cython.final
cdef class ColumnPlan:
    cdef readonly int64_t index, field
    cdef public int64_t power, earliest, latest, skipped_ops
    cdef public bint has_plain_digits, has_plain_points, has_plain_texts, is_row_number
    cdef readonly bint is_time, is_clock
    cdef object convert
    cdef tuple _names
    cdef list _cells, values
    cdef bytearray _block
    cdef intrinsics.Span _memo

    @cython.locals(key=int64_t, size=Py_ssize_t)
    cdef inline int64_t remember(self, Cells cells) except -1
    @cython.locals(cell=bytes, size=Py_ssize_t)
    cdef int _learn(self, Cells cells, int64_t slot, int64_t key) except -1
    cdef inline int64_t code(self, int64_t slot) except -2
    @cython.locals(time=int64_t)
    cdef int64_t time(self, Cells cells) except -2

@cython.final
cdef class RowFiller:
    cdef RowRunner _rows
    cdef Cells _cells
    cdef list _plans
    cdef str _symbol
    cdef bint _has_op
    cdef int64_t _time

    cpdef bint run(self) except -1
    @cython.locals(plan=ColumnPlan)
    cdef inline bint _fill(self, CommandRecord record, Cells cells) except -1
    @cython.locals(number=int64_t)
    cdef inline bint _put_cell(self, CommandRecord record, Cells cells, ColumnPlan plan) except -1
    @cython.locals(time=int64_t)
    cdef bint _put_time(self, CommandRecord record, ColumnPlan plan) except -1

@cython.locals(at=Py_ssize_t, byte=cython.uchar)
cdef bint _is_plain_name(bytes data, Py_ssize_t start, Py_ssize_t stop) except -1
