cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from ...protocol.units cimport Units
from . cimport liquidity
from .bands cimport Bands
from .index cimport OrderIndex
from .ledger cimport Ledger
from .limits cimport Limits
from .log cimport Log
from .order cimport Account, Level, Order
from .side cimport Side
from .stops cimport Stops
from .terms cimport Terms

@cython.final
cdef class Book:
    cdef readonly str symbol
    cdef readonly Side bids, asks
    cdef readonly OrderIndex orders
    cdef readonly Log log
    cdef readonly int64_t last_number, history, phase, reopens_at
    cdef int64_t largest
    cdef readonly bint is_configured
    cdef readonly list eras
    cdef readonly object instrument, lifetimes
    cdef readonly Units units
    cdef readonly Limits limits
    cdef readonly Bands bands
    cdef readonly Stops stops
    cdef tuple _clearing

    cpdef bint exists(self)
    cpdef inline Side side(self, int64_t side)
    cpdef inline Side opposite(self, int64_t side)
    @cython.locals(limit=int64_t)
    cdef enter(self, Order order, int64_t report)
    @cython.locals(level=Level)
    cdef match(self, Order incoming, int64_t limit)
    cdef int trade(self, Order maker, Order taker, int64_t price, int64_t quantity, int64_t aggressor) except -1
    cdef fill(self, Order order, bint is_taker, int64_t price, int64_t quantity)
    @cython.locals(order=Order)
    cdef int prevent_self_trade(self, Order resting, Order incoming) except -1
    cpdef int end(self, Order order, int64_t status, int64_t reason) except -1
    cdef inline int64_t shrink(self, Order order, int64_t quantity, int64_t shown) except -1
    cdef int reduce(self, Order order, int64_t quantity) except -1
    cdef inline int64_t lift(self, Order order) except -1
    cpdef int run_stops(self) except -1
    cdef int hold(self, Order order) except -1
    cdef inline track(self, Order order)

    cpdef int submit(self, Order order) except -1
    @cython.locals(earlier=Order)
    cpdef Order check_new(self, Order order)
    cpdef int accept(self, Order order, Order earlier) except -1
    cpdef int cancel(self, Order order) except -1
    cpdef int modify(self, Order order, int64_t price, int64_t remaining, trigger=*) except -1
    cdef int check_arrival(self, Order order, int64_t price, int64_t quantity, int64_t added, trigger) except -1
    cdef int check_phase(self, Order order) except -1
    cdef inline bint overflows(self, Order order, int64_t price, int64_t quantity)
    @cython.locals(is_short=bint, quantity=int64_t)
    cdef int size_by_amount(self, Order order, Terms terms) except -1
    @cython.locals(maker=Order, taker=Order)
    cpdef set_phase(self, int64_t phase, int64_t reason, int64_t reopens_at)
    cpdef int advance(self, int64_t now) except -1
    cpdef int forget(self) except -1
