cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..packed.section cimport SectionReader

cdef dict _FIELDS, _OPS, _SIDES, _ORDER_TYPES, _STP_MODES
cdef int64_t _MAX_TEXT, _MAX_TIMESTAMP, _RECENT_BITS
cdef set _VALID_SHAPES
cdef bytearray _RECENT_SHAPES

@cython.final
cdef class CommandRecord:
    cdef readonly int64_t op, side, order_type, flags, account_text, identity
    cdef readonly int64_t price, price_scale, quantity, quantity_scale
    cdef readonly int64_t amount_field, amount, amount_scale, display, display_scale, has_expiry, expire_at
    cdef readonly bint has_terms
    cdef readonly str symbol
    cdef readonly bytes account, name
    cdef readonly dict long_values
    cdef int64_t _given, _mantissa, _scale

    cpdef int clear(self) except -1
    cdef void clear_terms(self) noexcept
    @cython.locals(price=int64_t, quantity=int64_t, amount=int64_t, display=int64_t, shape=int64_t, recent=int64_t)
    cpdef bint is_valid(self) except -1
    @cython.locals(is_new=bint)
    cdef bint is_complete(self) except -1
    cdef bint put_code(self, int64_t field, int64_t code) except -1
    @cython.locals(was=int64_t)
    cdef bint put_decimal(self, int64_t field, int64_t mantissa, int64_t scale) except -1
    cdef bint put_id(self, int64_t id_kind, int64_t number) except -1
    cdef bint put_name(self, bytes client_order_id) except -1
    @cython.locals(was=str)
    cdef bint put_symbol(self, str symbol) except -1
    cdef bint put_account(self, bytes account) except -1
    @cython.locals(was=int64_t, bit=int64_t)
    cdef inline bint _is_first(self, int64_t field) except -1
    cpdef bint fill(self, dict fields) except -1
    @cython.locals(names=dict)
    cdef bint take(self, int64_t field, value) except -1
    cdef bint put_order_id(self, bytes text, Py_ssize_t start, Py_ssize_t stop) except -1
    @cython.locals(text=str, character=Py_UCS4, mantissa=int64_t, digits=int64_t, point=int64_t)
    cdef bint _read_decimal(self, value) except -1
    cpdef fill_parsed(self, command)
    cpdef fill_id(self, command)
    cpdef decimal(self, str field, int64_t mantissa, int64_t scale)
    cdef int64_t head(self) noexcept
    cdef bytes text_id(self)
    cdef int64_t terms_head(self) noexcept
    @cython.locals(head=int64_t, identity=int64_t, price=int64_t, quantity=int64_t)
    cpdef Py_ssize_t read(self, SectionReader section, Py_ssize_t index, bint takes_terms) except -1
    cdef void read_terms(self, int64_t head, int64_t expire_at, int64_t amount, int64_t display) noexcept
    cdef bint has_plain_texts(self, SectionReader section, bytes account) except -1
    @cython.locals(id_kind=int64_t, fields=dict)
    cpdef dict fields(self, SectionReader section, str symbol)
    cdef as_command(self, SectionReader section, str symbol, bytes account)
    cdef dict _term_fields(self)

@cython.locals(number=int64_t, index=Py_ssize_t, byte=cython.uchar)
cpdef int64_t numeric_id(bytes text, Py_ssize_t start, Py_ssize_t stop) except -2
cdef _in_normal_form(int64_t mantissa, int64_t scale)
cdef int64_t _sign(int64_t mantissa, int64_t scale) noexcept
cdef int64_t _code(dict names, value) except -2
cdef bint _is_short(value) except -1
cdef bytes _encoded(str text)
@cython.locals(start=Py_ssize_t, stop=Py_ssize_t)
cdef bint _is_plain_text(SectionReader section, int64_t number) except -1
