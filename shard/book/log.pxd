cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .extras cimport Extras
from .records cimport Order
from .rules cimport Rules
from .trade_sums cimport Tally
from .ring_buffer cimport Tape

@cython.final
cdef class Log:
    cdef readonly Tape events, trades
    cdef readonly Tally tally
    cdef Extras _extras
    cdef Rules rules
    cdef public int64_t now, era, shown_seq, phase_seq, digest

    @cython.locals(shown=int64_t)
    cdef inline int note(self, Order order, int64_t report, int64_t display) except -1
    cdef int note_phase(self, int64_t phase, int64_t reason, int64_t reopens_at) except -1
    cdef inline int64_t trade_flags(self, int64_t price) noexcept
    cdef inline int trade(self, Order maker, Order taker, int64_t price, int64_t quantity, int64_t aggressor) except -1
