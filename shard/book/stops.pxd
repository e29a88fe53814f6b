cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .heap cimport OrderHeap
from .index cimport OrderIndex
from .records cimport BookOrder
from .terms cimport Cohort

cdef int64_t _NEVER

@cython.final
cdef class _Ladder:
    cdef int64_t _sign, nearest, worst_anchor
    cdef OrderIndex _orders
    cdef OrderHeap _fixed
    cdef object _cohorts, _fronts

    @cython.locals(cohort=Cohort, threshold=int64_t)
    cdef add(self, BookOrder order)
    cdef remove(self, BookOrder order)
    @cython.locals(cohort=Cohort)
    cdef take_reached(self, int64_t mark, list reached)
    @cython.locals(cohort=Cohort, largest=Cohort)
    cdef follow(self, int64_t mark)
    cdef _enlist(self, Cohort cohort)
    cdef _delist(self, Cohort cohort)
    cdef _measure(self)

@cython.final
cdef class Stops:
    cdef readonly object queue
    cdef readonly bint has_queue
    cdef _Ladder _rising, _falling

    cdef add(self, BookOrder order)
    cdef remove(self, BookOrder order)
    cdef observe(self, int64_t price)
    cdef enqueue(self, number)
    cdef put_first(self, number)
    cdef mark_reached(self, BookOrder order)
    cdef int64_t next_due(self) except? -1
