cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from .order cimport Order
from .tally cimport Tally

cdef int64_t _SPARE_RECORDS

@cython.final
cdef class Tape:
    cdef bytearray data
    cdef readonly int64_t record_size, first, last
    cdef int64_t _capacity, _end

    cdef inline Py_ssize_t append(self) except -1
    cpdef int64_t read(self, int64_t seq, int64_t field) except? -1
    cdef int forget(self, int64_t keep) except -1
    cpdef bytes dump(self)
    cpdef int restore(self, int64_t last, bytes records) except -1
    cdef int _grow(self) except -1
    cdef int _lay_out(self, bytes records, int64_t capacity) except -1

@cython.final
cdef class Log:
    cdef readonly Tape events, trades
    cdef readonly Tally tally
    cdef public int64_t now, era, shown_seq, phase_seq, digest

    @cython.locals(shown=int64_t)
    cdef int note(self, Order order, int64_t report, int64_t display) except -1
    cdef int note_phase(self, int64_t phase, int64_t reason, int64_t reopens_at) except -1
    cdef int trade(self, Order maker, Order taker, int64_t price, int64_t quantity, int64_t aggressor) except -1
