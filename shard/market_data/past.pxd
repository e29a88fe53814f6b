cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.units cimport Units
from ..book.book cimport Book
from ..book.records cimport BookOrder

@cython.final
cdef class PastOrders:
    cdef Book _book
    cdef int64_t _first
    cdef dict _triggers, _later_fills

    cdef int64_t trigger(self, int64_t seq, BookOrder order) except? -1
    @cython.locals(totals=tuple)
    cdef tuple totals(self, int64_t seq, BookOrder order, int64_t filled)
    @cython.locals(seq=int64_t)
    cdef dict _find_triggers(self)
    @cython.locals(seq=int64_t, price=object, quantity=object, units=Units)
    cdef dict _find_later_fills(self)
