cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .order cimport Account, Order

@cython.final
cdef class Limits:
    cdef object _instrument, _units, _max_position
    cdef readonly bint has_max_position
    cdef int64_t _min_price, _min_quantity, _max_quantity, _reserves_at_most

    cpdef int check_price(self, str field, int64_t price) except -1
    cpdef int check_quantity(self, int64_t quantity) except -1
    cdef int check_slices(self, int64_t quantity, int64_t display) except -1
    @cython.locals(account=Account, live=Order, others=int64_t)
    cdef int check_reserves(self, Order order, int64_t slices, dict accounts) except -1
    @cython.locals(held=object)
    cdef int check_position(self, Order order, int64_t added, list eras, int64_t era) except -1
    @cython.locals(order=Order)
    cdef int recount(self, Account account) except -1
    cdef int commit(self, Order order, int64_t change) except -1
