cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.tables.messages cimport MessageReader
from ...shard.book.records cimport BookOrder, PriceLevel
from .order_flow cimport OrderFlow

cdef int64_t _FIRST_STAND_IN, _SIZE_BITS, _LATEST_BITS, _SIZE_MASK

cdef class PartialFlow(OrderFlow):
    cdef int64_t _levels, _stand_in, _next_unplaced
    cdef readonly int64_t inferred
    cdef object _shown
    cdef dict _staying
    cdef list _unplaced

    @cython.locals(at=int64_t, slot=int64_t, left=int64_t, known=int64_t, size=int64_t)
    cpdef int survey(self, MessageReader reader) except -1
    cdef int _keep(self, bytearray latest, int64_t at) except -1
    cdef int replay(self) except -1
    @cython.locals(order=BookOrder)
    cdef int make_room(self, int64_t side, int64_t price) except -1
    @cython.locals(order=BookOrder, side=int64_t, price=int64_t, size=int64_t)
    cdef int _place_unseen(self) except -1
    @cython.locals(level=PriceLevel, worse=PriceLevel)
    cdef int _clear_way(self) except -1
    @cython.locals(level=PriceLevel, added=BookOrder, rank=int64_t)
    cdef int _drop_sunk(self, int64_t side) except -1
    @cython.locals(order=BookOrder, behind=BookOrder)
    cdef int _drop_doubtful(self, PriceLevel level, BookOrder stop) except -1
    cdef bint _drop(self, BookOrder order) except -1
    @cython.locals(known=int64_t)
    cdef bint _is_doubtful(self, BookOrder order) except -1
    cdef int _follow(self, list shown) except -1
    @cython.locals(at=Py_ssize_t)
    cdef dict _wanted(self, list shown, Py_ssize_t start)
    @cython.locals(level=PriceLevel, worse=PriceLevel, last=int64_t, excess=int64_t, price=int64_t)
    cdef int _trim(self, int64_t side, dict wanted, bint has_more) except -1
    @cython.locals(order=BookOrder, ahead=BookOrder)
    cdef int64_t _shed(self, PriceLevel level, int64_t excess, bint only_doubtful) except -1
    cdef int _top_up(self, int64_t side, dict wanted) except -1
    @cython.locals(order=BookOrder, total=int64_t)
    cdef int64_t _replayed_at(self, PriceLevel level) except -1
