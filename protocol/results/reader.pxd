cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..buffer cimport Buffer
from .json_writer cimport JsonWriter
from ..packed.section cimport SectionReader

cdef Py_ssize_t _GROWTH

@cython.final
cdef class ResultReader:
    cdef SectionReader _section
    cdef JsonWriter _writer
    cdef int64_t _timestamp

    cpdef bytes json_lines(self)
    cdef bytes json_of(self, bytes data)
    @cython.locals(index=Py_ssize_t, results=Py_ssize_t, refusals=Py_ssize_t, trades=Py_ssize_t)
    cpdef tuple tally(self)
    @cython.locals(index=Py_ssize_t, start=Py_ssize_t, text=bytes)
    cdef int _print_section(self) except -1
    cdef bytes _text(self, Py_ssize_t at)
    cdef int _print_totals(self, Py_ssize_t at, price, filled) except -1
    @cython.locals(terms=bytes, totals_at=Py_ssize_t, is_unfilled=bint, price=int64_t, filled=int64_t)
    cdef Py_ssize_t _print_order(self, Py_ssize_t at, Py_ssize_t index) except -1
    cdef _print_unknown(self, Py_ssize_t at)
