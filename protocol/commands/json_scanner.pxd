cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..packed.builder cimport FrameBuilder
from .record cimport CommandRecord

cdef list _OPS, _SIDES, _ORDER_TYPES, _STP_MODES, _TIMES_IN_FORCE, _FIELDS, _SESSION_FIELDS
cdef Py_ssize_t _MAX_COMMANDS

@cython.final
cdef class JsonScanner:
    cdef readonly bint is_single, close
    cdef readonly str session
    cdef readonly int64_t seq
    cdef readonly object cancel_after_ms
    cdef bytes _data, _account
    cdef FrameBuilder _builder
    cdef CommandRecord _record
    cdef Py_ssize_t _at, _start, _end
    cdef int64_t _scale

    cpdef bint scan(self, bytes frame, bytes account) except -1
    cdef bint scan_single(self, bytes frame, bytes account) except -1
    @cython.locals(index=Py_ssize_t)
    cdef bint _is_session(self) except -1
    @cython.locals(seen=int64_t)
    cdef int _session(self) except -1
    cdef _array(self)
    cdef int _command(self) except -1
    @cython.locals(names=list)
    cdef bint _value(self, int64_t field) except -1
    cdef int64_t _integer(self) except -1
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
    cdef inline bint _is(self, bytes text) except -1
    cdef bint _flag(self) except -1
    @cython.locals(
        at=Py_ssize_t, first=Py_ssize_t, byte=cython.uchar, is_string=bint, is_right=bint,
        mantissa=int64_t, digits=int64_t, point=int64_t, whole=int64_t,
    )
    cdef int64_t _decimal(self) except -1
