cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .order cimport Order
from .terms cimport Cohort, Terms

cdef int64_t _NEVER

@cython.final
cdef class _Ladder:
    cdef int64_t _sign, nearest, worst_anchor
    cdef object _fixed, _cohorts, _fronts

    @cython.locals(cohort=Cohort, threshold=int64_t)
    cdef add(self, Order order)
    cdef remove(self, Order order)
    @cython.locals(cohort=Cohort, order=Order)
    cdef take_reached(self, int64_t mark, list reached)
    @cython.locals(cohort=Cohort, largest=Cohort, order=Order)
    cdef follow(self, int64_t mark)
    cdef _enlist(self, Cohort cohort)
    cdef _delist(self, Cohort cohort)
    cdef _measure(self)

@cython.final
cdef class Stops:
    cdef readonly object queue
    cdef readonly bint has_queue
    cdef _Ladder _buys, _sells

    cdef add(self, Order order)
    cdef remove(self, Order order)
    @cython.locals(order=Order)
    cdef observe(self, int64_t price)
    cdef enqueue(self, Order order)
    cdef Order next_due(self)

cdef Terms _terms_of(Order order)
