cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .extras cimport Extras
from .records cimport BookOrder
from .rules cimport Rules
from .trade_sums cimport TradeSums
from .ring_buffer cimport RingBuffer

@cython.final
cdef class Log:
    cdef readonly RingBuffer events, trades
    cdef readonly TradeSums trade_sums
    cdef Extras _extras
    cdef Rules rules
    cdef public int64_t now, units_version, shown_seq, phase_seq, digest

    @cython.locals(shown=int64_t)
    cdef inline int note(self, BookOrder order, int64_t report, int64_t display) except -1
    cdef int note_phase(self, int64_t phase, int64_t reason, int64_t reopens_at) except -1
    cdef inline int64_t trade_flags(self, int64_t price) noexcept
    cdef inline int trade(self, BookOrder maker, BookOrder taker, int64_t price, int64_t quantity, int64_t aggressor, int64_t version) except -1
