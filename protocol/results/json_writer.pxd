cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..buffer cimport Buffer
from ..units cimport Units

cdef list _SIDES, _ORDER_TYPES, _STATUSES, _REASONS, _STP_MODES, _STATES

@cython.final
cdef class JsonWriter:
    cdef public Buffer out
    cdef public bytes symbol
    cdef public Units units

    cdef inline int put(self, bytes piece) except -1
    @cython.locals(byte=cython.uchar)
    cpdef text(self, bytes text)
    cpdef int price(self, bytes label, int64_t ticks) except -1
    cpdef int quantity(self, bytes label, int64_t lots) except -1
    cpdef int integer(self, bytes label, int64_t value) except -1
    cpdef int side(self, bytes label, int64_t side) except -1
    cpdef int order_id(self, bytes label, int64_t number) except -1
    cdef int _open_id(self, int64_t number) except -1
    cpdef int symbol_member(self, bytes label) except -1
    cpdef int begin_order(self, int64_t number, int64_t client_id, bytes name) except -1
    @cython.locals(key=int64_t, options=int64_t, state=bytes)
    cpdef int order_state(self, int64_t head, int64_t price, int64_t quantity, int64_t filled) except -1
    cpdef order_totals(self, int64_t created_at, int64_t filled, turnover, fees)
    cdef int _lots(self, bytes before, int64_t lots) except -1
    cdef int _options(self, int64_t options) except -1
    cpdef int trade(
        self, int64_t seq, int64_t price, int64_t quantity, int64_t head, int64_t maker, int64_t taker, int64_t timestamp
    ) except -1
