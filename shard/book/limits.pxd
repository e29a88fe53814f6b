cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .order cimport Account, Order

@cython.final
cdef class Limits:
    cdef object _instrument, _units, _max_position
    cdef readonly bint has_max_position
    cdef int64_t _min_price, _min_quantity, _max_quantity

    cpdef check_price(self, str field, int64_t price)
    cpdef check_quantity(self, int64_t quantity)
    cdef check_slices(self, int64_t quantity, int64_t display)
    @cython.locals(held=object)
    cdef check_position(self, Order order, int64_t added, list eras, int64_t era)
    @cython.locals(order=Order)
    cdef recount(self, Account account)
    cdef commit(self, Order order, int64_t change)
