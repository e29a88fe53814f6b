cimport cython

from ...protocol cimport intrinsics

cdef int _SOH_BYTE, _EQUALS, _ZERO, _NINE
cdef Py_ssize_t _TRAILER_BYTES
cdef bytes _TRAILER_START, _IS_USUAL, _USUAL_HEAD
cdef list _PLAIN_TAGS, _TRAILERS

@cython.final
cdef class FixMessage:
    cdef readonly str version, type
    cdef readonly dict fields
    cdef readonly object seq
    cdef public object flaw
    cdef readonly bint is_usual
    cdef list _pairs

    cpdef str need(self, str tag)
    cpdef str decimal(self, str tag)
    cpdef time(self, str tag)
    @cython.locals(fields=dict, start=Py_ssize_t, count=Py_ssize_t, end=Py_ssize_t, equals=Py_ssize_t, number=Py_ssize_t)
    cdef bint _read_plain(self, bytes body) except -1

@cython.final
cdef class Framer:
    cdef readonly Py_ssize_t garbled_bytes
    cdef bytes _data
    cdef Py_ssize_t _at

    @cython.locals(data=bytes, start=Py_ssize_t, size=Py_ssize_t, first=Py_ssize_t, end=Py_ssize_t, checksum=Py_ssize_t)
    cpdef FixMessage _next(self)
    cdef int _skip_to(self, Py_ssize_t offset) except -1

cpdef str join(fields)
cpdef check_choice(str tag, str value, frozenset values)
cpdef bint is_decimal(str value) except -1
cpdef str text(value)
@cython.locals(data=bytes)
cpdef bytes encode(str msg_type, str target, seq, str sent_at, str body, str sender=*)
@cython.locals(total=Py_ssize_t, byte=cython.uchar)
cdef Py_ssize_t _checksum(bytes data, Py_ssize_t start, Py_ssize_t stop) except -1
@cython.locals(number=Py_ssize_t, at=Py_ssize_t, byte=int)
cdef Py_ssize_t _number_at(bytes data, Py_ssize_t start, Py_ssize_t stop) except -2
cpdef str unicode_of(str value)
cpdef now()
cpdef str write_time(microseconds)
