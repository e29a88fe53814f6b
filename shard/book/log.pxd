cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from ...protocol.buffer cimport Buffer
from .order cimport Order
from .tally cimport Tally

@cython.final
cdef class Tape:
    cdef readonly Buffer records
    cdef readonly int64_t record_size, first, last
    cdef int64_t _base

    cdef Py_ssize_t append(self) except -1
    cpdef int64_t read(self, int64_t seq, int64_t field) except? -1
    cdef forget(self, int64_t keep)
    cpdef bytes dump(self)
    cpdef restore(self, int64_t last, bytes records)

@cython.final
cdef class Log:
    cdef readonly Tape events, trades
    cdef readonly Tally tally
    cdef public int64_t now, era, shown_seq, phase_seq, digest

    @cython.locals(shown=int64_t)
    cdef note(self, Order order, int64_t report, int64_t display)
    cdef note_phase(self, int64_t phase, int64_t reason, int64_t reopens_at)
    cdef trade(self, Order maker, Order taker, int64_t price, int64_t quantity, int64_t aggressor)
