cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .account cimport Account
from .index cimport OrderIndex
from .records cimport BookOrder
from .rules cimport Rules

cdef bint has_too_many_slices(int64_t quantity, int64_t display) except -1

@cython.final
cdef class Limits:
    cdef object _instrument, _units, _max_position, _min_notional
    cdef Rules _rules
    cdef readonly bint has_max_position, has_min_notional
    cdef int64_t _min_price, _max_price, _min_quantity, _max_quantity, _max_orders, _reserves_at_most

    cdef inline int check_price(self, str field, int64_t price) except -1
    cdef inline int check_quantity(self, BookOrder order, int64_t remaining, int64_t added) except -1
    cdef inline int check_reduction(self, BookOrder order, int64_t remaining) except -1
    cdef int check_notional(self, price, quantity) except -1
    cdef int _check_minimum(self, int64_t quantity) except -1
    cdef inline int check_count(self, Account account, int64_t count) except -1
    cdef int check_slices(self, int64_t quantity, int64_t display) except -1
    @cython.locals(account=Account, others=int64_t, display=int64_t)
    cdef int check_reserves(self, BookOrder order, int64_t slices, OrderIndex orders) except -1
    @cython.locals(held=object)
    cdef int check_position(self, Account account, int64_t side, int64_t added, list units_versions, int64_t units_version) except -1
    cdef _wrong_price(self, str field, int64_t price)
    cdef _wrong_quantity(self, int64_t quantity, str limit)
