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
    cdef trade(self, Order maker, Order taker, int64_t price, int64_t quantity, int64_t aggressor)
    cdef fill(self, Order order, bint is_taker, int64_t price, int64_t quantity)
    @cython.locals(order=Order)
    cdef prevent_self_trade(self, Order resting, Order incoming)
    cpdef end(self, Order order, int64_t status, int64_t reason)
    cdef inline int64_t shrink(self, Order order, int64_t quantity, int64_t shown) except -1
    cdef reduce(self, Order order, int64_t quantity)
    cdef inline int64_t lift(self, Order order) except -1
    cpdef run_stops(self)
    cdef hold(self, Order order)
    cdef inline track(self, Order order)

    cpdef submit(self, Order order)
    @cython.locals(earlier=Order)
    cpdef Order check_new(self, Order order)
    cpdef accept(self, Order order, Order earlier)
    cpdef cancel(self, Order order)
    cpdef modify(self, Order order, int64_t price, int64_t remaining, trigger=*)
    cdef check_arrival(self, Order order, int64_t price, int64_t quantity, int64_t added, trigger)
    cdef check_phase(self, Order order)
    cdef inline bint overflows(self, Order order, int64_t price, int64_t quantity)
    @cython.locals(is_short=bint, quantity=int64_t)
    cdef size_by_amount(self, Order order, Terms terms)
    @cython.locals(maker=Order, taker=Order)
    cpdef set_phase(self, int64_t phase, int64_t reason, int64_t reopens_at)
    cpdef advance(self, int64_t now)
    cpdef forget(self)
