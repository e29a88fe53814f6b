cimport cython
from libc.stdint cimport int64_t

from .. cimport intrinsics
from ..buffer cimport Buffer
from ..units cimport Step
from . cimport table_intrinsics

cdef int64_t _EXACT_IN_A_FLOAT

@cython.final
cdef class TableWriter:
    cdef readonly dict columns
    cdef readonly str form
    cdef readonly int64_t rows
    cdef Py_ssize_t _next, _room
    cdef bint _is_csv
    cdef Buffer _out
    cdef list _texts, _names
    cdef bytearray _words, _bytes, _blanks

    cpdef int end_row(self) except -1
    @cython.locals(at=Py_ssize_t, _=Py_ssize_t)
    cdef int blank(self, Py_ssize_t count) except -1
    cdef int word(self, bytes word) except -1
    cdef int text(self, bytes text) except -1
    cdef int numbered(self, bytes prefix, int64_t number) except -1
    @cython.locals(names=list)
    cdef int name(self, int64_t code) except -1
    cdef int quoting(self, bytes before, int64_t number, bytes after) except -1
    cdef int integer(self, int64_t value) except -1
    cdef int flag(self, bint value) except -1
    cdef int amount(self, Step step, int64_t steps) except -1
    @cython.locals(names=list)
    cpdef int value(self, value) except -1
    @cython.locals(out=Buffer)
    cdef inline Buffer _text_out(self)
    cdef inline int _end_text(self, Buffer out) except -1
    cdef inline int _put_float(self, int64_t mantissa, int64_t scale) except -1
    cdef inline int _put_word(self, int64_t word) except -1
    cdef inline int _put_code(self, unsigned char code) except -1

cdef int _put(Buffer out, bytes text) except -1
cdef int _put_number(Buffer out, int64_t mantissa, int64_t scale) except -1
@cython.locals(byte=cython.uchar)
cdef bint _is_harmless(bytes text) except -1
