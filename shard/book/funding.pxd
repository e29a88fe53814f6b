cimport cython
from libc.stdint cimport int64_t

from ...funds.needs cimport Needs
from ...protocol cimport codes
from ...protocol.units cimport Units
from .records cimport BookOrder
from .terms cimport Terms

@cython.final
cdef class TradeCosts:
    cdef object lot, value, maker_fee, taker_fee

@cython.final
cdef class Funding:
    cdef readonly Needs needs
    cdef tuple budget
    cdef object _symbol, _fee_account, _lot, _at_limit, _at_trigger
    cdef list _units_versions, _movements
    cdef dict _costs

    cdef need(self, BookOrder order, Terms terms, int64_t price, int64_t quantity, int64_t trigger)
    cdef int check(self, int64_t side, more) except -1
    cdef int check_kind(self, BookOrder order, Terms terms) except -1
    cdef int set_hold(self, bytes account, int64_t side, Terms terms, hold) except -1
    cdef int release(self, bytes account, BookOrder order, Terms terms, int64_t quantity) except -1
    @cython.locals(costs=TradeCosts)
    cdef int64_t affordable(self, Terms terms, price, quantity, version) except -1
    @cython.locals(costs=TradeCosts)
    cdef settle(self, seq, now, bytes buyer, bytes seller, bint is_buyer_taker, price, quantity, version)
    cdef bytes capped(self, Units units, int64_t maker_version, int64_t taker_version)
    @cython.locals(costs=TradeCosts)
    cdef TradeCosts _costs_of(self, version)
