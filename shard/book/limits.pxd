cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Limits:
    cdef object _instrument, _units
    cdef int64_t _min_price, _min_quantity, _max_quantity

    cpdef check_price(self, str field, int64_t price)
    cpdef check_quantity(self, int64_t quantity)
