cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .index cimport OrderIndex
from .links cimport Links
from .records cimport BookOrder, PriceLevel
from .reduce_only cimport ReduceOnlyOrders
from .side cimport Side, Walk

@cython.final
cdef class CallAuction:
    cdef Side _bids, _asks
    cdef OrderIndex _orders
    cdef tuple _waiting
    cdef ReduceOnlyOrders _reduce_only
    cdef list _units_versions
    cdef int64_t _units_version

    @cython.locals(order=BookOrder)
    cdef _add(self, number)
    cdef heed_positions(self, ReduceOnlyOrders reduce_only, list units_versions, int64_t units_version)
    cdef clearing(self, reference)
    @cython.locals(walk=Walk, order=BookOrder, level=PriceLevel)
    cdef list queue(self, int64_t side, int64_t limit)
    cdef Side _side(self, int64_t side)
    @cython.locals(level=PriceLevel)
    cdef _best(self, int64_t side)
    @cython.locals(walk=Walk, order=BookOrder, level=PriceLevel, lots=int64_t)
    cdef _totals(self, int64_t side, int64_t limit)
    @cython.locals(links=Links, room=object)
    cdef int64_t _offered(self, BookOrder order, dict rooms) except -1

cdef int64_t _limit_of(BookOrder order) except? -1
cdef tuple _place_of(BookOrder order)
