cimport cython
from libc.stdint cimport int64_t

from .. cimport codes
from ..packed.builder cimport FrameBuilder
from .record cimport CommandRecord, numeric_id

cdef list _OPS, _SIDES, _ORDER_TYPES, _STP_MODES, _FIELDS

@cython.final
cdef class JsonScanner:
    cdef bytes _data, _account
    cdef FrameBuilder _frame_builder
    cdef CommandRecord _record
    cdef Py_ssize_t _at, _start, _end
    cdef int64_t _scale

    cpdef Py_ssize_t scan(self, Py_ssize_t start, Py_ssize_t most) except -1
    @cython.locals(seen=int64_t, is_fitting=bint)
    cdef int _command(self) except -1
    cdef int _value(self, int64_t field) except -1
    cdef int _take_symbol(self, Py_ssize_t end) except -1
    @cython.locals(colon=Py_ssize_t)
    cdef int _take_order_id(self) except -1
    cdef int _take_client_id(self) except -1
    @cython.locals(byte=cython.uchar)
    cdef inline int _peek(self) except -1
    cdef inline int _expect(self, int byte) except -1
    @cython.locals(is_closed=bint)
    cdef inline bint _is_closed_by(self, int bracket) except -1
    @cython.locals(at=Py_ssize_t, byte=cython.uchar)
    cdef int _string(self) except -1
    cdef bytes _short_text(self)
    @cython.locals(index=Py_ssize_t)
    cdef int64_t _choice(self, list names) except -1
    @cython.locals(index=Py_ssize_t, start=Py_ssize_t, data=bytes)
    cdef inline bint _is(self, bytes text) except -1
    cdef bint _flag(self) except -1
    @cython.locals(
        at=Py_ssize_t, first=Py_ssize_t, byte=cython.uchar, is_string=bint, is_right=bint,
        mantissa=int64_t, digits=int64_t, point=int64_t, whole=int64_t,
    )
    cdef int64_t _decimal(self) except -1

@cython.locals(scanner=JsonScanner)
cpdef symbol_if_plain(bytes frame)
