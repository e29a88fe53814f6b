cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics

cdef int64_t _SPARE_RECORDS

@cython.final
cdef class RingBuffer:
    cdef intrinsics.Span span
    cdef readonly int64_t record_size, first, last
    cdef int64_t _capacity, _end, _stop
    cdef bytearray _data

    cdef inline int64_t count(self) except? -1
    cdef inline Py_ssize_t append(self) except -1
    cdef inline int fetch_end(self) except -1
    cdef inline int64_t read(self, int64_t seq, int64_t field) except? -1
    cdef inline int forget(self, int64_t keep) except -1
    cdef bytes dump(self)
    cdef int restore(self, int64_t last, bytes records) except -1
    cdef int _make_room(self) except -1
    cdef int _lay_out(self, bytes records, int64_t capacity) except -1
