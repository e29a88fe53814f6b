cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from ...protocol.units cimport Units
from .index cimport OrderIndex
from .limits cimport Limits
from .log cimport Log
from .order cimport Level, Order
from .side cimport Side

@cython.final
cdef class Book:
    cdef readonly str symbol
    cdef readonly Side bids, asks
    cdef readonly OrderIndex orders
    cdef readonly Log log
    cdef readonly int64_t last_number, history
    cdef int64_t largest
    cdef readonly bint is_configured
    cdef readonly list eras
    cdef readonly object instrument
    cdef readonly Units units
    cdef readonly Limits limits

    cpdef bint exists(self)
    cpdef Side side(self, int64_t side)
    cpdef Side opposite(self, int64_t side)
    cdef enter(self, Order order, int64_t report)
    cdef match(self, Order incoming)
    cdef bint crosses(self, Order order)
    cdef fill(self, Order order, int64_t quantity)
    cdef end(self, Order order, int64_t status, int64_t reason)
    cdef int64_t shrink(self, Order order, int64_t quantity) except -1
    cdef int64_t lift(self, Order order) except -1
    cdef bint can_fill(self, Order incoming)
    @cython.locals(earlier=Order)
    cpdef submit(self, Order order)
    cpdef cancel(self, Order order)
    cpdef modify(self, Order order, int64_t price, int64_t remaining)
    cdef check_arrival(self, Order order, int64_t price, int64_t quantity)
    cpdef advance(self, int64_t now)
    cpdef forget(self)
