cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .bands cimport Zone
from .book cimport Book
from .links cimport Links
from .records cimport PriceLevel, BookOrder
from .side cimport Walk

@cython.final
cdef class Sweep:
    cdef Book _book
    cdef int64_t _account, _stp, spare
    cdef bint is_stopped
    cdef dict _rooms

    cdef int start(self, Book book, BookOrder incoming, int64_t stp) except -1
    @cython.locals(total=int64_t, reserves=int64_t, resting=BookOrder, links=Links)
    cdef int64_t offered(self, PriceLevel level, int64_t enough) except -1
    cdef bint _is_stopped_by(self, BookOrder own) except -1
    cdef bint _is_bounded(self, BookOrder resting) except -1
    @cython.locals(room=int64_t)
    cdef int64_t _take(self, account, bint is_reduce_only, int64_t lots) except -1

@cython.locals(sweep=Sweep, breaker=Zone, level=PriceLevel, offered=int64_t)
cdef bint can_fill(Book book, BookOrder incoming, int64_t wanted, bint has_own) except -1
@cython.locals(
    sweep=Sweep, level=PriceLevel, offered=int64_t, budget=object, quantity=object, cost=object, last_cost=object, lots=object
)
cdef tuple lots_for_amount(Book book, BookOrder incoming, amount, bint has_own)
