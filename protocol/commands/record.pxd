cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..packed.section cimport SectionReader, SectionWriter

cdef object _BUY, _SELL
cdef dict _OPS, _SIDES, _ORDER_TYPES, _STP_BITS

@cython.final
cdef class CommandRecord:
    cdef readonly int64_t op, side, order_type, flags, account_text, identity
    cdef readonly int64_t price, price_scale, quantity, quantity_scale
    cdef readonly object symbol
    cdef readonly bytes account, name
    cdef int64_t _mantissa, _scale

    @cython.locals(head=int64_t)
    cpdef void read(self, bytes data, Py_ssize_t at) noexcept
    cdef int64_t head(self) noexcept
    @cython.locals(identity=int64_t)
    cpdef int write(self, SectionWriter section, int64_t account_text) except -1
    @cython.locals(has_price=bint, has_quantity=bint)
    cpdef bint is_plain(self)
    @cython.locals(checked_account=int64_t)
    cpdef Py_ssize_t skip_plain(self, SectionReader section, Py_ssize_t index, Py_ssize_t stop) except -1
    cdef int name_by(self, bytes client_order_id) except -1
    @cython.locals(taken=Py_ssize_t)
    cpdef bint fill(self, dict fields)
    cdef bint fill_limit(self, side, quantity, price, client_id, account) except -1
    cdef bint fill_cancel(self, symbol, order_id, client_id, account) except -1
    cdef int clear(self, int64_t op) except -1
    cdef bint _take_owner(self, client_id, account) except -1
    @cython.locals(taken=Py_ssize_t)
    cdef Py_ssize_t _take_options(self, dict fields) except -1
    cdef bint _take_client_id(self, value)
    @cython.locals(text=str, symbol=str, character=Py_UCS4, start=Py_ssize_t, place=Py_ssize_t)
    cdef bint _take_order_id(self, value)
    @cython.locals(text=str, character=Py_UCS4, mantissa=int64_t, digits=int64_t, point=int64_t)
    cdef bint _take_decimal(self, value)

@cython.locals(number=int64_t, byte=cython.uchar)
cpdef int64_t numeric_id(bytes name) except -2
cdef int64_t _code(dict names, value) except -1
cdef bytes _short_text(value)
cdef bint _is_short_text(bytes text)
